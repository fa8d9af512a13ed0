"""Hold out entries by a seeded hash of their coordinates, so that the split does not depend on the shards."""

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real

import numpy as np

from dtucker.data.entries.entries import Entries
from dtucker.data.entries.hashing import HASHES, hash_rows
from dtucker.data.entries.shards import Held, Shard, changed, run_each
from dtucker.engine import Engine
from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array


@dataclass(frozen=True)
class SplitHash:
    """Hashes each entry's coordinates, except that of the mode `ignored`, so that its fibres stay whole."""

    salt: str
    ignored: int | None

    def __call__(self, entries: Entries) -> Array:
        return hash_rows([index for mode, index in enumerate(entries.indices) if mode != self.ignored], self.salt)


@dataclass(frozen=True)
class SplitFilter:
    """The loader of one side of a split. Entries whose hash is at most `limit` are held out."""

    load: Callable[[], Entries]
    split_hash: SplitHash
    limit: np.uint64
    held_out: bool

    def __call__(self) -> Entries:
        entries, mask = self.with_mask()
        return entries[mask]

    def with_mask(self) -> tuple[Entries, Array]:
        """The stored entries, and which of them are on this side. A split of a split then copies only once."""
        entries, outer = self.load.with_mask() if isinstance(self.load, SplitFilter) else (self.load(), None)
        hashes = self.split_hash(entries)
        mask = hashes <= self.limit if self.held_out else hashes > self.limit
        return entries, mask if outer is None else mask & outer


def split_shards(
    shards: Sequence[Shard], nesting: Sequence[int], fraction: float, seed: int, ignored: int | None, engine: Engine
) -> tuple[tuple[Shard, ...], tuple[Shard, ...]]:
    """The kept and the held-out side of each shard. Those of a stored shard filter it on loading."""
    if not isinstance(fraction, Real) or not 0 < fraction < 1:
        raise DTuckerError(f"The fraction to hold out must lie between 0 and 1, not {fraction!r}.")
    if not isinstance(seed, Integral):
        raise DTuckerError(f"The seed must be an integer, not {seed!r}.")
    total = sum(shard.count for shard in shards)
    # The count in the salt makes a split of a split independent, also with the same seed.
    split_hash = SplitHash(f"split {int(seed)} {total}", ignored)
    wanted = max(min(round(fraction * total), total - 1), 1)
    limit = _find_limit(shards, split_hash, wanted, total, engine)
    sides = run_each(engine, partial(_sides, nesting, split_hash, limit), shards)
    return tuple(kept for kept, _ in sides if kept.count), tuple(held for _, held in sides if held.count)


def select_shards(
    shards: Sequence[Shard], nesting: Sequence[int], choose: Callable[[Entries], Array], engine: Engine
) -> tuple[tuple[Shard, ...], tuple[Shard, ...]]:
    """As `split_shards`, by a rule that is too costly to apply at every load. Its result is kept as packed bits."""
    sides = run_each(engine, partial(_chosen_sides, nesting, choose), shards)
    return tuple(kept for kept, _ in sides if kept.count), tuple(held for _, held in sides if held.count)


def _chosen_sides(nesting: Sequence[int], choose: Callable[[Entries], Array], shard: Shard) -> list[Shard]:
    packed = zlib.compress(np.packbits(choose(shard.load())).tobytes(), 1)
    return [changed(nesting, partial(_masked, packed, side), shard) for side in (False, True)]


def _masked(packed: bytes, side: bool, entries: Entries) -> Entries:
    return entries[np.unpackbits(np.frombuffer(zlib.decompress(packed), np.uint8), count=len(entries)) == side]


def _find_limit(shards: Sequence[Shard], split_hash: SplitHash, wanted: int, total: int, engine: Engine) -> np.uint64:
    """The hash at or below which the number of entries is nearest to `wanted`, leaving some on each side.

    Hashes are uniform, so only those in a narrow window around the expected limit need to be gathered.
    """
    margin = 4 * math.isqrt(total) + 16  # eight standard deviations; repeats and fibres can call for more
    while True:
        low, high = (min(max((wanted + sign * margin) * HASHES // total, 0), HASHES - 1) for sign in (-1, 1))
        windows = run_each(engine, partial(_window, split_hash, low, high), shards)
        below, hashes, counts = zip(*windows, strict=True)
        candidates, which = np.unique(np.concatenate(hashes), return_inverse=True)
        reached = sum(below) + np.cumsum(np.bincount(which, np.concatenate(counts)))
        usable = reached[reached < total]
        if len(usable) and (low == 0 or reached[0] <= wanted) and reached[-1] >= wanted:
            return candidates[np.argmin(np.abs(usable - wanted))]
        if margin >= total:
            what = "have the same coordinates" if split_hash.ignored is None else "lie in one fibre"
            raise DTuckerError(f"Cannot split entries that all {what}. Give more data.")
        margin *= 8


def _window(split_hash: SplitHash, low: int, high: int, shard: Shard) -> tuple[int, Array, Array]:
    hashes = split_hash(shard.load())
    below = hashes < np.uint64(low)
    within = hashes[~below & (hashes <= np.uint64(high))]
    return int(np.count_nonzero(below)), *np.unique(within, return_counts=True)


def _sides(nesting: Sequence[int], split_hash: SplitHash, limit: np.uint64, shard: Shard) -> tuple[Shard, Shard]:
    entries = shard.load()
    held = split_hash(entries) <= limit

    def side(held_out: bool) -> Shard:
        selected = entries[held if held_out else ~held]
        if isinstance(shard.load, Held):
            return Shard.holding(selected, nesting)
        return Shard.describing(selected, nesting, SplitFilter(shard.load, split_hash, limit, held_out))

    return side(False), side(True)
