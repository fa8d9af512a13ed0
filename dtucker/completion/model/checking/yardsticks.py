"""What each series' errors and fills are measured against."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtucker.completion.model.batches import Fitted
from dtucker.completion.series.series import Series, series_rows
from dtucker.data.labels import as_text
from dtucker.tensor.products import Array

OTHER_LABELS = "(other labels)"


@dataclass(frozen=True, eq=False)
class Yardsticks:
    """Arrays have a row for each series, and one more for labels that the mode lacks."""

    mode: int | None
    own_units: bool
    """Whether the series differ in their units, so that their errors cannot be added."""
    counts: Array
    """How many values the fit had."""
    typical: Array
    spreads: Array
    centres: Array
    """The typical value of all that shares the series' units."""
    scales: Array
    """The spread of all that shares its units or, if that is `constant`, its size."""
    constant: Array
    lowest: Array
    highest: Array

    @classmethod
    def of(cls, model: Fitted) -> "Yardsticks":
        series = model.estimate.series or _from_summary(model)
        own_units = series.different_units
        # Labels that were folded in lie beyond the series that the fit described.
        rows = np.minimum(np.arange((1 if series.mode is None else model.modes[series.mode].size) + 1), series.size)
        alike = rows if own_units else np.full(len(rows), series.size)
        counts = np.append(series.counts[:-1], 0)[rows]
        constant = series.spreads[alike] == 0
        scales = np.where(constant, np.abs(series.typical[alike]), series.spreads[alike])
        scales = np.where(scales > 0, scales, scales[scales > 0].min(initial=1.0))
        lowest, highest = (np.where(counts > 0, ends[rows], np.nan) for ends in (series.lowest, series.highest))
        typical, spreads, centres = series.typical[rows], series.spreads[rows], series.typical[alike]
        return cls(series.mode, own_units, counts, typical, spreads, centres, scales, constant, lowest, highest)

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def shared_units(self) -> bool:
        """Whether there are several series in the same units, such as stations."""
        return self.mode is not None and not self.own_units

    def rows(self, coords: Array) -> Array:
        return series_rows(self.mode, coords, len(self))

    def labels(self, model: Fitted, rows: Array) -> pd.Index:
        if self.mode is None:
            return pd.Index([model.summary["value_name"]] * len(rows), name="series")
        mode = model.modes[self.mode]
        labels, other = mode.labels_at(np.minimum(rows, mode.size - 1)), rows == mode.size
        return (as_text(labels).where(~other, OTHER_LABELS) if other.any() else labels).rename(mode.name)


def _from_summary(model: Fitted) -> Series:
    """A model of format 1 knows only its mean and its training error."""
    count, mean, error = (np.full(2, model.summary[name]) for name in ("entries", "mean", "train_rmse"))
    return Series(None, count, mean, error, np.full(2, np.nan), np.full(2, np.nan), np.zeros(2, bool), False)
