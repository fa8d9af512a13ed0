import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import dtucker
from dtucker.completion.neighbors import known as known_module
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.data.entries import shards
from tests.completion.samples import interpolated


def sharded(cube):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shards, "ONE_SHARD_ENTRIES", 1)
        return KnownEntries.of(dtucker.read(cube))


def walked(cube, cell, along, direction):
    for steps in range(1, cube.shape[along]):
        other = list(cell)
        other[along] += direction * steps
        if 0 <= other[along] < cube.shape[along] and not np.isnan(cube[tuple(other)]):
            return steps, cube[tuple(other)]
    return np.inf, 0.0


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 6), min_size=2, max_size=4), st.floats(0.1, 0.9), st.integers(0, 99))
def test_neighbors_are_those_found_by_walking_a_dense_array(shape, share, seed):
    random = np.random.default_rng(seed)
    cube = np.where(random.random(shape) < share, random.normal(size=shape), np.nan)
    cube.flat[0] = 1.0
    known, cells = sharded(cube), random.permutation(np.argwhere(np.ones(shape)))[:60]
    for along in range(len(shape)):
        found = known.around(cells, along)
        assert_array_equal(found.own, cube[tuple(cells.T)])
        for side, direction in enumerate([-1, 1]):
            expected = np.transpose([walked(cube, cell, along, direction) for cell in cells])
            assert_array_equal([found.distances[side], found.values[side]], expected)


def test_interpolation_is_that_of_pandas():
    random = np.random.default_rng(0)
    cube = np.where(random.random((40, 5, 3)) < 0.3, random.normal(size=(40, 5, 3)), np.nan)
    gaps = np.isnan(cube)
    assert_allclose(sharded(cube).around(np.argwhere(gaps), 0).interpolated, interpolated(cube)[gaps])


def test_repeats_are_averaged_by_weight_and_unknown_labels_have_no_neighbors():
    coords, values, weights = [[0, 0], [0, 0], [1, 0], [3, 0]], [1, 5, 9, 4], [3, 1, 0, 1]
    known = KnownEntries.of(dtucker.Observations.from_coordinates(coords, values, (4, 2), weights))
    found = known.around(np.array([[1, 0], [1, 1], [-1, 0], [1, -1], [4, 0]]), 0)
    assert_allclose(found.interpolated, [2 + 2 / 3, np.nan, np.nan, np.nan, np.nan])


def test_a_search_across_shards_is_bounded(monkeypatch):
    cube = np.ones((80, 2))
    cube[1:, 0] = np.nan
    known, cells = sharded(cube), np.array([[5, 0], [79, 0]])
    assert_array_equal(known.around(cells, 0).distances[0], [5, 79])
    monkeypatch.setattr(known_module, "_REACH_ENTRIES", 20)
    assert_array_equal(known.around(cells, 0).distances[0], [5, np.inf])
