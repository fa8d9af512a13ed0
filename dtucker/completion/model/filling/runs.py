"""`max_gap`: the runs of gaps in a source that are too long to fill."""

import datetime
import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from dtucker.completion.neighbors.known import MOST_CELLS, KnownEntries
from dtucker.data import labels as labeling
from dtucker.data.bins import Bins
from dtucker.data.modes import Mode, mode_number
from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array

_OPTION = "max_gap= (--max-gap)"
# A mean month, and by how much a stretch of the calendar may exceed that many.
_MONTH, _CALENDAR_SLACK = pd.Timedelta(days=365.25 / 12), pd.Timedelta(days=3)


@dataclass(frozen=True, eq=False)
class RunLimit:
    """A run is too long if the known cells on either side lie more than `span` apart on the `clock`."""

    along: int
    clock: Array
    """A rising time for each position, between two for the steps beyond the ends."""
    span: int
    described: str

    def exceeded(self, known: KnownEntries | None, coords: Array) -> Array:
        if known is None:
            return np.full(len(coords), self.clock[-1] - self.clock[0] > self.span)
        place, around = coords[:, self.along] + 1, known.around(coords, self.along, self._reach())
        # Without a neighbor in reach, the run counts up to the end. If that is out of reach too, it is too long.
        before = np.maximum(place - around.distances[0], 0).astype(np.intp)
        after = np.minimum(place + around.distances[1], len(self.clock) - 1).astype(np.intp)
        return np.isnan(around.own) & (self.clock[after] - self.clock[before] > self.span)

    def _reach(self) -> int:
        return int(np.max(np.searchsorted(self.clock, self.clock + self.span, "right") - np.arange(len(self.clock))))


@dataclass(frozen=True, eq=False)
class LongRuns:
    """In the source's own positions. `known` is None for a source that has only gaps."""

    limits: Sequence[RunLimit]
    known: KnownEntries | None

    def __call__(self, coords: Array) -> Array:
        return np.logical_or.reduce([limit.exceeded(self.known, coords) for limit in self.limits])


def run_limits(max_gap: Any, modes: Sequence[Mode], time: int | None, *, sorted_text: bool) -> list[RunLimit]:
    """With `sorted_text`, as in a table, labels that are text stand in an order that need not be theirs."""
    if isinstance(max_gap, Mapping):
        wanted = {mode_number(modes, name): limit for name, limit in max_gap.items()}
        if not wanted:
            raise DTuckerError(f"{_OPTION} names no mode. {_remedy(modes, sorted_text)}")
    elif time is None:
        _parsed(max_gap)
        raise DTuckerError(
            f"{_OPTION} limits runs of gaps in time, but none of the modes ({', '.join(mode.name for mode in modes)}) "
            f"is known to be time. {_remedy(modes, sorted_text)}"
        )
    else:
        wanted = {time: max_gap}
    if math.prod(mode.size for mode in modes) >= MOST_CELLS:
        raise DTuckerError(f"{_OPTION} works on fewer than {MOST_CELLS:.1e} cells. Leave it out, or fill in parts.")
    for number in wanted:
        if lack := _lack_of_order(modes[number], sorted_text):
            raise DTuckerError(f"{_OPTION} needs an order in {modes[number].name!r}, {lack}")
    return [_run_limit(_parsed(limit), limit, modes, number) for number, limit in wanted.items()]


def _remedy(modes: Sequence[Mode], sorted_text: bool) -> str:
    if usable := [mode for mode in modes if not _lack_of_order(mode, sorted_text)]:
        return f"Name the mode, as in {_in_steps(max(usable, key=lambda mode: mode.size))}."
    return "Leave it out, or give a mode dates or numbers for labels."


def _in_steps(mode: Mode) -> str:
    return f"max_gap={{{mode.name!r}: 3}} (--max-gap {shlex.quote(f'{mode.name}=3')})"


def _lack_of_order(mode: Mode, sorted_text: bool) -> str | None:
    if mode.labels is None or mode.ordered is not False:
        return None
    if labeling.kind(mode.labels) != "O":
        return "whose labels are not sorted. Sort the source by them."
    # Labels that differ only in their numbers, as "week 2" and "week 10" do, are sorted by those.
    if sorted_text and mode.labels.str.replace("[0-9]+", "0", regex=True).nunique() > 1:
        return f"whose labels are text, such as {mode.labels[0]!r}. Give it dates or numbers, or name another mode."
    return None


def _parsed(limit: Any) -> int | pd.Timedelta:
    found: int | pd.Timedelta | None = None
    if isinstance(limit, datetime.timedelta | np.timedelta64):
        found = pd.Timedelta(limit) if pd.Timedelta(limit) > pd.Timedelta(0) else None
    elif (isinstance(limit, Integral) and not isinstance(limit, bool)) or str(limit).strip().isdecimal():
        found = int(limit) if int(limit) > 0 else None
    elif isinstance(limit, str):
        try:
            width = Bins.parse(limit)
            months = width.unit == "M"
            found = width.step * _MONTH + _CALENDAR_SLACK if months else pd.Timedelta(width.step, width.unit)  # type: ignore[arg-type]
        except (ValueError, OverflowError):
            found = None
    if found is None:
        raise DTuckerError(
            f"{_OPTION} is a whole number of steps from 1 up, or a duration such as '90min', '6h', '2D' or '3M' "
            f"(months); got {limit!r}."
        )
    return found


def _run_limit(limit: int | pd.Timedelta, given: Any, modes: Sequence[Mode], along: int) -> RunLimit:
    mode = modes[along]
    if isinstance(limit, int):
        described = f"{limit:,} step{'s' * (limit > 1)} of {mode.name}"
        return RunLimit(along, np.arange(mode.size + 2), min(limit, mode.size) + 1, described)
    in_steps = _in_steps(mode)
    if mode.labels is None or labeling.kind(mode.labels) not in "Mm" or mode.size < 2:
        raise DTuckerError(
            f"{_OPTION} is the duration {given}, but {mode.name!r} does not have two dates or more for labels. "
            f"Give a number of steps, as in {in_steps}."
        )
    labels = mode.labels.to_numpy()
    tick = pd.Timedelta(1, np.datetime_data(labels.dtype)[0])  # type: ignore[arg-type]
    times = np.abs(labels - labels[0]).astype(np.int64)
    step, length = int(np.median(np.diff(times))), min(limit // tick, 2 * int(times[-1]))
    if length < np.diff(times).min():
        raise DTuckerError(
            f"{_OPTION} is {given}, which is less than a step of {mode.name!r} ({step * tick}), so nothing would be "
            f"filled. Give a longer duration, or steps of any mode, as in {in_steps}."
        )
    # A run lasts from one known cell to the next, less the usual step: six missing hours are "6h".
    return RunLimit(along, np.r_[-step, times, times[-1] + step], length + step, f"{given} of {mode.name}")
