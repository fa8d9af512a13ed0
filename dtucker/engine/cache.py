"""Keep the parts that fit in this process's memory, and stream the rest."""

import math
import os
import threading
import weakref
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from dtucker.engine.interface import Source
from dtucker.engine.machine import machine_is_full, resident_memory, return_freed_memory
from dtucker.errors import DTuckerError

# Fractions of the process's memory limit. Parts are cached while resident memory is under the first, and evicted
# when it exceeds the second, because Dask pauses a worker at 80%.
KEEP_BELOW, EVICT_ABOVE = 0.6, 0.7
# This fraction is always cached: evicting it would cost much time and free almost nothing.
_ALWAYS_KEPT = 0.02

_lock = threading.RLock()
_caches: "weakref.WeakSet[PartitionCache]" = weakref.WeakSet()


def cache_setting() -> int | None:
    """The bytes of parts that the user lets each process keep, or None if DTUCKER_CACHE is not set."""
    text = os.environ.get("DTUCKER_CACHE", "").strip()
    if not text:
        return None
    from dask.utils import parse_bytes

    try:
        size = parse_bytes(text)
    except (ValueError, OverflowError):
        size = -1
    if size < 0:
        raise DTuckerError(f"DTUCKER_CACHE={text!r} is not a size. Give one such as 500MB, 4GiB or 0.")
    return size


class PartitionCache:
    """Numbered sources, and those of their loaded parts that fit in memory.

    `memory` is the process's limit, and `capacity` the most bytes that all its caches together may hold. Eviction is
    last in, first out: rounds visit parts in a cycle, so the least recently used is the next to be needed.
    """

    def __init__(self, memory: int, capacity: int | None) -> None:
        self.sources: dict[int, Source] = {}
        self.nbytes = 0
        self._memory, self._capacity = memory, math.inf if capacity is None else capacity
        self._kept: dict[int, Any] = {}
        with _lock:
            _caches.add(self)

    def assign(self, sources: Mapping[int, Source]) -> None:
        """Replace the sources. Cached parts whose numbers remain are kept."""
        with _lock:
            self.sources = dict(sources)
            self._kept = {number: part for number, part in self._kept.items() if number in sources}
            self.nbytes = sum(map(_size, self._kept.values()))

    def parts(self, numbers: Sequence[int]) -> Generator[Any, None, None]:
        """The parts in order. The next uncached part is prefetched while one is in use."""
        missing = [number for number in numbers if number not in self._kept]
        if not missing:
            yield from map(self._part, numbers)
            return
        with ThreadPoolExecutor(1, "dtucker-reader") as reader:
            loads = ((number, reader.submit(self._load, number)) for number in missing)
            next_number, loading = next(loads)
            for number in numbers:
                if number != next_number:
                    yield self._part(number)
                    continue
                part, (next_number, loading) = loading.result(), next(loads, (next_number, loading))
                yield part

    def evict_newest(self) -> None:
        """Drop the part that was cached last. The caller holds the lock."""
        self.nbytes -= _size(self._kept.popitem()[1])

    def relieve(self) -> None:
        """Evict parts if the process is short of memory."""
        floor = _ALWAYS_KEPT * self._memory
        if self.nbytes > floor and (resident := resident_memory()) > EVICT_ABOVE * self._memory:
            _evict(resident - KEEP_BELOW * self._memory, floor)

    def _part(self, number: int) -> Any:
        self.relieve()  # Memory is checked during a round, so that the round's own arrays are counted.
        try:
            return self._kept[number]
        except KeyError:
            return self._load(number)

    def _load(self, number: int) -> Any:
        part = self.sources[number].load()
        with _lock:
            if number in self.sources and number not in self._kept and self._has_room(_size(part)):
                self._kept[number] = part
                self.nbytes += _size(part)
        return part

    def _has_room(self, size: int) -> bool:
        total = _cached_bytes() + size
        if not size or total <= min(self._capacity, _ALWAYS_KEPT * self._memory):
            return True
        return total <= self._capacity and resident_memory() <= KEEP_BELOW * self._memory and not machine_is_full()


def relieve_caches() -> None:
    """For work between rounds, which would otherwise leave a worker paused with parts that it could load again."""
    with _lock:
        for cache in list(_caches):
            cache.relieve()


def _cached_bytes() -> int:
    with _lock:
        return sum(cache.nbytes for cache in _caches)


def _evict(excess: float, floor: float) -> None:
    """Free `excess` bytes, from the largest caches first, but keep about `floor` bytes."""
    with _lock:
        goal = max(_cached_bytes() - excess, floor)
        while _cached_bytes() > goal:
            max(_caches, key=lambda cache: cache.nbytes).evict_newest()
    return_freed_memory()


def _size(part: Any) -> int:
    return getattr(part, "nbytes", 0)
