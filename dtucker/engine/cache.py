"""Keep the parts that fit in this process's memory, and stream the rest."""

import math
import os
import threading
import weakref
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

from dtucker.engine.interface import Source
from dtucker.engine.machine import machine_is_full, resident_memory, return_freed_memory, usable_memory
from dtucker.errors import DTuckerError

# Fractions of the process's memory limit. Parts are cached while resident memory is under the first, and evicted
# when it exceeds the second.
KEEP_BELOW, EVICT_ABOVE = 0.6, 0.7
# These bytes are always cached: evicting them would cost much time and free almost nothing.
_ALWAYS_KEPT = 2**26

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


def read_ahead(sources: Sequence[Source], load: Callable[[int], Any] | None = None) -> Generator[Any, None, None]:
    """Load the sources in order, each while the one before it is in use. `load` takes a source's place among them."""
    load = load or (lambda place: sources[place].load())
    # Only a task's own thread can wait for other tasks, as a piece of a Dask collection may have to.
    if len(sources) < 2 or any(getattr(source, "is_dask", False) for source in sources):
        yield from map(load, range(len(sources)))
    else:
        with ThreadPoolExecutor(1, "dtucker-reader") as reader:
            loading = reader.submit(load, 0)
            for place in range(1, len(sources)):
                part, loading = loading.result(), reader.submit(load, place)
                yield part
            yield loading.result()


class PartitionCache:
    """Sources, and those of their loaded parts that fit in this process's memory.

    `capacity` is the most bytes that all its caches together may hold. Eviction is last in, first out: rounds visit
    parts in a cycle, so the least recently used is the next to be needed.
    """

    def __init__(self, sources: Sequence[Source], capacity: int | None) -> None:
        self.nbytes = 0
        self._sources, self._capacity = list(sources), math.inf if capacity is None else capacity
        self._kept: dict[int, Any] = {}
        with _lock:
            _caches.add(self)

    def clear(self) -> None:
        with _lock:
            self._sources, self._kept, self.nbytes = [], {}, 0

    def parts(self, numbers: Sequence[int]) -> Generator[Any, None, None]:
        """The parts in order."""
        missing = [number for number in numbers if number not in self._kept]
        loads = read_ahead([self._sources[number] for number in missing], lambda place: self._load(missing[place]))
        with closing(loads):
            for number in numbers:
                yield next(loads) if number in missing else self._part(number)

    def evict_newest(self) -> None:
        """Drop the part that was cached last. The caller holds the lock."""
        self.nbytes -= _size(self._kept.popitem()[1])

    def relieve(self) -> None:
        """Evict parts if the process is short of memory."""
        if self.nbytes > _ALWAYS_KEPT and (resident := resident_memory()) > EVICT_ABOVE * usable_memory():
            _evict(resident - KEEP_BELOW * usable_memory())

    def _part(self, number: int) -> Any:
        self.relieve()  # Memory is checked during a round, so that the round's own arrays are counted.
        try:
            return self._kept[number]
        except KeyError:
            return self._load(number)

    def _load(self, number: int) -> Any:
        part = self._sources[number].load()
        with _lock:
            if self._sources and number not in self._kept and self._has_room(_size(part)):
                self._kept[number] = part
                self.nbytes += _size(part)
        return part

    def _has_room(self, size: int) -> bool:
        total = _cached_bytes() + size
        if not size or total <= min(self._capacity, _ALWAYS_KEPT):
            return True
        return total <= self._capacity and resident_memory() <= KEEP_BELOW * usable_memory() and not machine_is_full()


def relieve_caches() -> None:
    """For work between rounds, which may need the memory of parts that can be loaded again."""
    with _lock:
        for cache in list(_caches):
            cache.relieve()


def _cached_bytes() -> int:
    with _lock:
        return sum(cache.nbytes for cache in _caches)


def _evict(excess: float) -> None:
    """Free `excess` bytes, from the largest caches first."""
    with _lock:
        goal = max(_cached_bytes() - excess, _ALWAYS_KEPT)
        while _cached_bytes() > goal:
            max(_caches, key=lambda cache: cache.nbytes).evict_newest()
    return_freed_memory()


def _size(part: Any) -> int:
    return getattr(part, "nbytes", 0)
