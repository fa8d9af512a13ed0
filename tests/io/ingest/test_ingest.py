"""Every route to the same data gives the same shards."""

import gc
import tracemalloc
from dataclasses import replace
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import dtucker
from dtucker import DTuckerError, Observations
from dtucker.data.entries import shards
from dtucker.io.ingest import ingest as ingesting
from dtucker.io.ingest import pieces, shuffle
from dtucker.io.ingest.ingest import ingest
from dtucker.io.sources import Cube, Part, Table
from tests.io.samples import part_of


def table_of(frame, rows, **fields):
    partitions = tuple(partial(part_of, frame.iloc[start : start + rows].copy) for start in range(0, len(frame), rows))
    modes = tuple(frame.columns.drop(["value", "weight"], errors="ignore"))
    return Table(modes, "value", partitions, **fields)


def ratings(count):
    generator = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "user": pd.Categorical(generator.zipf(1.3, count).clip(max=999).astype(str)),
            "film": generator.choice(["007", "7", "NA", "Amélie"], count),
            "time": pd.to_datetime(generator.integers(10**7, size=count), unit="s"),
            "value": np.where(generator.random(count) < 0.1, np.nan, generator.integers(5, size=count) / 3),
            "weight": generator.random(count),
        }
    )


def assert_same_shards(found, expected):
    assert (found.modes, found.nesting) == (expected.modes, expected.nesting)
    for one, other in zip(found.shards, expected.shards, strict=True):
        assert replace(one, load=None).__dict__ == replace(other, load=None).__dict__
        for column, expected_column in zip(one.load().columns, other.load().columns, strict=True):
            np.testing.assert_array_equal(column, expected_column)


@pytest.fixture
def small_shards(monkeypatch):
    monkeypatch.setattr(shards, "ONE_SHARD_ENTRIES", 100)
    monkeypatch.setattr(shards, "SHARD_ENTRIES", 250)
    monkeypatch.setattr(pieces, "SHARD_ENTRIES", 250)


def test_a_table_keeps_its_rows():
    frame = ratings(2000)
    data = ingest(table_of(frame, 300, bins={"time": "7D"}))
    expected = frame.dropna().astype({"user": int}).assign(time=frame.time.dt.floor("7D"))
    assert sorted(data.to_frame().itertuples(index=False)) == sorted(expected.itertuples(index=False))
    assert data.notes == (f"{2000 - len(expected)} rows have no value.",)


@pytest.mark.parametrize(("rows", "fan_out"), [(5000, 128), (170, 128), (900, 3)])
def test_a_store_has_the_shards_of_memory_however_the_rows_arrive(small_shards, monkeypatch, tmp_path, rows, fan_out):
    monkeypatch.setattr(shuffle, "FAN_OUT", fan_out)
    frame = ratings(5000)
    frame.iloc[1000:2000, :3] = frame.iloc[[0] * 1000, :3]  # repeats of one cell, enough for several shards
    expected = ingest(table_of(frame, 5000, bins={"time": "7D"}))
    stored = ingest(table_of(frame.sample(frac=1, random_state=0), rows, bins={"time": "7D"}), tmp_path)
    assert_same_shards(stored, expected)
    assert len(stored.shards) > 16 and not list(tmp_path.rglob("scratch*"))


def test_workers_write_the_same_store(client, tmp_path):
    table = table_of(ratings(70_000), 9000, bins={"time": "1h"})
    assert_same_shards(ingest(table, tmp_path, client=client), ingest(table))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [(["10", "9", "007", "7"], ["007", "7", "9", "10"]), (["10", "9", "0.5", "2"], [0.5, 2, 9, 10])],
)
def test_the_whole_column_decides_whether_labels_are_numbers(tmp_path, labels, expected):
    frame = pd.DataFrame({"a": pd.Categorical(labels), "b": 0, "value": [1.0, 2, 3, 4]})
    found = ingest(table_of(frame, 2), tmp_path).to_frame()
    assert (found.a.tolist(), found.value.tolist()) == (expected, [3, 4, 2, 1])


def test_a_row_without_a_value_still_names_its_labels(tmp_path):
    frame = pd.DataFrame({"a": ["x", "y"], "b": [1, 2], "value": [np.nan, 0]})
    for data in (ingest(table_of(frame, 1)), ingest(table_of(frame, 1), tmp_path)):
        assert (data.shape, len(data)) == ((2, 2), 1)


