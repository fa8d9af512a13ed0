"""Scales on which every series can be seen, and not only the largest."""

from dataclasses import replace

import numpy as np

from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.series.units import Units
from dtucker.tensor.products import Array

STANDARDIZED = "in series' standard deviations"
# Values are skewed if the middle half of them takes less than this share of their range.
_NARROW = 0.03


def common_units(estimate: Estimate) -> Units | None:
    """To each series' standard deviations from its median. None if all series share their units."""
    series, units = estimate.series, estimate.units
    if series is None or series.mode is None or not series.different_units:
        return None
    if units is None or units.mode is None:
        # Least squares fits the values as they are.
        scales = np.where(series.spreads > 0, series.spreads, series.spreads[series.spreads > 0].min(initial=1.0))
        return Units(series.mode, series.typical, scales, np.zeros(len(scales)), np.zeros((len(scales), 2)))
    cells = np.zeros((len(units.scales), series.mode + 1), np.intp)
    cells[:, -1] = np.arange(len(cells))
    medians = units.standardized(cells, series.typical[series.rows(cells)])
    return replace(units, centres=units.centres + medians * units.scales)


def knee_of(values: Array, known: float = 0.0) -> float:
    """The size beyond which a scale for these values is logarithmic, or zero for a linear one.

    It is the `known` knee of their series, if that has one.
    """
    low, lower, upper, high = np.quantile(values, [0.002, 0.25, 0.75, 0.998])
    if not known and 0 < upper - lower < _NARROW * (high - low):
        known = float(np.quantile(np.abs(values[values != 0]), 0.1))
    # Over a short range, or beside a large offset, the two scales are alike.
    return known if max(-low, high) > 10 * max(known, low, -high) else 0.0
