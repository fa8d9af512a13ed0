"""A large array of floats as a Zarr array of several chunks, which workers write and a query reads in small steps."""

import math
import os
import weakref
from contextlib import suppress
from typing import Any, TypedDict

import google_crc32c
import numpy as np

from dtucker.storage.folder import Folder

# In bytes. A task writes one chunk, and each step has a checksum.
_CHUNK, _STEP = 2**26, 2**20
# An array with more chunks is not kept open, since a process may have only so many open files.
_MOST_OPEN = 64
_TYPE = np.dtype("<f8")


class ChunkedRecord(TypedDict):
    shape: list[int]
    chunk_rows: int
    step_rows: int
    crc32c: list[int]  # of each step


def begin_chunked(folder: Folder, name: str, shape: tuple[int, ...]) -> ChunkedRecord:
    """The record still lacks the checksums, which `write_chunk` gives."""
    row = _TYPE.itemsize * max(math.prod(shape[1:]), 1)
    step = min(max(_STEP // row, 1), max(shape[0], 1))
    chunk_rows = step * math.ceil(shape[0] / step / math.ceil(shape[0] * row / _CHUNK))
    folder.write_metadata(name, shape, _TYPE, (chunk_rows, *shape[1:]))
    return {"shape": list(shape), "chunk_rows": chunk_rows, "step_rows": step, "crc32c": []}


def write_chunk(folder: Folder, name: str, record: ChunkedRecord, number: int, rows: np.ndarray) -> list[int]:
    """Writing it twice does no harm."""
    folder.check_visible()
    height, step = record["chunk_rows"], record["step_rows"]
    whole = np.ascontiguousarray(rows, _TYPE)
    if len(rows) < height:  # Zarr's last chunk is as large as the others.
        whole = np.concatenate([whole, np.zeros((height - len(rows), *rows.shape[1:]), _TYPE)])
    folder.chunk(name, rows.ndim, number).write(_bytes(whole).data)
    return [google_crc32c.value(_bytes(whole[start : start + step])) for start in range(0, len(rows), step)]


class ChunkedArray:
    """Reads rows, and checks them. It can keep its files open, and so outlast their deletion or replacement."""

    def __init__(self, folder: Folder, name: str, record: ChunkedRecord) -> None:
        self.folder, self._name, self._record = folder, name, record
        self._files: dict[int, int] = {}

    @property
    def step(self) -> int:
        return self._record["step_rows"]

    def keep_open(self) -> None:
        chunks = math.ceil(self._record["shape"][0] / self._record["chunk_rows"])
        if self.folder.root.is_local and hasattr(os, "preadv") and chunks <= _MOST_OPEN:
            with suppress(OSError):  # Reading will say what is wrong with a file.
                for number in range(chunks):
                    self._files[number] = os.open(self._chunk(number).url, os.O_RDONLY)
                    weakref.finalize(self, os.close, self._files[number])

    def read(self, start: int, stop: int) -> np.ndarray:
        first, last = start // self.step, (stop - 1) // self.step
        rows = np.empty(((last - first + 1) * self.step, *self._record["shape"][1:]), _TYPE)
        for place, number in enumerate(range(first, last + 1)):
            self._read_step(number, _bytes(rows[place * self.step : (place + 1) * self.step]))
        return rows[start - first * self.step : stop - first * self.step]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.folder, self._name, self._record)

    def _read_step(self, number: int, out: np.ndarray) -> None:
        chunk, place = divmod(number, self._record["chunk_rows"] // self.step)
        if chunk in self._files:
            size = os.preadv(self._files[chunk], [out.data], place * len(out))
        elif (content := self._chunk(chunk).read(place * len(out), (place + 1) * len(out))) is None:
            self.folder.check_visible()
            self.folder.damaged(self._chunk(chunk), "is missing")
        else:
            out[: (size := len(content))] = content
        if size < len(out):
            self.folder.damaged(self._chunk(chunk), "is truncated")
        if google_crc32c.value(out) != self._record["crc32c"][number]:
            self.folder.damaged(self._chunk(chunk), "has been altered: its checksum does not match")

    def _chunk(self, number: int) -> Any:
        return self.folder.chunk(self._name, len(self._record["shape"]), number)


def _bytes(rows: np.ndarray) -> np.ndarray:
    return rows.reshape(-1).view(np.uint8)
