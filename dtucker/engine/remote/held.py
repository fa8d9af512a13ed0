"""A share of the parts as a task's result, so that Dask accounts for it, moves it, spills it and makes it again."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import cloudpickle

from dtucker.engine.cache import cache_setting, read_ahead
from dtucker.engine.interface import Rows, Source
from dtucker.engine.machine import machine_is_full
from dtucker.engine.remote.arguments import Call
from dtucker.engine.remote.tasks import Done
from dtucker.engine.shares import with_rows


@dataclass(frozen=True)
class HeldShare:
    """The first parts in memory, and the sources of the others, which each round reads again."""

    parts: Sequence[Any]
    streamed: Sequence[Source]
    nbytes: int


class Room(NamedTuple):
    """The bytes of parts that a worker may hold, and one share's `fraction` of them."""

    by_limit: float
    by_setting: int | None
    fraction: float


def hold_share(sources: Sequence[Source], room: Room) -> HeldShare:
    setting = cache_setting() if room.by_setting is None else room.by_setting
    most = min(room.by_limit, math.inf if setting is None else setting) * room.fraction
    parts: list[Any] = []
    size = 0
    for source in sources if most > 0 else ():
        part = source.load()
        # Workers may have no limits, or limits that add up to more than their machine has.
        if size + getattr(part, "nbytes", 0) > most or (size and machine_is_full()):
            break
        parts.append(part)
        size += getattr(part, "nbytes", 0)
    streamed = sources[len(parts) :]
    # A source may hold its entries.
    return HeldShare(parts, streamed, size + len(cloudpickle.dumps(streamed)))


@dataclass(frozen=True)
class RowsAt:
    """Among a round's arguments, stands for one of those that are cut for each share."""

    number: int


def run_share(share: Done, call: Call, rows: Sequence[Rows]) -> Any:
    function, arguments = call.unpacked()
    arguments = with_rows(arguments, lambda place: rows[place.number], RowsAt)

    def parts() -> Any:
        yield from share.value.parts
        yield from read_ahead(share.value.streamed)

    with closing(parts()) as each:
        return function(each, *arguments)
