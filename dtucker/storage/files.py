"""Atomic output in other people's formats: tables, pictures, pages and plain Zarr cubes."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dtucker.errors import DTuckerError
from dtucker.storage.envelope import check_writable, kind_of, require_overwrite
from dtucker.storage.location import Location, PathLike, explained
from dtucker.storage.permissions import copy_tree_permissions
from dtucker.storage.remote import ZARR_METADATA, upload_store


def check_file(path: PathLike, overwrite: bool) -> None:
    """Fail now if `atomic_file` would refuse the path later."""
    target = Location.of(path)
    if kind := kind_of(path):
        raise DTuckerError(f"{target} already exists and is a dtucker output of kind {kind!r}. Choose another path.")
    if target.is_local and os.path.exists(target.url) and not (target.is_file() or os.path.isdir(target.url)):
        raise DTuckerError(f"{target} is a device or a pipe. Give the path of a file.")
    if target.name.endswith(".zarr") and set(ZARR_METADATA) & set(target.names()):
        require_overwrite(target, overwrite)
    else:
        check_writable(path, overwrite)


@contextmanager
def atomic_file(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Give a local temporary path with the same name, and move what is written there to `path` on success.

    For a name that ends in ``.zarr``, that may be a folder.
    """
    check_file(path, overwrite)
    target = Location.of(path)
    with explained("write", target):
        parent = None
        if target.is_local:
            parent = os.path.dirname(os.path.realpath(target.url))
            os.makedirs(parent, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=parent) as scratch:
            temporary = Path(scratch, target.name)
            yield temporary
            if target.is_local:
                _move(temporary, Path(os.path.realpath(target.url)))
            elif temporary.is_dir():
                upload_store(temporary, target)
            else:
                target.upload(temporary)


def _move(source: Path, target: Path) -> None:
    if source.is_file():
        with source.open("rb+") as file:
            os.fsync(file.fileno())
    copy_tree_permissions(target, source)
    if target.exists() and (source.is_dir() or target.is_dir()):
        # A folder cannot be replaced in one step, so the earlier output is set aside until the new one is in.
        earlier = target.rename(source.with_name(f"{source.name}.earlier"))
        try:
            source.rename(target)
        except BaseException:
            earlier.rename(target)
            raise
    else:
        source.replace(target)
