"""Replacing an output loses neither its permissions nor, if it fails, the output."""

import os
import stat

import fsspec
import numpy as np
import pytest
import zarr
from fsspec.implementations.memory import MemoryFileSystem

from dtucker import DTuckerError, storage
from dtucker.completion.training.checkpoint import Checkpoint
from dtucker.storage.output import output_file


def write_file(path, number):
    with output_file(path, overwrite=True) as temporary:
        temporary.write_text(str(number))


def write_cube(path, number):
    with storage.atomic_file(path, overwrite=True) as temporary:
        zarr.create_array(temporary, data=np.full((number, 2), number), chunks=(1, 2))


def write_store(path, number):
    storage.save(path, "model", 1, {}, {f"group/array{number}": np.ones(3)}, overwrite=True)


def write_checkpoint(path, number):
    for stage in range(number):
        Checkpoint(path, {}).save(str(stage), number)


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize(("of_files", "of_folders"), [(0o600, 0o700), (0o600, 0o755), (0o664, 0o775)])
@pytest.mark.parametrize(
    ("write", "name"),
    [
        (write_file, "a.csv"),
        (write_file, "a.csv.gz"),
        (write_cube, "a.zarr"),
        (write_store, "a"),
        (write_checkpoint, "a"),
    ],
)
def test_permissions_outlast_overwriting(write, name, of_files, of_folders, tmp_path):
    write(tmp_path / name, 1)
    for path in tmp_path.rglob("*"):
        path.chmod(of_folders if path.is_dir() else of_files)
        os.utime(path, (0, 0))
    write(tmp_path / name, 2)
    assert {(path.is_dir(), mode_of(path)) for path in tmp_path.rglob("*")} <= {(False, of_files), (True, of_folders)}
    assert all(path.stat().st_mtime > 0 for path in tmp_path.rglob("*") if path.is_file())


def test_a_group_that_cannot_be_kept_passes_its_rights_to_no_other(tmp_path, monkeypatch):
    write_file(path := tmp_path / "a.csv", 1)
    try:
        os.chown(path, -1, path.stat().st_gid + 1)
    except PermissionError:
        pytest.skip("needs a second group")
    group = path.stat().st_gid
    path.chmod(0o640)
    write_file(path, 2)
    assert (path.stat().st_gid, mode_of(path)) == (group, 0o640)
    monkeypatch.setattr(os, "chown", lambda *_: None)
    write_file(path, 3)
    assert mode_of(path) == 0o600


@pytest.fixture
def remote(tmp_path):
    yield (url := f"memory://{tmp_path.name}")
    fsspec.filesystem("memory").rm(url, recursive=True)


def failing(monkeypatch, method, after):
    original, calls = getattr(MemoryFileSystem, method), iter(range(after))

    def call(*arguments, **options):
        if next(calls, None) is None:
            raise ConnectionError("the connection was lost")
        return original(*arguments, **options)

    monkeypatch.setattr(MemoryFileSystem, method, call)


def stored(url):
    return zarr.open_array(url, mode="r")[:].tolist()


def test_a_remote_cube_is_replaced_with_nothing_left_over(remote):
    write_cube(f"{remote}/a.zarr", 3)
    write_cube(f"{remote}/a.zarr", 1)
    assert stored(f"{remote}/a.zarr") == [[1, 1]]
    assert len(fsspec.filesystem("memory").find(remote)) == 2


@pytest.mark.parametrize("after", [0, 2, 3])
def test_a_failed_upload_leaves_the_old_cube(after, remote, monkeypatch):
    write_cube(f"{remote}/a.zarr", 1)
    failing(monkeypatch, "put_file", after)
    with pytest.raises(DTuckerError, match="connection was lost"):
        write_cube(f"{remote}/a.zarr", 3)
    assert stored(f"{remote}/a.zarr") == [[1, 1]]
    assert len(fsspec.filesystem("memory").find(remote)) == 2


def test_a_failed_switch_names_the_whole_cube_and_leaves_no_readable_part(remote, monkeypatch):
    write_cube(f"{remote}/a.zarr", 1)
    failing(monkeypatch, "cp_file", 2)
    with pytest.raises(DTuckerError, match="is whole at") as caught:
        write_cube(f"{remote}/a.zarr", 3)
    assert stored(str(caught.value).split("whole at ")[1].split(": ")[0]) == [[3, 3]] * 3
    with pytest.raises(FileNotFoundError):
        stored(f"{remote}/a.zarr")
