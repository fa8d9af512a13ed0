import errno
import json
import os
from itertools import count

import numpy as np
import pytest
import zarr

from dtucker import DTuckerError, storage
from dtucker.storage.location import Location

ARRAYS = {
    "matrix": np.arange(12.0).reshape(3, 4).T,
    "group/flags": np.array([True, False]),
    "scalar": np.float32(2.5),
    "empty": np.empty((0, 3), np.uint16),
}


@pytest.fixture
def saved(tmp_path):
    storage.save(tmp_path / "out", "thing", 1, {"size": np.int64(3)}, ARRAYS)
    return tmp_path / "out"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_what_is_saved_is_loaded_and_is_plain_zarr(saved):
    version, attributes, arrays = storage.load(saved, "thing", 1)
    assert (version, attributes) == (1, {"size": 3})
    root = zarr.open_group(saved, mode="r")
    generation = root[root.attrs["dtucker"]["generation"]]
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(arrays[name], array, strict=True)
        np.testing.assert_array_equal(generation[name][...], array, strict=True)


def test_an_output_is_replaced_only_on_request_and_leaves_nothing_behind(saved):
    with pytest.raises(DTuckerError, match=r"already exists.*--overwrite"):
        storage.save(saved, "thing", 1, {}, {})
    storage.save(saved, "thing", 1, {"new": True}, {}, overwrite=True)
    assert storage.load(saved, "thing", 1)[1:] == ({"new": True}, {})
    assert len(list(saved.iterdir())) == 2


def test_other_things_are_never_overwritten(saved, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    for path in (saved, tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(DTuckerError, match="never overwritten"):
            storage.save(path, "other", 1, {}, {}, overwrite=True)
    with pytest.raises(DTuckerError, match="is a file, not a folder"):
        storage.save(tmp_path / "notes.txt" / "out", "thing", 1, {}, {})
    assert contents(tmp_path) == before


def test_the_wrong_path_or_kind_is_named(saved, tmp_path):
    for path, kind, message in [
        (tmp_path / "absent", "thing", "does not exist"),
        (tmp_path, "thing", "is not a dtucker output"),
        (saved, "other", "is of kind 'thing', not 'other'"),
    ]:
        with pytest.raises(DTuckerError, match=message):
            storage.load(path, kind, 1)


def test_a_newer_version_is_refused(tmp_path):
    storage.save(tmp_path, "thing", 2, {}, {})
    with pytest.raises(DTuckerError, match=r"version 2, which is newer.*Upgrade"):
        storage.load(tmp_path, "thing", 1)


def test_altered_or_truncated_metadata_is_noticed(saved):
    metadata = json.loads((saved / "zarr.json").read_text())
    metadata["attributes"]["dtucker"]["attributes"]["size"] = 4
    for text, message in [(json.dumps(metadata), "has been altered"), ('{"zarr_f', "cannot be read")]:
        (saved / "zarr.json").write_text(text)
        with pytest.raises(DTuckerError, match=message):
            storage.load(saved, "thing", 1)


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_at_any_write_leaves_the_earlier_output(saved, monkeypatch, failure):
    before = contents(saved)
    for failing in count():
        writes = count()

        def fsync(descriptor, failing=failing, writes=writes):
            if next(writes) == failing:
                raise failure

        monkeypatch.setattr(os, "fsync", fsync)
        try:
            storage.save(saved, "thing", 1, {}, ARRAYS, overwrite=True)
            break
        except (DTuckerError, KeyboardInterrupt) as error:
            assert error is failure or "the disk is full" in str(error)
        assert contents(saved) == before
    assert failing > len(ARRAYS)


def test_a_location_means_the_same_from_any_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert Location.of("out") == Location.of(f"file://{tmp_path}/out/") == Location(str(tmp_path / "out"))
    with pytest.raises(DTuckerError, match="Expected a path"):
        Location.of("")
