"""Kriging from neighbors, against a dense Gaussian process and against processes whose best predictor is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from dtucker.completion.predictors.kriging import Kriging, Layout


def kriging(points, values, cycles=()):
    values = np.reshape(values, (len(points), -1))
    return Kriging(Layout(points, cycles), values, np.zeros(values.shape))


@pytest.mark.parametrize(("count", "columns", "tolerance"), [(40, 1, 1e-5), (400, 1, 0.15), (200, 2, 0.05)])
def test_it_agrees_with_a_dense_process_of_the_same_kernel(count, columns, tolerance):
    random = np.random.default_rng(0)
    points, targets = (np.sort(random.random((n, columns)), axis=0) * count ** (1 / columns) for n in (count, 30))
    points[:, 1:], targets[:, 1:] = random.permutation(points[:, 1:]), random.permutation(targets[:, 1:])
    values = np.linalg.cholesky(np.exp(-cdist(points, points) / 5)) @ random.normal(size=count)
    process = kriging(points, values, (7.0,) if columns == 1 else ())
    noise, *weights = process.weights[0]

    def kernel(first, second):
        return (weights @ process.layout.kernels(cdist(first, second).ravel())).reshape(len(first), -1)

    within = kernel(points, points) + noise * np.eye(count)
    shares = np.linalg.solve(within, kernel(points, targets))
    variances = noise + sum(weights) - np.sum(shares * kernel(points, targets), axis=0)
    found = process.at(targets)
    assert_allclose(found[0][:, 0], values @ shares, atol=tolerance)
    size = (values @ np.linalg.solve(within, values) + 16) / (count + 16) * (count + 2) / (count - 2)
    # With many points, each variance is scaled by the size of its own neighbors.
    ratios = found[1][:, 0] / (size * variances)
    assert_allclose(ratios if count < 64 else ratios.mean(), 1, rtol=2 * tolerance)


def test_it_learns_that_a_walk_stays_where_it_is_and_that_noise_does_not():
    random = np.random.default_rng(0)
    values = np.column_stack([random.normal(size=2000).cumsum(), random.normal(size=2000)])
    scales, ahead = values.std(axis=0), np.array([1.0, 4.0, 16.0])
    means, variances = kriging(np.arange(2000.0)[:, None], (values - values.mean(axis=0)) / scales).at(
        1999 + ahead[:, None]
    )
    assert_allclose(variances * scales**2, np.column_stack([ahead, np.ones(3)]), rtol=0.4)
    errors = means * scales + values.mean(axis=0) - [values[-1, 0], 0]
    assert (np.abs(errors) < 0.4 * np.sqrt(variances) * scales).all()


def test_variances_are_larger_in_stormy_times():
    values = np.random.default_rng(0).normal(size=2000) * np.repeat([0.4, 1.35], 1000)
    calm, stormy = kriging(np.arange(2000.0)[:, None], values).at(np.array([[400.5], [1600.5]]))[1]
    assert stormy > 1.5 * calm


def test_a_doubtful_value_counts_for_less():
    points = np.arange(30.0)[:, None]
    values, doubts = np.sin(points / 4), np.zeros((30, 1))
    values[-1], doubts[-1] = -2.0, 100.0
    assert Kriging(Layout(points), values, doubts).at(np.array([[30.0]]))[0] == pytest.approx(np.sin(7.5), abs=0.1)
