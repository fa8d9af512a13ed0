"""Hold out entries by a seeded hash of their coordinates, so that the sharding plays no part."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dtucker.data.entries import Entries
from dtucker.data.hashing import HASHES, hash_rows
from dtucker.data.shards import Shard, run_each
from dtucker.engine import Engine
from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array


@dataclass(frozen=True)
class Side:
    """The recipe for one side of a split. Entries whose hash is at most `limit` are held out."""

    whole: Callable[[], Entries]
    salt: str
    limit: int
    held_out: bool

    def __call__(self) -> Entries:
        return self.select(self.whole())

    def select(self, entries: Entries) -> Entries:
        return entries[(hash_rows(entries.indices, self.salt) <= np.uint64(self.limit)) == self.held_out]


def split_shards(
    shards: Sequence[Shard], nesting: Sequence[int], fraction: float, seed: int, engine: Engine | None
) -> tuple[list[Shard], list[Shard]]:
    """The kept and the held-out side of each shard, as recipes that filter it on loading."""
    total = sum(shard.count for shard in shards)
    if total - sum(shard.repeated for shard in shards) < 2:
        raise DTuckerError("Cannot split entries that all have the same coordinates. Give more data.")
    # The count in the salt makes a split of a split independent, also with the same seed.
    salt = f"split {seed} {total}"
    wanted = min(max(round(fraction * total), 1), total - 1)
    limit = _find_limit(shards, salt, wanted, total, engine)
    sides = run_each(engine, partial(_sides, nesting, salt, limit), shards)
    return [kept for kept, _ in sides], [held_out for _, held_out in sides]


def _find_limit(shards: Sequence[Shard], salt: str, wanted: int, total: int, engine: Engine | None) -> int:
    """The hash at or below which the number of entries is nearest to `wanted`, leaving some on each side.

    Hashes are uniform, so only those in a narrow window around the expected limit need to be gathered.
    """
    margin = 4 * math.isqrt(total) + 16  # eight standard deviations; repeats can call for more
    while True:
        low, high = (min(max((wanted + sign * margin) * HASHES // total, 0), HASHES - 1) for sign in (-1, 1))
        below, hashes, counts = zip(*run_each(engine, partial(_window, salt, low, high), shards), strict=True)
        candidates = np.concatenate(hashes)
        order = np.argsort(candidates)
        reached = sum(below) + np.cumsum(np.concatenate(counts)[order])
        usable = reached[reached < total]
        if len(usable) and (low == 0 or reached[0] <= wanted) and reached[-1] >= wanted:
            return int(candidates[order[np.argmin(np.abs(usable - wanted))]])
        margin *= 8


def _window(salt: str, low: int, high: int, shard: Shard) -> tuple[int, Array, Array]:
    hashes = hash_rows(shard.load().indices, salt)
    below = hashes < np.uint64(low)
    return int(below.sum()), *np.unique(hashes[~below & (hashes <= np.uint64(high))], return_counts=True)


def _sides(nesting: Sequence[int], salt: str, limit: int, shard: Shard) -> list[Shard]:
    entries = shard.load()
    sides = [Side(shard.load, salt, limit, held_out) for held_out in (False, True)]
    return [Shard.describing(side.select(entries), nesting, side) for side in sides]
