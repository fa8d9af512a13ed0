"""An atomic write through the compression that a file's name asks for, or to standard output."""

import os
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fsspec.compression import compr

from dtucker.storage.files import atomic_file
from dtucker.storage.location import PathLike

STANDARD_OUTPUT = "-"

_COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz"}


@contextmanager
def output_file(out: PathLike, overwrite: bool) -> Iterator[Path]:
    """A local path to write to. On success it is packed, if the name says so, and moved into place."""
    if os.fspath(out) == STANDARD_OUTPUT:
        with tempfile.TemporaryDirectory(prefix="dtucker-") as folder:
            yield (plain := Path(folder, "output.csv"))
            with plain.open(encoding="utf-8", newline="") as content:
                shutil.copyfileobj(content, sys.stdout)
        return
    with atomic_file(out, overwrite) as path:
        packing = path.suffix.lower()
        if packing not in (".zip", *_COMPRESSIONS):
            yield path
            return
        yield (plain := path.with_suffix(""))
        if packing == ".zip":
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.write(plain, plain.name)
        else:
            with plain.open("rb") as content, path.open("wb") as file:  # noqa: SIM117
                with compr[_COMPRESSIONS[packing]](file, mode="wb") as packed:
                    shutil.copyfileobj(content, packed)
