"""Putting a plain Zarr store at a URL, where a folder cannot be renamed."""

import uuid
from contextlib import suppress
from pathlib import Path

from dtucker.errors import DTuckerError
from dtucker.storage.folder import METADATA
from dtucker.storage.location import Location

ZARR_METADATA = (METADATA, ".zgroup", ".zarray", ".zmetadata")


def upload_store(source: Path, target: Location) -> None:
    """Upload a folder. An earlier one is deleted only once a whole copy of the new one lies beside it."""
    # Zarr takes a missing chunk for fill values, so what makes a store readable comes last and goes first.
    files = [path.relative_to(source) for path in source.rglob("*") if path.is_file()]
    names = [path.as_posix() for path in sorted(files, key=lambda path: (path.name in ZARR_METADATA, -len(path.parts)))]
    if not target.exists():
        _upload_whole(source, names, target)
        return
    spare = Location(f"{target.url.removesuffix('.zarr')}.new-{uuid.uuid4().hex[:8]}.zarr")
    _upload_whole(source, names, spare)
    try:
        for name in ZARR_METADATA:
            (target / name).remove()
        target.remove()
        for name in names:
            (target / name).upload(source / name, copy_of=spare / name)
    except DTuckerError as error:
        raise DTuckerError(f"{error} The new store is whole at {spare}: put it in the place of {target}.") from error
    spare.remove()


def _upload_whole(source: Path, names: list[str], target: Location) -> None:
    try:
        for name in names:
            (target / name).upload(source / name)
    except BaseException:
        with suppress(DTuckerError):
            target.remove()
        raise
