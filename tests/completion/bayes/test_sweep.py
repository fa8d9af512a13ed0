from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dtucker
from dtucker.completion.bayes.graph import Graph, chain
from dtucker.completion.bayes.moments import Moments
from dtucker.completion.bayes.priors import SideInformation
from dtucker.completion.bayes.start import initial, standardize
from dtucker.completion.bayes.sweep import _update_rows, sweep
from dtucker.completion.likelihoods import Gaussian, StudentT
from dtucker.completion.training.sums import EntrySums
from dtucker.engine import ThreadEngine
from dtucker.kernels import packing
from tests.completion.samples import planted


def start(sums, rank, **changes):
    standard, mean = standardize(sums, Gaussian(), None)
    posterior = initial(replace(standard, **changes), mean, rank, np.random.default_rng(0))
    return replace(posterior, warm_up_sweeps=0), [SideInformation(counts) for counts in sums.statistics.slice_counts]


def test_a_row_update_is_the_gaussian_that_dense_moments_give():
    shape, rank = (12, 6, 5), (3, 2, 2)
    coords, values, _ = planted(shape, rank, 0.5, 0.2).data.to_coordinates()
    weights = np.random.default_rng(0).uniform(0.5, 2, len(values))
    with EntrySums(dtucker.Observations.from_coordinates(coords, values, shape, weights), ThreadEngine()) as sums:
        posterior, sides = start(sums, rank)
        posterior = sweep(posterior, sums, sides)[0]
        nested, sides = posterior.transposed(sums.nesting), [sides[mode] for mode in sums.nesting]
        updated = _update_rows(nested, Moments(sums, Gaussian()), sides, False)[0].factors[0]

    core, (first, *others) = posterior.core.reshape(3, -1), posterior.factors
    precision, linear_term = first.prior.precision.copy(), first.prior.precision @ first.prior.mean
    for entry in np.flatnonzero(coords[:, 0] == 4):
        means = [factor.means[row] for factor, row in zip(others, coords[entry, 1:], strict=True)]
        spreads = [packing.unpack(f.covariances[row], 2) for f, row in zip(others, coords[entry, 1:], strict=True)]
        square = reduce(np.kron, [spread + np.outer(mean, mean) for mean, spread in zip(means, spreads, strict=True)])
        gain = weights[entry] / weights.mean() / posterior.noise_variance
        posterior_variance = np.diag(posterior.core_variances.reshape(3, -1) @ square.diagonal())
        precision += gain * (core @ square @ core.T + posterior_variance)
        linear_term += gain * values[entry] / posterior.observation.units[0][0] * core @ reduce(np.kron, means)
    assert_allclose(updated.means[4], np.linalg.solve(precision, linear_term))
    assert_allclose(packing.unpack(updated.covariances[4], 3), np.linalg.inv(precision))


@pytest.mark.parametrize("changes", [{}, {"slice_noise": True}, {"likelihood": StudentT(4.0)}], ids=str)
@pytest.mark.parametrize(("shape", "rank"), [((40, 30), (3, 3)), ((20, 15, 10), (3, 2, 2)), ((8,) * 4, (2,) * 4)])
def test_sweeps_raise_the_elbo(shape, rank, changes):
    with EntrySums(planted(shape, rank, 0.5, 0.3).data, ThreadEngine()) as sums:
        posterior, sides = start(sums, rank, **changes)
        elbos = []
        for _ in range(15):
            posterior, elbo = sweep(posterior, sums, sides)
            elbos.append(elbo)
    # A change of basis drops the small covariances that it gives the core, which can cost a little.
    assert np.diff(elbos).min() > -1e-3
    assert elbos[-1] > elbos[0] + 0.1


@pytest.mark.parametrize("size", [60, 900])
def test_a_graph_prior_is_as_strong_as_the_one_that_drew_the_rows(size):
    graph = Graph(chain(size), np.ones(size, bool))
    laplacian = graph.laplacian.toarray()
    covariance = np.linalg.inv(np.eye(size) + 30 * laplacian)
    smooth, rough = np.vdot(laplacian, covariance) / covariance.trace(), laplacian.trace() / size
    strengths, gain = graph.strengths(np.array([smooth, rough]))
    assert strengths == pytest.approx([30, 0], rel=0.35)
    assert gain > size / 4
