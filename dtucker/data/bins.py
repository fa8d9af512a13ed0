"""Time bins. They are anchored to the calendar, not to the data, so that separate files agree on them."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array

MAX_BINS = 10_000_000

# Spellings, then the NumPy unit and how many of it.
_UNITS = {
    "ms": ("ms", 1),
    "s sec second seconds": ("s", 1),
    "min minute minutes": ("m", 1),
    "h hr hour hours": ("h", 1),
    "d day days": ("D", 1),
    "w week weeks": ("D", 7),
    "M MS ME mo month months": ("M", 1),
    "q qs qe quarter quarters": ("M", 3),
    "y ys ye year years": ("M", 12),
}
_SPELLINGS = {spelling: unit for spellings, unit in _UNITS.items() for spelling in spellings.split()}


@dataclass(frozen=True)
class Bins:
    """Intervals of `step` units, one of which starts `origin` units after the start of 1970."""

    unit: str
    step: int
    origin: int

    @classmethod
    def parse(cls, width: str) -> "Bins":
        match = re.fullmatch(r"\s*([1-9]\d{0,8})?\s*([A-Za-z]+)\s*", str(width))
        spelling = match and (_SPELLINGS.get(match[2]) or _SPELLINGS.get(match[2].lower()))
        if not match or not spelling:
            raise DTuckerError(
                f"{width!r} is not a width of time bins. Give a whole number and one of the units "
                "ms, s, min, h, D, W, M (months), Q and Y, such as '7D' or '15min'."
            )
        unit, multiple = spelling
        # Weeks start on Monday, 5 January 1970, and decades in the year 0.
        origin = 4 if spelling == ("D", 7) else -1970 * 12 if unit == "M" else 0
        return cls(unit, int(match[1] or 1) * multiple, origin)

    def floor(self, times: Array) -> Array:
        """The start of each time's bin."""
        return np.where(np.isnat(times), np.datetime64("NaT", "us"), self._starts(self._numbers(times)))

    def cover(self, times: Array, name: str) -> pd.Index:
        """The start of every bin from the earliest time to the latest."""
        ends = np.array([times.min(), times.max()])
        first, last = self._numbers(ends)
        if last - first >= MAX_BINS:
            raise DTuckerError(
                f"The times in {name!r} run from {pd.Timestamp(ends[0])} to {pd.Timestamp(ends[1])}, which "
                f"makes {last - first + 1:,} bins; the limit is {MAX_BINS:,}. Choose wider bins, or correct "
                "the times."
            )
        return pd.Index(self._starts(np.arange(first, last + 1)))

    def _numbers(self, times: Array) -> Array:
        return (times.astype(f"datetime64[{self.unit}]").view(np.int64) - self.origin) // self.step

    def _starts(self, numbers: Array) -> Array:
        return (numbers * self.step + self.origin).view(f"datetime64[{self.unit}]").astype("datetime64[us]")
