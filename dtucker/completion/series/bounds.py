"""The values that each series can take."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtucker.completion.series.series import Series, series_rows
from dtucker.data.modes import Mode
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.tensor.products import Array

# A rating scale spans at most this much. Ends show in this many values.
_LONGEST_SCALE, _FEWEST_VALUES = 10, 20


@dataclass(frozen=True, eq=False)
class Bounds:
    """Arrays have a row for each series, and one more for a label that the mode lacks. An open end is infinite."""

    mode: int | None
    low: Array
    high: Array

    def clip(self, coords: Array, values: Array) -> Array:
        rows = series_rows(self.mode, coords, len(self.low))
        return np.clip(values, self.low[rows], self.high[rows])


def find_bounds(given: Any, series: Series, modes: Sequence[Mode], *, infer: bool) -> Bounds | None:
    """From the option `bounds`. With `infer`, the series that it does not name get the ends that their values show."""
    low, high = np.full((2, series.size + 1), [[-np.inf], [np.inf]])
    if infer and isinstance(given, str | Mapping):
        short = series.stepped & (series.highest - series.lowest <= _LONGEST_SCALE)
        rated = (short | (series.lowest == series.highest)) & (series.counts >= _FEWEST_VALUES)
        # A few values of one station may all be positive by chance, while those of the others are not.
        shown = series.different_units or (series.counts >= _FEWEST_VALUES) | (series.lowest[-1] >= 0)
        low[(series.lowest >= 0) & shown] = 0.0
        # Where all series share a scale, one whose ratings happen to be close still has all of it.
        low[rated], high[rated] = series.lowest[rated], series.highest[rated]
        if rated[-1]:
            low[:], high[:] = low[-1], high[-1]
    for rows, (first, last) in _given_rows(given, series, modes):
        low[rows], high[rows] = -np.inf if first is None else first, np.inf if last is None else last
    outside = np.flatnonzero(((series.lowest < low) | (series.highest > high))[:-1] & (series.counts[:-1] > 0))
    if len(outside):
        row = outside[0]
        which = "" if series.mode is None else f" of {str(modes[series.mode].labels_at(outside[:1])[0])!r}"
        warnings.warn(
            f"The values{which} run from {series.lowest[row]:.6g} to {series.highest[row]:.6g}, beyond the bounds "
            f"{low[row]:.6g} and {high[row]:.6g}. They are fitted as they are; only predictions keep to the bounds.",
            DTuckerWarning,
            stacklevel=4,
        )
    return Bounds(series.mode, low, high) if np.isfinite([low, high]).any() else None


def mode_of_bounds(given: Any, modes: Sequence[Mode]) -> list[int]:
    """The modes that have every label which a dict of bounds names. Empty if it is no such dict."""
    if not (isinstance(given, Mapping) and given):
        return []
    missing = [[label for label in given if mode.positions([label])[0] < 0] for mode in modes]
    if all(missing):
        mode, lacking = min(zip(modes, missing, strict=True), key=lambda pair: (len(pair[1]), pair[0].size))
        some = ", ".join(map(str, mode.labels_at(np.arange(min(mode.size, 8)))))
        raise DTuckerError(
            f"bounds names the series {lacking[0]!r}, but no mode has all its labels. "
            f"Use the labels of one mode; those of {mode.name!r} begin with {some}."
        )
    return [number for number, lacking in enumerate(missing) if not lacking]


def _given_rows(given: Any, series: Series, modes: Sequence[Mode]) -> list[tuple[Any, Sequence[float | None]]]:
    if not isinstance(given, Mapping):
        return [] if given is None or isinstance(given, str) else [(slice(None), given)]
    if given and series.mode not in mode_of_bounds(given, modes):
        holder = "all values are one series" if series.mode is None else f"the series are {modes[series.mode].name!r}"
        raise DTuckerError(f"bounds names labels of another mode, but {holder}. Name their mode with series=.")
    mode = modes[series.mode or 0]
    return [(mode.positions([label])[0], ends or (None, None)) for label, ends in given.items()]
