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

# Shares of the process's limit. Parts are kept while its resident memory is under the first, and given up
# when a round takes it over the second, because Dask pauses a worker at 80%.
KEEP_BELOW, SHED_ABOVE = 0.6, 0.7
# Streaming this little would cost much time and free next to nothing.
_ALWAYS_KEPT = 0.02

_lock = threading.RLock()
_shelves: "weakref.WeakSet[Shelf]" = weakref.WeakSet()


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


class Shelf:
    """Numbered sources, and those of their parts that have been loaded and found room.

    `memory` is the process's limit, and `cache` the most that all its shelves together may hold. Parts that
    come first stay: rounds visit them in a cycle, so the least recently used is the next to be needed.
    """

    def __init__(self, memory: int, cache: int | None) -> None:
        self.sources: dict[int, Source] = {}
        self.nbytes = 0
        self._memory, self._cache = memory, math.inf if cache is None else cache
        self._kept: dict[int, Any] = {}
        with _lock:
            _shelves.add(self)

    def assign(self, sources: Mapping[int, Source]) -> None:
        """Take charge of these sources alone. Parts that are still wanted are not loaded again."""
        with _lock:
            self.sources = dict(sources)
            self._kept = {number: part for number, part in self._kept.items() if number in sources}
            self.nbytes = sum(map(_size, self._kept.values()))

    def parts(self, numbers: Sequence[int]) -> Generator[Any, None, None]:
        """The parts in order. While one is in use, the next that is not kept is being read."""
        missing = [number for number in numbers if number not in self._kept]
        if not missing:
            yield from map(self._part, numbers)
            return
        with ThreadPoolExecutor(1, "dtucker-reader") as reader:
            loads = ((number, reader.submit(self._load, number)) for number in missing)
            coming, ahead = next(loads)
            for number in numbers:
                if number != coming:
                    yield self._part(number)
                    continue
                part, (coming, ahead) = ahead.result(), next(loads, (coming, ahead))
                yield part

    def _part(self, number: int) -> Any:
        # This is the moment to look: the round's own arrays are in memory.
        floor = _ALWAYS_KEPT * self._memory
        if self.nbytes > floor and (resident := resident_memory()) > SHED_ABOVE * self._memory:
            _shed(resident - KEEP_BELOW * self._memory, floor)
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
        total = _all_kept() + size
        if not size or total <= min(self._cache, _ALWAYS_KEPT * self._memory):
            return True
        return total <= self._cache and resident_memory() <= KEEP_BELOW * self._memory and not machine_is_full()


def _all_kept() -> int:
    with _lock:
        return sum(shelf.nbytes for shelf in _shelves)


def _shed(excess: float, floor: float) -> None:
    """Give up the parts that were kept last, from the fullest shelves."""
    with _lock:
        goal = max(_all_kept() - excess, floor)
        while _all_kept() > goal:
            fullest = max(_shelves, key=lambda shelf: shelf.nbytes)
            fullest.nbytes -= _size(fullest._kept.popitem()[1])
    return_freed_memory()


def _size(part: Any) -> int:
    return getattr(part, "nbytes", 0)
