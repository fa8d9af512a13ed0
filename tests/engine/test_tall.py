"""Tall arrays beside the NumPy arrays that they stand for, in memory and in a store."""

import gc
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

from dtucker import DTuckerError
from dtucker.engine import ThreadEngine, engine_for
from dtucker.engine.recent import content_key
from dtucker.engine.stored import lasting, open_tall, write_tall
from dtucker.engine.tall import Fetched, Stacked, Tall, fetched, scaled, sum_rows, times
from dtucker.storage.chunked import ChunkedArray
from dtucker.storage.folder import Folder
from dtucker.storage.location import Location

RANDOM = np.random.default_rng(0)
ROWS, MATRIX, SCALES = RANDOM.normal(size=(40, 3)), RANDOM.normal(size=(3, 2)), RANDOM.normal(size=40)
DENSE = ROWS @ MATRIX * SCALES[:, None]


class Logged:
    step = 8

    def __init__(self):
        self.reads = []

    def read(self, start, stop):
        self.reads.append((start, stop))
        return ROWS[start:stop]


def derived():
    return scaled(times(Stacked([ROWS[:1], Fetched(Logged(), ROWS.shape)[1:30], ROWS[30:]]), MATRIX), SCALES)


@given(st.slices(40), st.lists(st.integers(-40, 39), max_size=9))
def test_indices_give_what_numpy_gives(run, rows):
    rows = np.array(rows, int)
    for index in (run, (run, None), (run, 1), rows, (rows, None), rows[:, None], SCALES > 0, -1, np.int64(3)):
        np.testing.assert_allclose(np.asarray(derived()[index]), DENSE[index], strict=True)


def test_any_other_use_fetches_the_rows():
    tall = derived()
    for use in (lambda a: a @ MATRIX.T, lambda a: SCALES @ a, lambda a: 1 - a, lambda a: a.T, np.zeros_like):
        np.testing.assert_allclose(use(tall), use(DENSE), strict=True)
    assert type(copy := pickle.loads(pickle.dumps(tall))) is np.ndarray and content_key(copy) == content_key(tall)
    with pytest.raises(IndexError, match="outside the 40"):
        tall[np.array([40])]
    with pytest.raises(TypeError, match="read-only"):
        tall += 1


def test_only_the_rows_in_use_are_read():
    tall = times(Fetched(blocks := Logged(), ROWS.shape), MATRIX)[2:]
    assert isinstance(tall, Tall) and not blocks.reads
    tall[np.array([30, 1, 2])]
    assert blocks.reads == [(3, 5), (32, 33)]


def test_sums_go_block_by_block(monkeypatch):
    monkeypatch.setattr("dtucker.engine.tall._SHORTEST_RUN", 5)
    total, runs = sum_rows(lambda weights, rows: (weights @ rows, 1), SCALES, derived())
    assert runs == 5 and total == pytest.approx(SCALES @ DENSE)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("dtucker.storage.chunked._CHUNK", 200)
    monkeypatch.setattr("dtucker.storage.chunked._STEP", 50)
    (folder := Folder(Location.of(tmp_path / "store"), "data")).create_group()
    return folder


def test_workers_write_an_array_that_zarr_reads(folder, client, monkeypatch):
    monkeypatch.setattr(
        Location,
        "write",
        lambda place, *a, write=Location.write, **k: (
            write(place, *a, **k) if place.name == "zarr.json" else pytest.fail("the driver wrote a chunk")
        ),
    )
    record = write_tall(folder, "rows", derived(), engine_for(client))
    assert zarr.open_array((folder / "rows").url, mode="r")[:] == pytest.approx(DENSE)
    assert sum_rows(np.sum, open_tall(folder, "rows", record)[5:37]) == pytest.approx(DENSE[5:37].sum())


def test_an_open_array_outlasts_its_folder_and_then_travels_whole(folder, client):
    tall = open_tall(folder, "rows", write_tall(folder, "rows", DENSE, ThreadEngine()))
    shutil.rmtree(folder.root.url)
    assert np.array_equal(engine_for(client).run([lambda: fetched(tall[3:])])[0], DENSE[3:])


@pytest.mark.parametrize("damage", ["missing", "truncated", "altered"])
def test_a_damaged_chunk_is_named_and_the_others_are_read(folder, damage):
    record, chunk = write_tall(folder, "rows", DENSE, ThreadEngine()), Path((folder / "rows/c.1.0").url)
    content = chunk.read_bytes()
    chunk.write_bytes(content[:-9] if damage == "truncated" else content[::-1])
    if damage == "missing":
        chunk.unlink()
    for tall in (open_tall(folder, "rows", record), Fetched(ChunkedArray(folder, "rows", record), DENSE.shape)):
        assert np.array_equal(tall[0], DENSE[0])
        with pytest.raises(DTuckerError, match=f"data/rows/c.1.0 .* {damage}"):
            fetched(tall)


def test_a_temporary_folder_lasts_as_long_as_its_array(client, tmp_path, monkeypatch):
    monkeypatch.setattr("dtucker.engine.stored.LARGE_BYTES", 0)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    tall = lasting(derived(), engine_for(client))[1:]
    gc.collect()
    assert len(list(tmp_path.iterdir())) == 1 and np.asarray(tall) == pytest.approx(DENSE[1:])
    del tall
    gc.collect()
    assert not list(tmp_path.iterdir())
