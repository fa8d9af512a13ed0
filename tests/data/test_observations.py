from dataclasses import replace

import numpy as np
import pytest

from dtucker import DTuckerError, Observations
from dtucker.data.entries import shards
from dtucker.data.modes import mode_from_labels
from dtucker.data.observations import split

SHAPE = (30, 200, 12)


def drawn(count=6000, shape=SHAPE):
    generator = np.random.default_rng(0)
    return generator.integers(0, shape, (count, len(shape))), generator.normal(size=count)


def rows(data):
    coords, values, _ = data.to_coordinates()
    return sorted(zip(map(tuple, coords.tolist()), values.tolist(), strict=True))


def cells(data, modes=slice(None)):
    return set(map(tuple, data.to_coordinates()[0][:, modes].tolist()))


@pytest.fixture
def many_shards(monkeypatch):
    monkeypatch.setattr(shards, "ONE_SHARD_ENTRIES", 100)


def test_zeros_repeats_and_weights_are_kept():
    data = Observations.from_coordinates([[1, 2], [0, 0], [1, 2]], [0.1, 0, 0], weights=[1, 2, 3])
    assert (data.shape, len(data), data.repeated) == ((2, 3), 3, 1)
    assert data.to_frame().to_numpy().tolist() == [[0, 0, 0, 2], [1, 2, 0, 3], [1, 2, 0.1, 1]]
    assert repr(data).startswith("<Observations: 3 entries of mode0 ") and ">mode1<" in data._repr_html_()


def test_the_callers_arrays_are_neither_changed_nor_kept():
    coords, values = drawn()
    data = Observations.from_coordinates(coords, values)
    np.testing.assert_array_equal(values, drawn()[1])
    before = rows(data)
    coords[:], values[:] = 0, 0
    assert rows(data) == before


