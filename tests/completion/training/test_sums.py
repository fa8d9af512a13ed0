import numpy as np
import pytest
from numpy.testing import assert_allclose

import dtucker
from dtucker.completion.training.sums import EntrySums
from dtucker.data.entries import shards
from dtucker.engine import ThreadEngine, engine_for, threads
from tests.geometry import dense

SHAPE, RANK = (7, 30, 9), (2, 4, 3)


def parts(tensor):
    return np.concatenate([tensor.core, *tensor.factors], axis=None)


@pytest.fixture
def entries():
    """With repeats, weights of zero, an empty slice, and one slice that fills several shards."""
    random = np.random.default_rng(0)
    coords = random.integers(0, (7, 29, 9), (900, 3))
    coords[:400, 1] = 11
    return coords, random.normal(size=900), random.integers(0, 4, 900).astype(float)


@pytest.fixture(params=["one shard", "threads", "workers", "another order"])
def sums(request, entries, monkeypatch, tmp_path):
    if request.param != "one shard":
        monkeypatch.setattr(shards, "ONE_SHARD_ENTRIES", 1)
        monkeypatch.setattr(threads, "SMALLEST_SHARE", 1)
    coords, values, weights = entries
    data, engine = dtucker.Observations.from_coordinates(coords, values, SHAPE, weights), ThreadEngine(3)
    if request.param == "workers":
        data, engine = data.to_zarr(tmp_path / "store"), engine_for(request.getfixturevalue("client"))
    assert (len(data.shards) == 1) == (request.param == "one shard")
    with EntrySums(data, engine) as sums:
        yield sums.resorted((2, 0, 1)) if request.param == "another order" else sums


def test_sums_are_those_of_the_dense_cost(sums, entries):
    coords, values, weights = entries
    total, weighted = np.zeros(SHAPE), np.zeros(SHAPE)
    np.add.at(total, tuple(coords.T), weights)
    np.add.at(weighted, tuple(coords.T), weights * values)
    point, direction = dense.random_point(SHAPE, RANK), dense.random_direction(SHAPE, RANK, 1)
    twin = dense.least_squares(weighted / np.maximum(total, 1), total)

    value, gradient = sums.gradient(point)
    assert value == pytest.approx(weights @ (point.to_dense()[tuple(coords.T)] - values) ** 2 / 2)
    assert sums.value(point) == pytest.approx(value)
    assert_allclose(parts(gradient), parts(twin.gradient(point)[1]), atol=1e-10)
    assert_allclose(parts(sums.hessian(point, direction)), parts(twin.hessian(point, direction)), atol=1e-9)
    product = parts(twin.gauss_newton(point, direction))
    assert_allclose(parts(sums.gauss_newton(point, direction)), product, atol=1e-9)
    assert_allclose(sums.line(point, direction), np.array([parts(gradient), product]) @ parts(direction))
    assert np.array_equal(parts(sums.gradient(point)[1]), parts(gradient)), "a round repeats to the last bit"


def test_statistics_count_entries_of_positive_weight(sums, entries):
    coords, values, weights = entries
    statistics = sums.statistics
    assert statistics.mean == pytest.approx(np.average(values, weights=weights))
    assert statistics.rmse_of(2.0) ** 2 == pytest.approx(np.average((values - 2) ** 2, weights=weights))
    assert (statistics.minimum, statistics.maximum) == (values[weights > 0].min(), values[weights > 0].max())
    for mode, size in enumerate(SHAPE):
        assert_allclose(statistics.slice_counts[mode], np.bincount(coords[:, mode], weights > 0, size))
        assert_allclose(statistics.slice_squares[mode], np.bincount(coords[:, mode], weights * values**2, size))
