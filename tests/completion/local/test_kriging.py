"""The field's algebra, against dense Gaussian conditioning and finite differences."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from dtucker.completion.local import kronecker, tuning
from dtucker.completion.local.correlation import Kernels
from dtucker.completion.local.covariance import Boxes, Covariance
from dtucker.completion.local.residuals import truncated_core
from dtucker.completion.local.slices import SliceStatistics, slice_statistics
from dtucker.completion.local.tuning import Patch, gradient, stacks, tuned
from dtucker.completion.neighbors.axes import Axis
from dtucker.tensor.products import multi_mode_product, unfold
from dtucker.tensor.tucker import Tucker


@pytest.fixture
def exact_solves(monkeypatch):
    monkeypatch.setattr(kronecker, "_TOLERANCE", 1e-12)
    monkeypatch.setattr(kronecker, "_GRADIENT_TOLERANCE", 1e-12)
    monkeypatch.setattr(tuning, "_ROUGH_STEPS", kronecker.MOST_STEPS)


def covariance_on(shape, seed=0):
    """Uneven steps with a cycle along the first mode, even ones along the last, and learned correlations between."""
    random = np.random.default_rng(seed)
    axes = {0: Axis(np.cumsum(random.uniform(0.3, 2, (shape[0] + 1, 1)), axis=0), (7.0,))}
    axes[len(shape) - 1] = Axis(np.arange(shape[-1], dtype=float)[:, None])
    sample = random.normal(size=shape) * random.uniform(0.5, 2, shape[-1]) + random.normal(size=shape)[:, :1]
    return Covariance.first(slice_statistics([sample], range(1, len(shape)), 0), axes)


def with_equal_terms(covariance):
    """The terms then share their eigenvectors, so nothing is approximated."""
    vector = covariance.vector.copy()
    for terms in covariance.split(vector).modes:
        terms[1] = terms[0]
    return replace(covariance, vector=vector)


def dense(covariance, shape):
    sides = [covariance.along(mode, np.arange(size), np.arange(size)) for mode, size in enumerate(shape)]
    terms = [reduce(np.kron, [side[term].matrix for side in sides]) for term in range(2)]
    matrix = np.tensordot(covariance.variances, terms, 1) + covariance.noise * np.eye(np.prod(shape))
    scales = covariance.scales(tuple(map(range, shape))).ravel()
    return matrix * np.outer(scales, scales)


def drawn(matrix, shape, seed=1, share=0.4):
    random = np.random.default_rng(seed)
    return (np.linalg.cholesky(matrix) @ random.normal(size=len(matrix))).reshape(shape), random.random(shape) < share


def conditioned(matrix, values, gaps):
    gaps = gaps.ravel()
    return matrix[gaps][:, ~gaps] @ np.linalg.solve(matrix[~gaps][:, ~gaps], values.ravel()[~gaps])


def patch_of(values, gaps):
    held = np.flatnonzero(gaps)[::2]
    box = tuple(map(range, values.shape))
    return Patch(box, np.where(gaps, 0, values), gaps, held, values.take(held), np.ones(len(held)))


@pytest.mark.parametrize("shape", [(30, 9), (14, 5, 6), (9, 3, 4, 5)])
@pytest.mark.parametrize("size", [1.0, 1e-25, 1e25])
def test_gaps_get_their_conditional_means(shape, size):
    covariance = with_equal_terms(covariance_on(shape))
    values, gaps = drawn(matrix := dense(covariance, shape), shape)
    found = Boxes(covariance).completed(tuple(map(range, shape)), size * np.where(gaps, 0, values), gaps) / size
    assert np.abs(found[gaps] - conditioned(matrix, values, gaps)).max() < 0.02 * values.std()
    assert np.allclose(found[~gaps], values[~gaps])


def test_support_is_the_gain_in_precision_from_the_other_series():
    covariance = covariance_on(shape := (2, 5, 1))
    sides = covariance.along(1, np.arange(5), np.arange(5))
    matrix = np.tensordot(covariance.variances, [each.matrix for each in sides], 1) + covariance.noise * np.eye(5)
    gaps = np.ones(shape, bool)
    gaps[0, 1:] = False
    support = Boxes(covariance).support(tuple(map(range, shape)), gaps)
    left = matrix[0, 0] - matrix[0, 1:] @ np.linalg.solve(matrix[1:, 1:], matrix[1:, 0])
    assert left < 0.95 * matrix[0, 0] and np.isclose(np.exp(support[0, 0, 0]), matrix[0, 0] / left)
    assert not support[1].any()


def test_one_basis_for_both_terms_costs_little_accuracy():
    covariance = covariance_on(shape := (40, 5, 6))
    values, gaps = drawn(matrix := dense(covariance, shape), shape)
    found = Boxes(covariance).completed(tuple(map(range, shape)), np.where(gaps, 0, values), gaps)
    assert np.std(found[gaps] - values[gaps]) < 1.02 * np.std(conditioned(matrix, values, gaps) - values[gaps])


def test_the_gradient_agrees_with_finite_differences_of_the_dense_loss(exact_solves):
    covariance = with_equal_terms(covariance_on(shape := (10, 4, 4)))
    values, gaps = drawn(dense(covariance_on(shape, seed=5), shape), shape)

    def loss(vector):
        missed = conditioned(dense(replace(covariance, vector=vector), shape), values, gaps) - values[gaps]
        return np.sum(missed[::2] ** 2) / 2

    patch, boxes = patch_of(values, gaps), Boxes(covariance, slopes=True)
    found = gradient(boxes, [patch], [patch.solved_misses(boxes)])
    steps = 1e-5 * np.eye(len(found))
    expected = np.array([loss(covariance.vector + step) - loss(covariance.vector - step) for step in steps]) / 2e-5
    assert np.allclose(found, expected, atol=1e-3 * np.abs(expected).max())


def test_tuning_comes_near_the_covariance_that_made_the_data():
    shape, times = (100, 8), np.arange(100.0)
    along_time = np.exp(-((np.subtract.outer(times, times) / 5) ** 2))
    matrix = np.kron(along_time, 0.8 + 0.2 * np.eye(8)) + 1e-3 * np.eye(800)
    first = Covariance.first([SliceStatistics()] * 2, {0: Axis(times[:, None])})
    covariance = tuned(first, [[patch_of(*drawn(matrix, shape))]], 24)
    values, gaps = drawn(matrix, shape, seed=2)
    box, given = tuple(map(range, shape)), np.where(gaps, 0, values)
    fills = (Boxes(each).completed(box, given, gaps) for each in (first, covariance))
    before, after = (np.std((each - values)[gaps][::2]) for each in fills)
    assert after < 1.35 * np.std((conditioned(matrix, values, gaps) - values[gaps])[::2]) < before


def test_tuning_ends_at_its_deadline():
    first = covariance_on(shape := (12, 5))
    assert tuned(first, [[patch_of(*drawn(dense(first, shape), shape))]], 24, deadline=0.0) is first


def test_a_label_between_others_is_kriged_from_them():
    """An exponential kernel is Markov, so only the two neighbors count, with weights in closed form."""
    points = np.array([0, 1, 2.5, 4, 6, 3.0])[:, None]
    vector = (covariance := Covariance.first([SliceStatistics()] * 2, {0: Axis(points)})).vector.copy()
    parameters = covariance.split(vector)
    parameters.log_noise[:], parameters.modes[0][:] = -30, [np.log(2), 0, -30, -30, 0, -30]
    weights = replace(covariance, vector=vector).carrying(0, range(5), np.array([5]))
    assert np.allclose(weights, [0, 0, *np.sinh([1 / 2, 0.5 / 2]) / np.sinh(1.5 / 2), 0], atol=1e-4)


def test_correlations_are_positive_semidefinite_with_unknown_places_and_new_labels():
    points = np.random.default_rng(0).uniform(0, 9, (20, 2))
    points[[3, 17]] = np.nan
    learned = np.corrcoef(np.random.default_rng(1).normal(size=(15, 9)))[None]
    kernels = Kernels(Axis(points), SliceStatistics(correlations=learned))
    matrix = kernels.between(kernels.first(3.0, 0.0), np.arange(20), np.arange(20)).matrix
    assert np.allclose(np.diag(matrix), 1)
    assert np.linalg.eigvalsh(matrix).min() > 0


def test_slices_are_compared_where_both_are_known():
    random, correlation = np.random.default_rng(0), np.array([[1, 0.8, -0.5], [0.8, 1, -0.3], [-0.5, -0.3, 1]])
    values = random.multivariate_normal(np.zeros(3), correlation, 20_000) * [1, 2, 6]
    values[random.random(values.shape) < 0.6] = np.nan
    time, series = slice_statistics([values], [1], 0)
    assert not time.log_sizes.size
    assert np.allclose(np.exp(series.log_sizes), np.array([1, 2, 6]) / 3, rtol=0.05)
    assert np.allclose(series.correlations, correlation, atol=0.07)


def test_a_truncated_base_is_the_truncated_hosvd():
    random = np.random.default_rng(0)
    model = Tucker(random.normal(size=(5, 2, 4)), [random.normal(size=each) for each in [(9, 5), (8, 2), (7, 4)]])
    leading = [np.linalg.svd(unfold(model.to_dense(), mode))[0][:, :3] for mode in range(3)]
    expected = multi_mode_product(model.to_dense(), [each @ each.T for each in leading])
    assert np.allclose(Tucker(truncated_core(model, 3), model.factors).to_dense(), expected)


def test_stacked_patches_have_the_misses_and_the_gradient_of_single_ones(exact_solves):
    covariance = covariance_on(shape := (10, 4, 4))
    singles = [patch_of(*drawn(dense(covariance, shape), shape, seed)) for seed in range(3)]
    singles[2].box = (range(1, 11), *singles[2].box[1:])  # Its steps are other ones.
    stacked, boxes = stacks(covariance, singles), Boxes(covariance, slopes=True)
    assert [len(each.residuals) for each in stacked] == [2, 1]
    found, expected = ([patch.solved_misses(boxes) for patch in each] for each in (stacked, singles))
    assert np.allclose(np.concatenate(found), np.concatenate(expected), atol=1e-3)
    found, expected = gradient(boxes, stacked, found), gradient(boxes, singles, expected)
    assert np.allclose(found, expected, atol=1e-3 * np.abs(expected).max())


def test_short_solves_that_go_on_from_each_other_reach_the_dense_solution():
    covariance = with_equal_terms(covariance_on(shape := (14, 5, 6)))
    box, (values, gaps) = tuple(map(range, shape)), drawn(matrix := dense(covariance, shape), shape)
    scales, chosen = covariance.scales(box).ravel(), gaps.ravel()
    expected = np.linalg.solve(np.linalg.inv(matrix / np.outer(scales, scales))[chosen][:, chosen], values[gaps])
    system, found, errors = Boxes(covariance).on(box), None, []
    for _ in range(8):
        found = system.solve(values * gaps, gaps, found, most_steps=3)
        errors.append(np.linalg.norm(found[gaps] - expected) / np.linalg.norm(expected))
    assert errors[-1] < 0.02 < errors[0]
