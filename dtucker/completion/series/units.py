"""Each series' own units: a centre, a scale and, where it is skewed, a transform."""

from dataclasses import dataclass, replace

import numpy as np

from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.series.samples import SliceSample, rows_in
from dtucker.completion.series.series import Series, series_rows
from dtucker.data.entries.entries import Entries
from dtucker.tensor.products import Array

_FEWEST_FOR_SKEW = 20
# Keeps sinh finite where a poor fit or a wide interval runs far beyond the values.
_LARGEST_ARGUMENT = 300.0


@dataclass(frozen=True, eq=False)
class Units:
    """A value a stands as (t − centre) / scale, where t is asinh(a / knee), or a itself if the knee is zero.

    Arrays have a row for each series, and one more for a label that the mode lacks.
    """

    mode: int | None
    centres: Array
    scales: Array
    knees: Array

    @property
    def linear(self) -> bool:
        """Whether it only scales, which a Tucker model's factor can take in."""
        return not (self.centres.any() or self.knees.any())

    def standardized(self, coords: Array, values: Array) -> Array:
        return self._standardized(series_rows(self.mode, coords, len(self.scales)), values)

    def restored(self, coords: Array, standardized: Array) -> Array:
        """In the data's units. Through a transform, a mean becomes a median."""
        rows = series_rows(self.mode, coords, len(self.scales))
        values, knees = standardized * self.scales[rows] + self.centres[rows], self.knees[rows]
        bent = knees > 0
        values[bent] = knees[bent] * np.sinh(np.clip(values[bent], -_LARGEST_ARGUMENT, _LARGEST_ARGUMENT))
        return values

    def __call__(self, entries: Entries) -> Entries:
        return replace(entries, values=self._standardized(rows_in(self.mode, entries), entries.values))

    def _standardized(self, rows: Array, values: Array) -> Array:
        return (_bent(values, self.knees[rows]) - self.centres[rows]) / self.scales[rows]


def settle_units(mode: int | None, sample: SliceSample, *, centred: bool, least_skew: float = np.inf) -> Units:
    """A series is transformed if that lowers its skewness by `least_skew`."""
    nonzero = sample.values != 0
    knees = SliceSample.of(sample.size, sample.rows[nonzero], np.abs(sample.values[nonzero])).quantile(0.1)
    bent = replace(sample, values=_bent(sample.values, knees[sample.rows]))
    gain = np.abs(sample.moments()[2]) - np.abs(bent.moments()[2])
    knees *= (gain > least_skew) & (sample.counts >= _FEWEST_FOR_SKEW)

    means, scales, _ = replace(sample, values=_bent(sample.values, knees[sample.rows])).moments()
    # The more often a constant recurs, the less it is expected to vary.
    scales = np.where(scales > 0, scales, np.abs(means) / (np.maximum(sample.counts, 1) if centred else 1))
    scales = np.where(scales > 0, scales, scales[scales > 0].min(initial=1.0))
    # A series without values takes the units of a middling one.
    filled = np.flatnonzero(sample.counts)
    middling = filled[np.argsort(sample.magnitudes[filled], kind="stable")[len(filled) // 2]]
    rows = np.append(np.where(sample.counts > 0, np.arange(sample.size), middling), middling)
    return Units(mode, (means * (centred | (knees > 0)))[rows], scales[rows], knees[rows])


def units_like(earlier: Units, series: Series, sample: SliceSample) -> Units:
    """The earlier units, and units of the same kind for the series that had no values then."""
    if earlier.mode is None:
        return earlier
    fresh = settle_units(earlier.mode, sample, centred=not earlier.linear)
    kept = np.append(np.pad(series.counts[:-1], (0, sample.size - series.size)) > 0, True)
    rows = np.where(kept, np.minimum(np.arange(sample.size + 1), series.size), series.size)
    kept[:-1] |= sample.counts == 0
    arrays = ("centres", "scales", "knees")
    return replace(
        fresh, **{each: np.where(kept, getattr(earlier, each)[rows], getattr(fresh, each)) for each in arrays}
    )


def needed_units(mode: int | None, sample: SliceSample, settings: SearchSettings, *, keep_rank: bool) -> Units | None:
    """None if the values are one series that can be fitted as it is.

    A centre or a transform adds to the rank of exact data. With `keep_rank`, only a vast offset is taken out.
    """
    varying = sample.spreads > 0
    offset = float(np.max(np.abs(sample.medians[varying]) / sample.spreads[varying], initial=0.0))
    if mode is None:
        magnitude, centred = float(sample.magnitudes[0]) or 1.0, offset > settings.vast_offset
        extreme = abs(np.log10(magnitude)) > settings.extreme_digits
        return settle_units(None, sample, centred=centred) if centred or extreme else None
    centred = offset > (settings.vast_offset if keep_rank else settings.large_offset)
    return settle_units(mode, sample, centred=centred, least_skew=settings.least_skew)


def _bent(values: Array, knees: Array) -> Array:
    values, bent = values.astype(np.float64), knees > 0
    values[bent] = np.arcsinh(values[bent] / knees[bent])
    return values
