"""Parts of a matrix, and functions over them whose answers are known. Workers import this module."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dtucker.engine import Rows, cache


@dataclass(frozen=True, eq=False)
class Block:
    """Some rows of a matrix. If there is a `log`, each load adds a line to it."""

    start: int
    array: np.ndarray
    cost: int = 100_000
    log: Path | None = None

    @property
    def rows(self):
        return range(self.start, self.start + len(self.array))

    @property
    def nbytes(self):
        return self.array.nbytes

    def load(self):
        if self.log:
            with open(self.log, "a") as file:
                file.write(f"{self.start}\n")
        return self


class Bulky(Block):
    nbytes = 150 * 10**9


def pretend_resident(monkeypatch, other_memory):
    """Make the process seem to hold what is in its caches, a `Bulky` part in flight, and this much more."""
    monkeypatch.setattr(cache, "resident_memory", lambda: cache._cached_bytes() + Bulky.nbytes + other_memory())
    monkeypatch.setattr(cache, "machine_is_full", lambda: False)


def problem(count=8, height=40, width=5, **options):
    """Blocks of a matrix A, arguments U and V for `products`, and the expected ‖A‖², A V and Aᵀ U."""
    random = np.random.default_rng(0)
    matrix, left, right = (random.normal(size=size) for size in ((height, width), (height, 3), (width, 3)))
    runs = np.array_split(np.arange(height), count)
    blocks = [Block(int(run[0]), matrix[run], **options) for run in runs]
    return blocks, (Rows(0, left), right), (np.sum(matrix**2), matrix @ right, matrix.T @ left)


def products(blocks, left, right):
    square, tall, wide = 0.0, np.zeros_like(left.array), np.zeros_like(right)
    for block in blocks:
        square += np.sum(block.array**2)
        tall[block.start - left.start :][: len(block.array)] = block.array @ right
        wide += block.array.T @ left.within(block.rows).array
    return square, [Rows(left.start, tall), wide]


def check(result, expected):
    square, (tall, wide) = result
    for found, wanted in zip((square, tall.padded(len(expected[1])), wide), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-10, atol=1e-10)


def starts(blocks):
    return [block.start for block in blocks]


def process(blocks):
    return os.getpid()


def slow_process(blocks):
    """Slow enough for Dask to spread the shares over all workers."""
    time.sleep(0.1)
    return os.getpid()


def loads(log):
    """The starts of the blocks loaded since the last call."""
    lines = log.read_text().split() if log.exists() else []
    log.unlink(missing_ok=True)
    return sorted(map(int, lines))
