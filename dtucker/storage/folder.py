"""Checksummed Zarr arrays in a folder that the driver and the workers share.

Here an array is one chunk, perhaps compressed. Chunks are read as plain files, because Zarr reads a missing chunk as
zeros, and because its extra copies would slow a streamed pass.
"""

import json
import math
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NoReturn, NotRequired, TypedDict

import google_crc32c
import numpy as np

from dtucker.errors import DTuckerError
from dtucker.storage.location import Location

METADATA = "zarr.json"

# Zstandard packs tighter, but can slow a streamed pass by over a fifth: see benchmarks/stores.py.
_BLOSC = {"cname": "lz4", "clevel": 5, "blocksize": 0}
# In bytes. A smaller chunk takes a block of the disk anyway, and Blosc refuses 2 GiB.
_COMPRESSIBLE = range(4097, 2**30)


class ArrayRecord(TypedDict):
    """All that is needed to read an array and to know that it is intact."""

    dtype: str
    shape: list[int]
    crc32c: int  # of the chunk as it is stored, so that a damaged one never reaches the decoder
    codec: NotRequired[Literal["blosc"]]
    stored_bytes: NotRequired[int]


def group_metadata(attributes: dict[str, Any]) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}).encode()


def _blosc() -> Any:
    from numcodecs import Blosc  # slow to import, and small data never needs it

    return Blosc(shuffle=Blosc.SHUFFLE, **_BLOSC)


def _halved(flat: np.ndarray) -> np.ndarray | None:
    """The compressed bytes, or None if they save too little to be worth decoding in every pass."""
    if flat.nbytes not in _COMPRESSIBLE:
        return None
    packed = np.frombuffer(_blosc().encode(flat), np.uint8)
    return packed if 2 * len(packed) <= flat.nbytes else None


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

    def write_array(
        self, name: str, array: np.ndarray, *, dimensions: Sequence[str] | None = None, compress: bool = False
    ) -> ArrayRecord:
        """Store the array. With `compress`, which release 1 cannot read, it is compressed if that halves it."""
        array = np.asarray(array)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"Only numbers can be stored, and {name} holds {array.dtype}.")
        flat = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1)
        packed = _halved(flat) if compress else None
        content = flat.view(np.uint8) if packed is None else packed
        record: ArrayRecord = {
            "dtype": array.dtype.name,
            "shape": list(array.shape),
            "crc32c": google_crc32c.value(content),
        }
        codecs: list[dict[str, Any]] = []
        if packed is not None:
            record["codec"], record["stored_bytes"] = "blosc", len(packed)
            codecs.append(
                {"name": "blosc", "configuration": _BLOSC | {"shuffle": "shuffle", "typesize": flat.itemsize}}
            )
        self.write_metadata(name, array.shape, array.dtype, array.shape, codecs, dimensions)
        self.chunk(name, array.ndim).write(content.data)
        return record

    def write_metadata(
        self,
        name: str,
        shape: Sequence[int],
        dtype: np.dtype,
        chunk_shape: Sequence[int],
        compressors: Sequence[dict[str, Any]] = (),
        dimensions: Sequence[str] | None = None,
    ) -> None:
        """What Zarr needs to read an array.

        xarray wants a dimension to have one length in a group and all groups above it. So unless `dimensions` are
        given, they are named after the array's whole path.
        """
        metadata = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": shape,
            "data_type": dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(size, 1) for size in chunk_shape]}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": dtype.type(0).item(),
            "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}, *compressors],
            "dimension_names": list(dimensions or (f"{name.replace('/', '.')}.{axis}" for axis in range(len(shape)))),
        }
        (self / name / METADATA).write(json.dumps(metadata).encode(), durable=False)

    def read_array(self, name: str, record: ArrayRecord) -> np.ndarray:
        chunk = self.chunk(name, len(record["shape"]))
        dtype = np.dtype(record["dtype"]).newbyteorder("<")
        expected = record.get("stored_bytes", dtype.itemsize * math.prod(record["shape"]))
        content = chunk.read()
        if content is None:
            self.check_visible()
            self.damaged(chunk, "is missing")
        if len(content) != expected:
            state = "truncated" if len(content) < expected else "altered"
            self.damaged(chunk, f"is {state}: it has {len(content):,} bytes instead of {expected:,}")
        if google_crc32c.value(content) != record["crc32c"]:
            self.damaged(chunk, "has been altered: its checksum does not match")
        if "codec" not in record:
            return content.view(dtype).reshape(record["shape"])
        array = np.empty(record["shape"], dtype)  # the decoder's own buffer would be read-only
        _blosc().decode(content, out=array)
        return array

    def chunk(self, name: str, dimensions: int, number: int = 0) -> Location:
        """Only the first axis is ever divided."""
        return self / name / ".".join(["c", str(number), *"0" * dimensions][: 1 + dimensions])

    def damaged(self, chunk: Location, problem: str) -> NoReturn:
        name = chunk.url.removeprefix(f"{self.root}/")
        raise DTuckerError(
            f"{self.root} is damaged: the chunk {name} {problem}. Restore it from a copy, or write it again."
        )
