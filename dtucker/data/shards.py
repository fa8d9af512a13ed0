"""Shards: sorted runs of entries, each with a recipe by which any worker can load it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from dtucker.data.entries import Entries
from dtucker.data.hashing import digest
from dtucker.engine import Engine

SHARD_ENTRIES = 1_000_000
ONE_SHARD_ENTRIES = 50_000
TASKS_PER_WORKER = 4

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
    """The recipe for entries that are already in memory."""

    entries: Entries

    def __call__(self) -> Entries:
        return self.entries


def shard_count(entries: int) -> int:
    """One for little data; otherwise a multiple of eight, which deals evenly to 2, 4 or 8 workers."""
    return 1 if entries <= ONE_SHARD_ENTRIES else 8 * math.ceil(entries / (8 * SHARD_ENTRIES))


def cut(entries: Entries, nesting: Sequence[int]) -> tuple[Shard, ...]:
    """Cut sorted entries into shards of about equal size."""
    repeats = entries.repeats()
    targets = np.linspace(0, len(entries), shard_count(len(entries)), endpoint=False).astype(int)
    starts = {int(target - np.argmin(repeats[target::-1])) if repeats[target] else target for target in targets}
    bounds = pairwise([*sorted(starts), len(entries)])
    return tuple(Shard.holding(entries[start:stop], nesting) for start, stop in bounds)


def run_each(engine: Engine | None, function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
    """Apply a function to each item, in a few tasks per worker, or here and now if there is no engine."""
    if engine is None:
        return _apply(function, items)
    size = max(1, math.ceil(len(items) / (TASKS_PER_WORKER * max(engine.workers, 1))))
    tasks = [partial(_apply, function, items[start : start + size]) for start in range(0, len(items), size)]
    return [result for results in engine.run(tasks) for result in results]


def _apply(function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
    return [function(item) for item in items]
