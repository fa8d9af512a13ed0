"""Keep the parts that fit in this process's memory, and stream the rest."""

import os
import threading
import weakref
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from dtucker.engine.interface import Source
from dtucker.errors import DTuckerError

# Dask spills at 70% of a worker's limit and pauses it at 80%. The gap is for the interpreter, the parts
# in flight and a round's arrays.
CACHE_FRACTION = 0.4

_lock = threading.Lock()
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


def cache_budget(memory: int, setting: int | None) -> int:
    """The bytes of parts that a process with this much memory keeps."""
    return int(CACHE_FRACTION * memory) if setting is None else setting


class Shelf:
    """Numbered sources, and those of their parts that have been loaded and found room.

    All shelves of a process draw on one budget. Parts that come first stay: rounds visit them in a cycle,
    so dropping the least recently used would drop each just before it is needed.
    """

    def __init__(self, budget: int) -> None:
        self.sources: dict[int, Source] = {}
        self.nbytes = 0
        self._budget = budget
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
        kept = {number: self._kept[number] for number in numbers if number in self._kept}
        missing = [(number, self.sources[number]) for number in numbers if number not in kept]
        if not missing:
            yield from kept.values()
            return
        with ThreadPoolExecutor(1, "dtucker-reader") as reader:
            loads = (reader.submit(self._load, *pair) for pair in missing)
            ahead = next(loads)
            for number in numbers:
                if number in kept:
                    yield kept[number]
                else:
                    part, ahead = ahead.result(), next(loads, ahead)
                    yield part

    def _load(self, number: int, source: Source) -> Any:
        part = source.load()
        with _lock:
            room = self._budget - sum(shelf.nbytes for shelf in _shelves)
            if _size(part) <= max(room, 0) and number in self.sources and number not in self._kept:
                self._kept[number] = part
                self.nbytes += _size(part)
        return part


def _size(part: Any) -> int:
    return getattr(part, "nbytes", 0)
