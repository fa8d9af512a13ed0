"""The survey of lines reads a bounded part of a large store."""

import numpy as np
import pytest

import dtucker
from dtucker.completion.neighbors import lines
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.data.entries import shards, store
from dtucker.engine import ThreadEngine
from tests.completion.samples import outages, walks


def surveyed(data):
    return lines.survey_lines(KnownEntries.of(data), None, ThreadEngine())


def in_many_shards(data, count, monkeypatch, path):
    monkeypatch.setattr(shards, "ONE_SHARD_ENTRIES", 1)
    monkeypatch.setattr(shards, "SHARD_ENTRIES", len(data) // count + 1)
    stored = dtucker.Observations.from_coordinates(*data.to_coordinates()[:2], data.shape).to_zarr(path)
    assert len(stored.shards) == count
    return stored


def test_a_few_shards_show_what_all_do(monkeypatch, tmp_path):
    data = dtucker.read(np.where(outages((2000, 40)), np.nan, walks((2000, 40))))
    whole, part = surveyed(data)[0], surveyed(in_many_shards(data, 40, monkeypatch, tmp_path / "store"))[0]
    assert [*part[:3], *part.gaps] == pytest.approx([*whole[:3], *whole.gaps], rel=0.3)


def test_sparse_data_is_not_read_again_for_every_shard(monkeypatch, tmp_path):
    random, loads, load = np.random.default_rng(0), [], store.Stored.__call__
    data = dtucker.Observations.from_coordinates(
        random.integers(0, (20_000, 100, 50), (40_000, 3)), random.random(40_000)
    )
    stored = in_many_shards(data, 200, monkeypatch, tmp_path / "store")
    monkeypatch.setattr(lines, "_SPARSE_REACH", 200)
    monkeypatch.setattr(store.Stored, "__call__", lambda self: loads.append(self) or load(self))
    assert list(surveyed(stored)) == [0] and 0 < len(loads) < 200
