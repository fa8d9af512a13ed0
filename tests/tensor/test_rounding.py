import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dtucker import Tucker
from dtucker.tensor.rounding import combine, compress, inner, reduced_svd, thin_qr, truncate

shapes = st.lists(st.integers(1, 7), min_size=1, max_size=4)


def random_tucker(shape, seed):
    generator = np.random.default_rng(seed)
    rank = generator.integers(1, 6, len(shape))
    factors = [generator.normal(size=size) for size in zip(shape, rank, strict=True)]
    return Tucker(generator.normal(size=rank), factors)


def assert_orthonormal(tensor):
    for factor in tensor.factors:
        np.testing.assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-13)


@pytest.mark.parametrize("shape", [(90, 40), (5, 9), (1, 1), (7, 1)])
def test_thin_qr(shape):
    matrix = np.random.default_rng(0).normal(size=shape)
    basis, triangle = thin_qr(matrix)
    np.testing.assert_allclose(basis @ triangle, matrix, atol=1e-13)
    np.testing.assert_allclose(basis.T @ basis, np.eye(min(shape)), atol=1e-13)


@given(shapes, st.integers(0, 99))
def test_sum_and_inner_product_match_dense(shape, seed):
    first, second = random_tucker(shape, seed), random_tucker(shape, seed + 1)
    total = combine([2.0, -0.5], [first, second])
    np.testing.assert_allclose(total.to_dense(), 2 * first.to_dense() - second.to_dense() / 2, atol=1e-11)
    assert_orthonormal(total)
    assert inner(first, second) == pytest.approx(np.vdot(first.to_dense(), second.to_dense()))


@given(shapes, st.integers(0, 99), st.floats(1e-10, 0.9))
def test_truncation_keeps_its_bound(shape, seed, fraction):
    tensor = random_tucker(shape, seed).orthonormalized()
    rounded = truncate(tensor, fraction * tensor.norm())
    assert np.linalg.norm(rounded.to_dense() - tensor.to_dense()) <= fraction * tensor.norm()
    assert_orthonormal(rounded)


def test_truncation_undoes_the_growth_of_a_sum():
    tensor = truncate(random_tucker((7, 8, 9), 3).orthonormalized(), 1e-10)
    assert truncate(combine([1, 1], [tensor, tensor]), 1e-10).rank == tensor.rank


@pytest.mark.parametrize("shape", [(30, 40, 20), (700, 600)])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-12])
def test_compression_resolves_singular_values_below_the_root_of_epsilon(shape, tolerance):
    dense = 1 / (1.0 + sum(np.indices(shape)))
    tensor = compress(dense, tolerance)
    assert np.linalg.norm(tensor.to_dense() - dense) <= tolerance
    assert max(tensor.rank) < 28


def test_compression_of_a_matrix_that_samples_do_not_capture():
    dense = np.random.default_rng(0).normal(size=(200, 210))
    np.testing.assert_allclose(compress(dense, 1e-9).to_dense(), dense, atol=1e-9)


def test_reduced_svd_is_the_best_approximation():
    generator = np.random.default_rng(0)
    left, right = generator.normal(size=(40, 8)) * 0.1 ** np.arange(8), generator.normal(size=(30, 8))
    values = np.linalg.svd(left @ right.T, compute_uv=False)
    tensor = reduced_svd(left, right, 1.01 * np.linalg.norm(values[3:]))
    np.testing.assert_allclose(tensor.core, np.diag(values[:3]))
    assert np.linalg.norm(tensor.to_dense() - left @ right.T) == pytest.approx(np.linalg.norm(values[3:]))
