"""The entry store, and what happens when it or its writing is damaged."""

import json
import os
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr

import dtucker
from dtucker import DTuckerError, Observations
from dtucker.data.entries.store import VERSION
from dtucker.data.observations import open_store
from dtucker.engine import connect
from dtucker.io.ingest.ingest import ingest
from dtucker.io.sources import Part, Table

SAMPLE = Path(__file__).parents[2] / "stored" / "entries-v1.zarr"
COMPRESSED = SAMPLE.with_name("entries-v2-compressed.zarr")

# Ingests four partitions into the store argv[1], and is killed as it reads the number argv[2].
SCRIPT = """
import functools, os, sys, numpy, pandas
from dtucker.io.ingest.ingest import ingest
from dtucker.io.sources import Part, Table

def partition(number):
    if str(number) in sys.argv[2:]:
        os.kill(os.getpid(), 9)
    return Part(pandas.DataFrame({"a": numpy.arange(20000), "b": number}), numpy.full(20000, 0.1), None, None)

table = Table(("a", "b"), "value", tuple(functools.partial(partition, number) for number in range(4)))
ingest(table, sys.argv[1], overwrite=True)
"""


def table(partition=None):
    load = partial(Part, pd.DataFrame({"a": np.arange(50), "b": 1}), np.full(50, 0.1), None, None)
    return Table(("a", "b"), "value", (load, partition or load, load))


def test_version_1_is_read_and_split_as_ever():
    data = open_store(SAMPLE)
    assert data.to_frame().astype({"day": str}).to_dict("list") == {
        "shop": ["007", "007", "Zürich", "Zürich"],
        "size": [0.5, 2.0, 0.5, 0.5],
        "day": ["2021-03-04", "2021-03-05", "2021-03-06", "2021-03-06"],
        "sold": [0.0, 0.1, 3.0, 4.0],
        "weight": [1.0, 2.0, 1.0, 0.5],
    }
    assert (data.repeated, data.modes[2].bin, data.fingerprint) == (1, "1D", "7f2d7d8b914ed12d34249f98999f2854")
    assert (
        Observations.from_coordinates(*data.to_coordinates()[:2], data.shape, [1, 2, 1, 0.5]).fingerprint
        == data.fingerprint
    )
    assert [data.split(0.25, seed)[1].to_frame().sold.tolist() for seed in range(4)] == [
        [3.0, 4.0],
        [0.1],
        [0.1],
        [0.1],
    ]


def test_a_store_can_be_moved_copied_and_written_over_itself(tmp_path):
    shutil.copytree(SAMPLE, tmp_path / "moved")
    data = open_store(tmp_path / "moved")
    pd.testing.assert_frame_equal(data.to_zarr(tmp_path / "copy").to_frame(), open_store(SAMPLE).to_frame())
    with pytest.raises(DTuckerError, match="moved already exists"):
        data.to_zarr(tmp_path / "moved")
    assert len(data.split(0.25)[0].to_zarr(tmp_path / "moved", overwrite=True).to_frame()) == 2
    with pytest.raises(DTuckerError, match="replaced or damaged while in use"):
        data.to_frame()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (Path.unlink, "is missing"),
        (lambda chunk: chunk.write_bytes(chunk.read_bytes()[:-1]), "is truncated"),
        (lambda chunk: chunk.write_bytes(chunk.read_bytes() + b"0"), "is altered"),
        (lambda chunk: chunk.write_bytes(bytes(chunk.stat().st_size)), "has been altered"),
    ],
)
@pytest.mark.parametrize(("sample", "count"), [(SAMPLE, 8), (COMPRESSED, 3)], ids=["plain", "compressed"])
def test_damage_to_any_chunk_is_named(tmp_path, client, sample, count, damage, message):
    chunks = [chunk.relative_to(sample) for chunk in sample.rglob("c.0")]
    assert len(chunks) == count
    for number, chunk in enumerate(chunks):
        store = shutil.copytree(sample, tmp_path / str(number))
        damage(store / chunk)
        with pytest.raises(DTuckerError, match=f"{store} is damaged: the chunk {chunk} {message}"):
            open_store(store).split(0.5, client=client)


def test_a_newer_store_is_refused(tmp_path):
    metadata = json.loads((SAMPLE / "zarr.json").read_text())
    metadata["attributes"]["dtucker"]["version"] = VERSION + 1
    (tmp_path / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(DTuckerError, match="newer than this dtucker"):
        open_store(tmp_path)


def test_a_store_that_workers_cannot_see_is_named(client):
    # Each process has an in-memory file system of its own, as each host has its own disk.
    with pytest.raises(DTuckerError, match="memory://unseen cannot be seen from host"):
        ingest(table(), "memory://unseen", client=client)
    with pytest.raises(DTuckerError, match="memory://unseen cannot be seen from host"):
        ingest(table(), "memory://unseen").split(0.5, client=client)


def test_a_killed_ingest_is_recognised_and_harms_no_earlier_store(tmp_path):
    def kill():
        assert subprocess.run([sys.executable, "-c", SCRIPT, tmp_path, "3"]).returncode == -signal.SIGKILL

    kill()
    with pytest.raises(DTuckerError, match="incomplete: writing it was interrupted"):
        open_store(tmp_path)
    earlier = ingest(table(), tmp_path).to_frame()
    assert len(list(tmp_path.iterdir())) == 2
    kill()
    pd.testing.assert_frame_equal(open_store(tmp_path).to_frame(), earlier)


def test_a_killed_worker_costs_an_ingest_only_time(tmp_path):
    def fatal_once(marker, partition):
        if not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return partition()

    source = table(partial(fatal_once, tmp_path / "killed", table().partitions[1]))
    with connect(workers=1) as client:
        data = ingest(source, tmp_path / "store", client=client)
    assert (tmp_path / "killed").exists() and data.fingerprint == ingest(table()).fingerprint


def test_a_damaged_working_file_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr("dtucker.engine.threads.usable_cores", lambda: 1)

    def damage():
        for file in tmp_path.glob("*/scratch-*/*"):
            file.write_bytes(file.read_bytes()[:-1])
        return table().partitions[1]()

    with pytest.raises(DTuckerError, match="lost or altered during the ingest"):
        ingest(table(damage), tmp_path)


def test_a_full_disk_is_named_and_left_empty(tmp_path):
    small_disk = [
        "unshare",
        "-rm",
        "sh",
        "-c",
        'mount -t tmpfs -o size=1200k none "$0" && "$@"; s=$?; ls "$0"; exit $s',
        tmp_path,
    ]
    if not shutil.which("unshare") or subprocess.run([*small_disk, "true"], capture_output=True).returncode:
        pytest.skip("no right to mount a small file system in a private namespace")
    command = [*small_disk, sys.executable, "-c", SCRIPT, tmp_path / "store"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert "DTuckerError: Cannot write" in result.stderr and "the disk is full" in result.stderr
    assert result.stdout == ""


def test_a_store_that_another_library_has_opened_is_not_read_as_a_cube(tmp_path):
    dtucker.read(np.ones((3, 4))).to_zarr(tmp_path / "store")
    with pytest.raises(DTuckerError, match="Pass its path instead"):
        dtucker.read(zarr.open_group(tmp_path / "store", mode="r"))
