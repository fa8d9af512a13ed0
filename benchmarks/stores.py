"""What compressing a store's columns saves on disk, and what it costs a streamed pass, on synthetic ratings.

Every candidate reads a file, checks its CRC-32C and decodes it into a new array, as a store does. Stores use the
second. Blosc shuffles bytes.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, Zstd

import dtucker
from benchmarks.harness import print_table, run_sections
from benchmarks.problems import ratings_stand_in
from benchmarks.scale import LOW_RANK, pass_nanoseconds
from dtucker.data.entries.entries import Entries

ROUNDS = 7
LZ4 = Blosc("lz4", 5, Blosc.SHUFFLE)
# Each with the factor by which a column must shrink to be compressed.
CANDIDATES = {
    "uncompressed": (None, 0),
    "Blosc LZ4, where it halves a column": (LZ4, 2),
    "Blosc LZ4, all": (LZ4, 0),
    "Blosc Zstandard, where it halves a column": (Blosc("zstd", 1, Blosc.SHUFFLE), 2),
    "Zstandard, where it halves a column": (Zstd(1), 2),
}


@dataclass(frozen=True)
class Column:
    path: Path
    codec: Any
    dtype: np.dtype
    count: int

    @classmethod
    def written(cls, path: Path, array: np.ndarray, codec: Any, factor: int) -> "Column":
        content = codec.encode(array) if codec else None
        shrinks = content is not None and factor * len(content) <= array.nbytes
        path.write_bytes(content if shrinks else array.tobytes())
        return cls(path, codec if shrinks else None, array.dtype, len(array))

    def read(self) -> np.ndarray:
        content = np.fromfile(self.path, np.uint8)
        google_crc32c.value(content)
        if self.codec is None:
            return content.view(self.dtype)
        self.codec.decode(content, array := np.empty(self.count, self.dtype))
        return array


@dataclass(frozen=True)
class Loader:
    columns: list[Column]

    def __call__(self) -> Entries:
        return Entries.from_columns([column.read() for column in self.columns], len(self.columns) - 1)


def encoded(data: dtucker.Observations, folder: Path, codec: Any, factor: int) -> dtucker.Observations:
    folder.mkdir()
    shards = []
    for number, shard in enumerate(data.shards):
        arrays = enumerate(shard.load().columns)
        columns = [Column.written(folder / f"{number}.{place}", array, codec, factor) for place, array in arrays]
        shards.append(replace(shard, load=Loader(columns)))
    return replace(data, shards=tuple(shards))


def _rows(data: dtucker.Observations, root: Path) -> Iterator[list[Any]]:
    stores = [encoded(data, root / name, *candidate) for name, candidate in CANDIDATES.items()]
    # Candidates take turns, so that a slow spell of the machine does not fall on one of them.
    rounds = [
        [[pass_nanoseconds(store, rank, "0") for rank in (LOW_RANK, (10, 10, 10))] for store in stores]
        for _ in range(ROUNDS)
    ]
    times = np.array(rounds)
    medians = np.median(times, axis=0), np.median(times / times[:, :1], axis=0)
    for name, (low, high), (low_ratio, high_ratio) in zip(CANDIDATES, *medians, strict=True):
        size = sum(file.stat().st_size for file in (root / name).iterdir())
        yield [name, size / len(data), low, low_ratio, high, high_ratio]


def _compare(halves: bool) -> None:
    problem = ratings_stand_in()
    if halves:
        problem = replace(problem, values=np.clip(np.round(2 * problem.values) / 2, 0.5, 5))
    with tempfile.TemporaryDirectory() as folder:
        header = ["columns", "bytes per entry", "ns, rank (4, 4, 2)", "ratio", "ns, rank (10, 10, 10)", "ratio"]
        print_table(header, _rows(problem.train(), Path(folder)))


def precise() -> None:
    """A streamed gradient pass over 8 million synthetic ratings in full precision, on threads"""
    _compare(halves=False)


def stars() -> None:
    """A streamed gradient pass over 8 million synthetic ratings in half stars, on threads"""
    _compare(halves=True)


if __name__ == "__main__":
    run_sections(precise, stars)
