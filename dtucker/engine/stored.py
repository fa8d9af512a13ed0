"""Tall arrays in a store. The workers write them, unless they do not see the folder."""

import shutil
import tempfile
import weakref
from functools import partial
from typing import Any

from dtucker.engine.interface import Engine
from dtucker.engine.tall import Fetched, Tall, fetched
from dtucker.engine.threads import ThreadEngine
from dtucker.storage.chunked import ChunkedArray, ChunkedRecord, begin_chunked, write_chunk
from dtucker.storage.folder import Folder
from dtucker.storage.location import Location, explained

# A smaller array of rows is quicker to have in memory.
LARGE_BYTES = 2**25


def is_large(array: Any) -> bool:
    return array.dtype == Tall.dtype and array.nbytes > LARGE_BYTES


def write_tall(folder: Folder, name: str, array: Any, engine: Engine) -> ChunkedRecord:
    """An array in memory, or one that the engine's workers cannot read or write, goes through this process."""
    source = getattr(array.blocks, "folder", None) if isinstance(array, Fetched) else None
    if not (isinstance(array, Tall) and engine.sees(folder) and (source is None or engine.sees(source))):
        engine = ThreadEngine(1)
    record = begin_chunked(folder, name, array.shape)
    height = record["chunk_rows"]
    chunks = enumerate(array[start : start + height] for start in range(0, len(array), height))
    checksums = engine.run([partial(_write_rows, folder, name, record, number, rows) for number, rows in chunks])
    return record | {"crc32c": [checksum for chunk in checksums for checksum in chunk]}


def open_tall(folder: Folder, name: str, record: ChunkedRecord) -> Fetched:
    blocks = ChunkedArray(folder, name, record)
    blocks.keep_open()
    return Fetched(blocks, tuple(record["shape"]))


def lasting(array: Tall, engine: Engine) -> Any:
    """The array in a form that outlasts the workers: in memory, or if it is large, in a temporary folder."""
    if isinstance(engine, ThreadEngine) or not is_large(array):
        return fetched(array)
    import dask

    parent = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
    with explained("write", Location.of(parent)):
        path = tempfile.mkdtemp(prefix="dtucker-rows-", dir=parent)
    try:
        (folder := Folder(Location.of(path), "rows")).create_group()
        stored = open_tall(folder, "array", write_tall(folder, "array", array, engine))
    except BaseException:
        shutil.rmtree(path, ignore_errors=True)
        raise
    weakref.finalize(stored.blocks, shutil.rmtree, path, ignore_errors=True)
    return stored


def _write_rows(folder: Folder, name: str, record: ChunkedRecord, number: int, rows: Any) -> list[int]:
    return write_chunk(folder, name, record, number, fetched(rows))