def test_cubes_and_positions_give_the_same_shards(client, tmp_path):
    cube = np.random.default_rng(0).normal(size=(40, 90, 50))
    cube[cube > 0], cube[:, :30] = np.nan, np.nan
    coords, values = np.argwhere(~np.isnan(cube)), cube[~np.isnan(cube)]
    expected = Observations.from_coordinates(coords, values, cube.shape)
    names = ("mode0", "mode1", "mode2")
    lazy = da.from_array(cube, chunks=(15, 30, 50))
    sources = [
        Cube(cube, names),
        Cube(np.asfortranarray(cube), names),
        Cube(lazy, names),
        Cube(client.persist(lazy), names),
        table_of(pd.DataFrame(coords, columns=names).assign(value=values), 25_000, shape=cube.shape),
    ]
    for number, source in enumerate(sources):
        assert_same_shards(ingest(source, client=client), expected)
        assert_same_shards(ingest(source, tmp_path / str(number), client=client), expected)


@pytest.mark.filterwarnings("ignore:The fit did not converge")
def test_every_route_gives_the_same_model(tmp_path):
    generator = np.random.default_rng(0)
    cube = np.einsum("ir,jr,kr", *(generator.normal(size=(size, 2)) for size in (14, 12, 10)))
    cube[generator.random(cube.shape) < 0.5] = np.nan
    frame = pd.DataFrame(np.argwhere(~np.isnan(cube)), columns=list("abc")).assign(value=cube[~np.isnan(cube)])
    frame = frame.sample(frac=1, random_state=0)
    frame.to_csv(tmp_path / "table.csv", index=False)
    frame.to_parquet(tmp_path / "table.parquet", index=False)
    ingest(table_of(frame, 100), tmp_path / "store.zarr")
    routes = [Observations.from_coordinates(frame[list("abc")], frame.value), cube, frame, *tmp_path.iterdir()]
    models = [dtucker.complete(route, 2, method="cg", max_iterations=5, validation=0.1) for route in routes]
    for model in models[1:]:
        np.testing.assert_array_equal(model.core, models[0].core)


def test_a_large_input_goes_into_a_store_that_lasts_as_long_as_it_is_used(monkeypatch):
    table = table_of(ratings(2000), 300)
    expected = ingest(table).split(0.5)[0]
    monkeypatch.setattr(ingesting, "MEMORY_ENTRIES", 1000)
    half = ingest(table).split(0.5)[0]
    gc.collect()
    assert_same_shards(half, expected)
    folder = Path(half.store)
    del half
    gc.collect()
    assert not folder.exists()


def test_memory_does_not_grow_with_the_entries(monkeypatch, tmp_path):
    monkeypatch.setattr(shards, "SHARD_ENTRIES", 50_000)
    monkeypatch.setattr(ingesting, "engine_for", lambda client: ingesting.ThreadEngine(1))

    def partition(seed):
        numbers = np.random.default_rng(seed).random((40_000, 3))
        return Part(pd.DataFrame((1000 * numbers[:, :2]).astype(int), columns=["a", "b"]), numbers[:, 2], None, None)

    tracemalloc.start()
    try:
        data = ingest(Table(("a", "b"), "value", tuple(partial(partition, seed) for seed in range(50))), tmp_path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(data) == 2_000_000 and peak < sum(shard.load().nbytes for shard in data.shards) / 3


@pytest.mark.parametrize(
    ("columns", "fields", "message"),
    [
        ({"value": [np.nan, np.inf]}, {}, "entry with a 1, b 3 is infinite"),
        ({"value": np.nan}, {}, "The data has no entries"),
        ({"weight": [1, np.nan]}, {}, "weight of the entry with a 1, b 3"),
        ({"weight": 0.0}, {}, "All weights are zero"),
        ({"a": ["x", None]}, {}, "no label in the column 'a'"),
        ({}, {"shape": (2, 3)}, "Index 3 is out of range for mode b"),
        ({}, {"bins": {"a": "7"}}, "'7' is not a width of time bins"),
    ],
)
def test_a_bad_table_is_refused_and_leaves_nothing(tmp_path, columns, fields, message):
    frame = pd.DataFrame({"a": [0, 1], "b": [2, 3], "value": 1.0, **columns})
    for store in (None, tmp_path / "store"):
        with pytest.raises(DTuckerError, match=message):
            ingest(table_of(frame, 1, **fields), store)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("array", "message"),
    [
        ([[0, np.inf]], r"cell \(0, 1\) is infinite"),
        ([[np.nan]], "The data has no entries"),
        ([[]], "The data has no entries"),
        ([1.0], "from 2 to 16 modes, but it has 1"),
    ],
)
def test_a_bad_cube_is_refused(array, message):
    with pytest.raises(DTuckerError, match=message):
        ingest(Cube(np.array(array), ("a", "b")[: np.ndim(array)]))
