"""How the fills of each series compare with the range of its observed values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from dtucker.completion.series.series import Series
from dtucker.data.labels import as_text
from dtucker.data.modes import Mode
from dtucker.tensor.products import Array

# As shares of a series' range: what counts as rounding, what is worth a word, and what is far outside.
_ROUNDING, _SLIGHT, _FAR, _ABSURD = 1e-4, 0.02, 1.0, 5.0
_REAL_SHARE, _CHANCE = 0.1, 1e-3
# One fill far outside says little of a series with fewer values than this. Several do.
_FEWEST_OBSERVED, _SEVERAL = 10, 3
_MANY_OBSERVED = 30
_NAMED = 3


class FillRanges(NamedTuple):
    """With the rows of `Series`, or with one row for a model that does not know its series."""

    counts: Array
    lowest: Array
    highest: Array
    outside: Array

    @classmethod
    def of(cls, series: Series | None, coords: Array, values: Array) -> "FillRanges":
        size = len(series.counts) if series else 1
        rows = series.rows(coords) if series else np.zeros(len(coords), np.intp)
        lowest, highest, outside = np.full(size, np.inf), np.full(size, -np.inf), rows[:0]
        np.minimum.at(lowest, rows, values)
        np.maximum.at(highest, rows, values)
        if series:
            slack = _ROUNDING * _widths(series)
            outside = rows[(values < (series.lowest - slack)[rows]) | (values > (series.highest + slack)[rows])]
        return cls(np.bincount(rows, minlength=size), lowest, highest, np.bincount(outside, minlength=size))

    def plus(self, other: "FillRanges") -> "FillRanges":
        lowest, highest = np.minimum(self.lowest, other.lowest), np.maximum(self.highest, other.highest)
        return FillRanges(self.counts + other.counts, lowest, highest, self.outside + other.outside)

    def records(self, series: Series | None, modes: Sequence[Mode], value_name: str) -> list[dict[str, object]]:
        """One for each series that has fills. Labels that the model lacks share one, whose name is None."""
        rows = np.flatnonzero(self.counts)
        return [
            {
                "series": name,
                "count": int(self.counts[row]),
                "low": float(self.lowest[row]),
                "high": float(self.highest[row]),
                "outside_range": int(self.outside[row]) if series else None,
            }
            for row, name in zip(rows, _names(series, modes, value_name, rows), strict=True)
        ]

    def warning(self, series: Series | None, modes: Sequence[Mode], value_name: str) -> str | None:
        """Only for a real share of a series' fills, or for one far outside: some new extremes are to be expected."""
        if series is None:
            return None
        beyond = np.maximum(series.lowest - self.lowest, self.highest - series.highest) / _widths(series)
        # A further value is the least or the greatest of n + 1 with this probability, and gaps come in runs.
        usual = np.clip(2 / (series.counts + 1), _REAL_SHARE, 1)
        many = (bdtrc(self.outside - 1, self.counts, usual) < _CHANCE / max(series.size, 1)) & (beyond > _SLIGHT)
        most = (self.outside >= np.maximum(self.counts / 2, _SEVERAL)) & (beyond > _FAR / 2)
        far = (beyond > _FAR) & (series.counts >= _FEWEST_OBSERVED)
        # A few values show little of a series' range, so its fills must also be new to all series, or absurd.
        unheard_of = (self.lowest < series.lowest[-1]) | (self.highest > series.highest[-1]) | (beyond > _ABSURD)
        telling = (series.counts >= _MANY_OBSERVED) | (unheard_of & (series.counts >= _SEVERAL))
        rows = np.flatnonzero((many | most | far) & telling)
        if not len(rows):
            return None
        worst = rows[np.argsort(-beyond[rows], kind="stable")[:_NAMED]]
        cases = [
            f"{self.outside[row]:,} of {self.counts[row]:,} for {'new labels' if name is None else repr(name)} "
            f"(filled with {self.lowest[row]:.6g} to {self.highest[row]:.6g}, "
            f"observed {series.lowest[row]:.6g} to {series.highest[row]:.6g})"
            for row, name in zip(worst, _names(series, modes, value_name, worst), strict=True)
        ]
        more = f"; and some for {len(rows) - _NAMED:,} more series" if len(rows) > _NAMED else ""
        return (
            f"Fills lie outside the observed range: {'; '.join(cases)}{more}. "
            "If such values are impossible, fit with bounds=(low, high) (--bounds LOW,HIGH)."
        )


def _widths(series: Series) -> Array:
    """The range, or for a constant a little of its size."""
    ranges = series.highest - series.lowest
    return np.where(ranges > 0, ranges, np.where(series.highest != 0, np.abs(series.highest), ranges[-1] or 1.0))


def _names(series: Series | None, modes: Sequence[Mode], value_name: str, rows: Array) -> list[str | None]:
    if series is None or series.mode is None:
        return [value_name] * len(rows)
    names = as_text(modes[series.mode].labels_at(np.minimum(rows, series.size - 1)))
    return [name if row < series.size else None for row, name in zip(rows, names, strict=True)]