def test_no_linear_index_is_formed():
    coords, values = drawn(100, [100_000] * 5)
    assert cells(Observations.from_coordinates(coords, values)) == set(map(tuple, coords.tolist()))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0, -1]], [1]), "Index -1 in mode 1 is negative"),
        (([[0, 3]], [1], (3, 3)), "Index 3 is out of range for mode 1, of size 3"),
        (([[0, 0.5]], [1]), "in mode 1 is not an integer"),
        (([[0, np.nan]], [1]), "in mode 1 is not an integer"),
        (([[0, np.inf]], [1]), "Index inf is out of range for mode 1"),
        (([[0, 0], [1, 1]], [1, np.inf]), "entry 1 is infinite"),
        (([[0, 0]], [np.nan]), "entry 0 is NaN"),
        (([[0, 0]], [1j]), "values must hold real numbers, not complex128"),
        (([[0, 0], [1]], [1, 2]), "coords must be an array"),
        (([[0, 0]], np.ma.masked_all(1)), "values has masked elements"),
        (([], []), "The data has no entries"),
        (([[0, 0]], [1, 2, 3]), r"has 1 rows, but values has the shape \(3,\)"),
        (([[0, 1, 2], [0, 1, 2]], [1, 2, 3]), "one number per entry. Transpose coords"),
        (([0, 1], [1, 2]), r"shape \(count, order\)"),
        (([[0]], [1]), "modes, but it has 1"),
        (([[0, 0]], [1], (3,)), "shape must be 2 positive integers"),
        (([[0, 0]], [1], None, [-1]), "weight of entry 0 is -1"),
        (([[0, 0]], [1], None, [0]), "All weights are zero"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(DTuckerError, match=message):
        Observations.from_coordinates(*arguments)


def test_shards_are_balanced_along_the_largest_mode_even_with_a_heavy_slice(many_shards):
    coords, values = drawn(shape=(150, 200, 120))
    coords[:3000, 1] = 77
    data = Observations.from_coordinates(coords, values)
    assert data.repeated == len(coords) - len(np.unique(coords, axis=0)) > 0
    assert all(abs(shard.count - 750) < 5 for shard in data.shards)
    assert sum(77 in shard.rows for shard in data.shards) >= 4
    assert all(set(shard.load().indices[1].tolist()) <= set(shard.rows) for shard in data.shards)


def test_the_mode_that_forms_the_fewest_fibres_comes_second():
    coords, values = drawn()
    coords[:, 0] = coords[:, 1] % 30
    assert Observations.from_coordinates(coords, values).nesting == (1, 0, 2)


def test_the_fingerprint_follows_the_entries_but_not_their_order():
    coords, values = drawn()
    fingerprint = Observations.from_coordinates(coords, values).fingerprint
    assert Observations.from_coordinates(coords[::-1], values[::-1]).fingerprint == fingerprint
    assert Observations.from_coordinates(coords, values[::-1]).fingerprint != fingerprint


def test_a_split_divides_the_entries_and_keeps_repeats_together():
    data = Observations.from_coordinates(*drawn())
    train, test = data.split(0.2, seed=3)
    assert abs(len(test) - 1200) <= 1 and train.modes == test.modes == data.modes
    assert sorted(rows(train) + rows(test)) == rows(data)
    assert not cells(train) & cells(test)
    assert train.repeated + test.repeated == data.repeated
    assert len(cells(test) & cells(data.split(0.2, seed=4)[1])) == pytest.approx(0.2 * len(test), rel=0.2)


def test_a_split_is_even_along_every_mode():
    data = Observations.from_coordinates(np.argwhere(np.ones((40, 40, 40))), np.zeros(40**3))
    for index in data.split(0.25)[1].to_coordinates()[0].T:
        assert np.abs(np.bincount(index) - 400).max() < 4.5 * np.sqrt(400 * 0.75)


def test_a_split_does_not_depend_on_the_sharding_or_the_store(request, tmp_path, client):
    whole = Observations.from_coordinates(*drawn())
    request.getfixturevalue("many_shards")
    sharded = Observations.from_coordinates(*drawn())
    assert (len(whole.shards), len(sharded.shards)) == (1, 8)
    expected = rows(whole.split(0.2)[0].split(0.1)[1])
    for data in (sharded, sharded.to_zarr(tmp_path)):
        assert rows(data.split(0.2, client=client)[0].split(0.1, client=client)[1]) == expected


def test_whole_fibres_can_be_held_out(many_shards):
    data = Observations.from_coordinates(*drawn())
    kept, held_out = split(data, 0.3, 0, along=1)
    assert not cells(kept, [0, 2]) & cells(held_out, [0, 2])
    assert len(held_out) == pytest.approx(1800, abs=20) and len(kept) + len(held_out) == len(data)
    with pytest.raises(DTuckerError, match="Cannot split entries that all lie in one fibre"):
        split(Observations.from_coordinates([[0, 0], [0, 1]], [1, 2]), 0.5, 0, along=1)


def test_each_side_of_a_split_gets_something_or_it_is_refused():
    data = Observations.from_coordinates([[0, 0], [0, 1]], [1, 2])
    assert [len(side) for fraction in (0.01, 0.99) for side in data.split(fraction)] == [1] * 4
    for fraction in (0, 1, -0.1, np.nan, "0.2"):
        with pytest.raises(DTuckerError, match="fraction to hold out must lie between 0 and 1"):
            data.split(fraction)
    for count in (1, 2):
        with pytest.raises(DTuckerError, match="Cannot split entries that all have the same coordinates"):
            Observations.from_coordinates([[0, 0]] * count, [1] * count).split(0.5)


@pytest.mark.parametrize("stored", [False, True])
def test_entries_follow_their_labels_into_other_modes(stored, tmp_path):
    data = Observations.from_coordinates([[0, 0], [1, 2], [1, 1]], [1, 2, 3])
    data = replace(data, modes=(mode_from_labels("x", ["a", "b"]), mode_from_labels("y", [10, 20, 30])))
    data = data.to_zarr(tmp_path) if stored else data
    others = [mode_from_labels("Y", [5, 10, 30]), mode_from_labels("x", ["A", "a", "b"])]
    assert rows(data.reindex(others)) == [((1, 1), 1), ((2, 2), 2), ((3, 2), 3)]
    assert rows(data.reindex(others, extend=False)) == [((1, 1), 1), ((2, 2), 2)]
    with pytest.raises(DTuckerError, match="No entry has known labels"):
        data.reindex([others[0], mode_from_labels("x", ["c"])], extend=False)
    with pytest.raises(DTuckerError, match="has the modes x, y, but needs these 1: Y"):
        data.reindex(others[:1])
