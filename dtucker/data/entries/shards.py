"""Shards: sorted runs of entries, each with a picklable function that loads it on any worker."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TypeVar

from dtucker.data.entries.entries import Entries
from dtucker.data.entries.hashing import digest
from dtucker.engine import Engine, ThreadEngine

SHARD_ENTRIES = 1_000_000
ONE_SHARD_ENTRIES = 50_000
TASKS_PER_WORKER = 4
ITEMS_PER_TASK = 8

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Shard:
    """An engine `Source`. Repeats of a coordinate share a shard; a slice may span several."""

    load: Callable[[], Entries]
    rows: range  # covers its positions in the first mode of the nesting
    count: int
    repeated: int
    digest: int

    @classmethod
    def describing(cls, entries: Entries, nesting: Sequence[int], load: Callable[[], Entries]) -> "Shard":
        """The shard whose `load` gives these sorted entries."""
        major = entries.indices[nesting[0]]
        rows = range(int(major[0]), int(major[-1]) + 1) if len(entries) else range(0)
        return cls(load, rows, len(entries), int(entries.repeats().sum()), digest(entries))

    @classmethod
    def holding(cls, entries: Entries, nesting: Sequence[int]) -> "Shard":
        return cls.describing(entries, nesting, Held(entries))

    @property
    def cost(self) -> int:
        return self.count


@dataclass(frozen=True, eq=False)
class Held:
    """The loader of entries that are already in memory."""

    entries: Entries

    def __call__(self) -> Entries:
        return self.entries


def changed(nesting: Sequence[int], change: Callable[[Entries], Entries], shard: Shard) -> Shard:
    """The shard with its entries changed: at once if they are in memory, and otherwise whenever they are loaded."""
    entries = change(shard.load())
    held = isinstance(shard.load, Held)
    return Shard.describing(entries, nesting, Held(entries) if held else partial(_load_changed, change, shard.load))


def _load_changed(change: Callable[[Entries], Entries], load: Callable[[], Entries]) -> Entries:
    return change(load())


def shard_count(entries: int) -> int:
    """A multiple of eight, which divides evenly among 2, 4 or 8 workers. Little data has fewer: each costs calls."""
    for count in (1, 2, 4):
        if entries <= count * ONE_SHARD_ENTRIES:
            return count
    return 8 * math.ceil(entries / (8 * SHARD_ENTRIES))


def shard_targets(entries: int, shards: int) -> list[int]:
    """The edges, from 0 to `entries`, of shards of equal size."""
    return [entries * number // shards for number in range(shards + 1)]


def between(entries: Entries, start: int, stop: int, nesting: Sequence[int]) -> Entries:
    """A slice of sorted entries, with each end moved back to the first repeat of its coordinates."""
    start, stop = (
        end if end == len(entries) else entries.search(entries[end : end + 1], nesting)[0] for end in (start, stop)
    )
    return entries[start:stop]


def cut(entries: Entries, nesting: Sequence[int]) -> tuple[Shard, ...]:
    """Cut sorted entries into shards of about equal size."""
    targets = pairwise(shard_targets(len(entries), shard_count(len(entries))))
    parts = [part for start, stop in targets if len(part := between(entries, start, stop, nesting))]
    return tuple(run_each(ThreadEngine(), partial(Shard.holding, nesting=nesting), parts))


def batched(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def in_batches(items: Sequence[Item], engine: Engine) -> list[Sequence[Item]]:
    """Group the items into a few tasks for each worker. Tasks stay small, so that an error shows early."""
    size = math.ceil(len(items) / (TASKS_PER_WORKER * engine.workers))
    return batched(items, min(max(size, 1), ITEMS_PER_TASK))


def run_each(engine: Engine, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply a function to each item, on the engine."""
    tasks = [partial(_apply, function, batch) for batch in in_batches(items, engine)]
    return [result for results in engine.run(tasks) for result in results]


def _apply(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return [function(item) for item in items]
