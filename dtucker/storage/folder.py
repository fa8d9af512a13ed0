"""Checksummed Zarr arrays in a folder that the driver and the workers share.

Each array is one uncompressed chunk. Chunks are read as plain files, because Zarr reads a missing chunk as
zeros, and because its extra copies would slow a streamed pass.
"""

import json
import math
import socket
from dataclasses import dataclass
from typing import Any, NoReturn, TypedDict

import google_crc32c
import numpy as np

from dtucker.errors import DTuckerError
from dtucker.storage.location import Location

METADATA = "zarr.json"


class ArrayRecord(TypedDict):
    """All that is needed to read an array and to know that it is intact."""

    dtype: str
    shape: list[int]
    crc32c: int


def group_metadata(attributes: dict[str, Any]) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}).encode()


@dataclass(frozen=True)
class Folder:
    """One generation of an output: the Zarr group `name` within `root`."""

    root: Location
    name: str

    def __truediv__(self, name: str) -> Location:
        return self.root / self.name / name

    def create_group(self, name: str = "") -> None:
        (self / f"{name}/{METADATA}".lstrip("/")).write(group_metadata({}))

    def is_visible(self) -> bool:
        return (self / METADATA).exists()

    def check_visible(self) -> None:
        """Refuse to go on if this process does not see the folder that the driver made or opened."""
        if self.is_visible():
            return
        if (self.root / METADATA).exists():
            raise DTuckerError(f"{self.root} was replaced or damaged while in use. Open or write it again.")
        raise DTuckerError(
            f"{self.root} cannot be seen from host {socket.gethostname()}. Unless it has been deleted, "
            "put it on a file system that the driver and all workers share, or at a URL such as "
            "s3://bucket/name."
        )

    def write_array(self, name: str, array: np.ndarray) -> ArrayRecord:
        array = np.asarray(array)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"Only numbers can be stored, and {name} holds {array.dtype}.")
        content = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
        metadata = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": array.shape,
            "data_type": array.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(size, 1) for size in array.shape]}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": array.dtype.type(0).item(),
            "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
        }
        (self / name / METADATA).write(json.dumps(metadata).encode(), durable=False)
        self._chunk(name, array.ndim).write(content.data)
        return {"dtype": array.dtype.name, "shape": list(array.shape), "crc32c": google_crc32c.value(content)}

    def read_array(self, name: str, record: ArrayRecord) -> np.ndarray:
        chunk = self._chunk(name, len(record["shape"]))
        dtype = np.dtype(record["dtype"]).newbyteorder("<")
        expected = dtype.itemsize * math.prod(record["shape"])
        content = chunk.read()
        if content is None:
            self.check_visible()
            self._damaged(chunk, "is missing")
        if len(content) != expected:
            state = "truncated" if len(content) < expected else "altered"
            self._damaged(chunk, f"is {state}: it has {len(content):,} bytes instead of {expected:,}")
        if google_crc32c.value(content) != record["crc32c"]:
            self._damaged(chunk, "has been altered: its checksum does not match")
        return content.view(dtype).reshape(record["shape"])

    def _chunk(self, name: str, dimensions: int) -> Location:
        return self / name / ("c" + ".0" * dimensions)

    def _damaged(self, chunk: Location, problem: str) -> NoReturn:
        name = chunk.url.removeprefix(f"{self.root}/")
        raise DTuckerError(
            f"{self.root} is damaged: the chunk {name} {problem}. Restore it from a copy, or write it again."
        )
