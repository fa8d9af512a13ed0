import shutil
import tracemalloc
import warnings

import dask.array as da
import numpy as np
import pytest
import tensorly
import xarray
import zarr
from tensorly.decomposition import parafac, tucker

from dtucker import CP, DTuckerError, DTuckerWarning, Tucker
from dtucker.decomposition import best_approximation, cp_als, hooi, hosvd, relative_error
from dtucker.decomposition.sums import ArraySums
from dtucker.decomposition.tucker import approximation_problem
from dtucker.tensor.derivatives import pull_back, push_forward

CASES = [((30, 20), (3, 3)), ((12, 15, 9), (2, 4, 3)), ((7, 6, 8, 5), (2, 3, 1, 5))]
METHODS = [hosvd, hooi, best_approximation, cp_als]


def random_tucker(shape, rank, seed=0):
    rng = np.random.default_rng(seed)
    return Tucker(rng.normal(size=rank), [rng.normal(size=pair) for pair in zip(shape, rank, strict=True)])


def noisy(shape, rank, noise=0.3):
    dense = random_tucker(shape, rank).to_dense()
    return dense + noise * dense.std() * np.random.default_rng(1).normal(size=shape)


def noisy_terms(shape, rank, noise=0.05):
    rng = np.random.default_rng(0)
    dense = CP(np.arange(rank) + 2.0, [rng.normal(size=(size, rank)) for size in shape]).to_dense()
    return dense + noise * dense.std() * rng.normal(size=shape)


def assert_same(tensor, dense, tolerance):
    assert np.linalg.norm(tensor.to_dense() - dense) <= tolerance * np.linalg.norm(dense)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("dtucker.data.blocks.SMALLEST_BLOCK", 50)


@pytest.mark.parametrize(("shape", "rank"), CASES)
def test_hosvd_and_hooi_agree_with_tensorly(shape, rank):
    array = noisy(shape, rank)
    assert_same(hosvd(array, rank), tensorly.tucker_to_tensor(tucker(array, rank, n_iter_max=0)), 1e-10)
    expected = tensorly.tucker_to_tensor(tucker(array, rank, n_iter_max=3, tol=0))
    assert_same(hooi(array, rank, tol=0, max_iterations=3), expected, 1e-10)


@pytest.mark.parametrize("shape", [(12, 15, 9), (7, 6, 8, 5)])
def test_cp_als_agrees_with_tensorly(shape):
    array = noisy_terms(shape, 3)
    result = cp_als(array, 3, tol=0, max_iterations=5)
    assert_same(result, tensorly.cp_to_tensor(parafac(array, 3, n_iter_max=5, tol=0)), 1e-9)
    assert list(result.weights) == sorted(result.weights, reverse=True)
    np.testing.assert_allclose(np.linalg.norm(result.factors[0], axis=0), 1)


def test_cp_als_finds_more_terms_than_a_mode_has_rows():
    array = noisy_terms((15, 3, 14), 4, noise=0)
    assert relative_error(array, cp_als(array, 4)) < 1e-5


@pytest.mark.parametrize(("shape", "rank"), CASES)
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_best_approximation_is_the_limit_of_hooi(shape, rank, scale):
    array = scale * noisy(shape, rank, noise=1.0)
    expected = tensorly.tucker_to_tensor(tucker(array, rank, n_iter_max=100, tol=0))
    assert_same(best_approximation(array, rank, max_iterations=15), expected, 1e-8)


@pytest.mark.parametrize(("shape", "rank"), CASES)
def test_derivatives_match_differences(shape, rank):
    array, point, direction = noisy(shape, rank), random_tucker(shape, rank, 2), random_tucker(shape, rank, 3)

    def moved(step):
        factors = [old + step * new for old, new in zip(point.factors, direction.factors, strict=True)]
        return Tucker(point.core + step * direction.core, factors)

    def flat(tensor):
        return np.concatenate([tensor.core, *tensor.factors], axis=None)

    change = (moved(1e-6).to_dense() - moved(-1e-6).to_dense()) / 2e-6
    np.testing.assert_allclose(push_forward(point, direction), change, atol=1e-6)
    assert flat(pull_back(array, point)) @ flat(direction) == pytest.approx(np.vdot(array, change))
    with ArraySums(array, None) as sums:
        problem = approximation_problem(sums)
        ahead, behind = (flat(problem.gradient(moved(step))[1]) for step in (1e-6, -1e-6))
        np.testing.assert_allclose(flat(problem.hessian(point, direction)), (ahead - behind) / 2e-6, atol=1e-4)


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("rank", [(3, 3, 2), (5, 4, 4)])
def test_a_long_mode_needs_no_gram_matrix(noise, rank, monkeypatch):
    array = noisy((9, 400, 8), (3, 3, 2), noise)
    expected = hosvd(array, rank).to_dense()
    monkeypatch.setattr("dtucker.decomposition.subspaces.MAX_GRAM_SIZE", 100)
    assert_same(hosvd(da.from_array(array, (4, 150, 8)), rank), expected, 1e-6)


