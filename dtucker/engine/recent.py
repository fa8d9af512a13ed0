"""Shards and tiles that this process has used lately. Each task brings its own model, so they go by content."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from dtucker.engine.cache import relieve_caches
from dtucker.engine.tall import fetched

Value = TypeVar("Value")

_MOST_BYTES = 2**28


class Recent:
    """Values are tuples of arrays, which nobody may change. Those that were used longest ago go first."""

    def __init__(self, most_bytes: int) -> None:
        self._room = most_bytes
        self._values: OrderedDict[Hashable, Any] = OrderedDict()
        self._busy: set[Hashable] = set()
        self._change = threading.Condition()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """If another thread is making the value, this waits for it."""
        with self._change:
            self._change.wait_for(lambda: key not in self._busy)
            if key in self._values:
                self._values.move_to_end(key)
                return self._values[key]
            self._busy.add(key)
        try:
            value = make()
            with self._change:
                self._values[key] = value
                self._room -= _bytes(value)
                while self._room < 0:
                    self._room += _bytes(self._values.popitem(last=False)[1])
            relieve_caches()
            return value
        finally:
            with self._change:
                self._busy.remove(key)
                self._change.notify_all()

    def idle_first(self, items: Mapping[Any, Value]) -> Iterator[Value]:
        """All the items, but those that no thread is making before the others, so that threads share the work."""
        left = dict(items)
        while left:
            yield left.pop(next((key for key in left if key not in self._busy), next(iter(left))))


RECENT = Recent(_MOST_BYTES)


def content_key(*parts: Any) -> bytes:
    """For arrays, lists and tuples of them, and things whose `repr` says all."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part := fetched(part), np.ndarray):
            digest.update(repr((part.shape, part.dtype)).encode() + part.tobytes())
        else:
            digest.update(content_key(*part) if isinstance(part, list | tuple) else repr(part).encode())
    return digest.digest()


def _bytes(arrays: Any) -> int:
    return sum(array.nbytes for array in arrays)
