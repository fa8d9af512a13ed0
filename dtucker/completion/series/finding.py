"""Which mode holds different series, judged by the sizes and spreads of its slices."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.series.samples import SliceSample

_FEWEST_FOR_SPREAD = 8
# Spreads follow a profile if neighbors' differ this much less than those of any two slices, over this many slices.
_SMOOTH, _SHORTEST_PROFILE = 0.4, 12


class Unevenness(NamedTuple):
    """How much one pooled error would overlook of a mode's smaller slices."""

    ratio: float
    """The spread of all values over that of a small slice."""
    smooth: bool
    """Whether the slices change gradually, as the bands of a spectrum or the hours of a day do."""
    sizes: float
    """The size of a large slice's values over that of a small one's."""


def unevenness(sample: SliceSample, settings: SearchSettings) -> Unevenness | None:
    """None if the slices have too few values to tell."""
    measured = sample.counts >= _FEWEST_FOR_SPREAD
    varying = measured & (sample.spreads > 0)
    if measured.sum() < 2 or not varying.any() or sample.counts @ measured < len(sample.values) / 2:
        return None
    spreads, sizes = sample.spreads[varying], sample.magnitudes[varying]
    parts = np.hypot(sample.spreads, sample.medians - np.median(sample.medians[measured]))[measured]
    pooled = parts.max() * np.sqrt(np.mean((parts / parts.max()) ** 2))
    # One slice in many may be small by chance, but not by this much more.
    small = min(np.quantile(spreads, 0.05, method="nearest"), settings.uneven_ratio * spreads.min())
    logs = np.log(spreads)
    smooth = len(logs) >= _SHORTEST_PROFILE and np.abs(np.diff(logs)).mean() < _SMOOTH * logs.std()
    low, high = np.quantile(sizes, [0.05, 0.95], method="nearest")
    with np.errstate(over="ignore"):
        return Unevenness(float(pooled / small), bool(smooth), float(high / low))


def mode_in_different_units(modes: Mapping[int, Unevenness], settings: SearchSettings) -> int | None:
    """The mode that is very uneven, or far more so than any other."""

    def qualifies(mode: int) -> bool:
        own, rival = modes[mode], max((modes[other].ratio for other in modes if other != mode), default=1.0)
        if own.smooth:
            return own.sizes > settings.uneven_ratio**2
        return own.ratio > min(settings.uneven_ratio, settings.standout_ratio * max(rival, 1.0))

    qualified = filter(qualifies, modes if settings.slice_units else [])
    return max(qualified, key=lambda mode: (not modes[mode].smooth, modes[mode].ratio), default=None)