def test_chunks_that_are_too_wide_to_span_a_mode_are_cut(monkeypatch):
    array = noisy((12, 15, 9), (2, 4, 3))
    expected = hosvd(array, 3).to_dense()
    monkeypatch.setattr("dtucker.data.blocks.LARGEST_ALIGNED_BLOCK", 400)
    assert_same(hosvd(da.from_array(array, (1, 15, 9)), 3), expected, 1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_every_route_gives_the_same_answer(method, client, tmp_path):
    array = noisy_terms((12, 15, 9), 2).astype(np.float32)
    options = {"tol": 0, "max_iterations": 2} if method in (hooi, cp_als) else {}
    zarr.create_array(tmp_path / "array.zarr", data=array, chunks=(5, 8, 9))
    lazy = da.from_array(array, ((7, 5), (1, 14), (4, 5)))
    expected = method(array.astype(float), 2, **options).to_dense()
    for source in (np.asfortranarray(array), xarray.DataArray(lazy), tmp_path / "array.zarr"):
        assert_same(method(source, 2, **options), expected, 1e-8)
    for source in (array, lazy, zarr.open_array(tmp_path / "array.zarr")):
        assert_same(method(source, 2, client=client, **options), expected, 1e-8)


def test_an_array_that_is_persisted_on_the_workers(client):
    array = noisy((12, 15, 9), (2, 4, 3))
    persisted = client.persist(da.from_array(array, (5, 15, 4)) + 1)
    assert_same(hooi(2 * persisted, 3, client=client), hooi(2 * (array + 1), 3).to_dense(), 1e-10)


@pytest.mark.parametrize("method", [hooi, cp_als])
def test_a_stored_array_is_never_loaded_whole(method, tmp_path, monkeypatch):
    monkeypatch.setattr("dtucker.data.blocks.LARGEST_BLOCK", 2**15)
    monkeypatch.setattr("dtucker.engine.threads.usable_cores", lambda: 2)
    array = noisy((128, 128, 128), (2, 2, 2))
    stored = zarr.create_array(tmp_path / "array.zarr", data=array, chunks=(32, 32, 32), compressors=None)
    tracemalloc.start()
    method(stored, 2, tol=0, max_iterations=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < array.nbytes / 2


def test_a_store_that_has_gone_does_not_read_as_zeros(tmp_path):
    stored = zarr.create_array(tmp_path / "array.zarr", data=np.ones((4, 4)))
    shutil.rmtree(tmp_path / "array.zarr")
    with pytest.raises(DTuckerError, match="cannot be opened"):
        hosvd(stored, 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("constant", [0, 3])
def test_a_rank_that_is_too_high_still_fits(method, constant):
    with warnings.catch_warnings(action="error"):
        result = method(np.full((5, 6, 7), constant), 2)
    np.testing.assert_allclose(result.to_dense(), constant, atol=1e-7)


def test_relative_error_keeps_its_digits():
    tensor = random_tucker((12, 15, 9), (2, 4, 3))
    assert relative_error(tensor.to_dense() * (1 + 1e-12), tensor) == pytest.approx(1e-12, rel=1e-2, abs=0)


@pytest.mark.parametrize("method", METHODS[1:])
def test_stopping_short_is_reported(method):
    with pytest.warns(DTuckerWarning, match="did not converge") as caught:
        method(np.random.default_rng(0).normal(size=(9, 9, 9)), 3, max_iterations=2)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("array", "rank", "message"),
    [
        (np.array([[1, np.nan], [2, 3]]), 1, "holds NaN.*use dtucker.complete"),
        (np.ma.masked_equal([[1, 0], [2, 3]], 0), 1, "holds NaN, masked"),
        (np.ones(5), 1, "at least 2 modes"),
        (np.ones((0, 3)), 1, r"none of them empty, not shape \(0, 3\)"),
        (np.ones((3, 3), complex), 1, "must be a NumPy, Dask or Zarr array of real numbers"),
        ("no-such.zarr", 1, "no Zarr array"),
        (np.ones((3, 3)), 0, "positive whole number"),
    ],
)
def test_bad_input_is_named(method, array, rank, message):
    with pytest.raises(DTuckerError, match=message):
        method(array, rank)


@pytest.mark.parametrize("options", [{"tol": -1}, {"tol": None}, {"max_iterations": 2.5}])
def test_a_bad_stopping_rule_is_named(options):
    with pytest.raises(DTuckerError, match=f"{next(iter(options))} must be a"):
        hooi(np.ones((3, 3)), 1, **options)
