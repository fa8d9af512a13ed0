"""Each series' own units: a centre, a scale and, where it is skewed, a transform."""

from dataclasses import dataclass, fields, replace

import numpy as np

from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.series.samples import SliceSample, rows_in
from dtucker.completion.series.series import Series, series_rows
from dtucker.data.entries.entries import Entries
from dtucker.tensor.products import Array

_FEWEST_FOR_SKEW = 20


@dataclass(frozen=True, eq=False)
class Units:
    """A value a stands as (t − centre) / scale, where t is asinh(a / knee), or a itself if the knee is zero.

    Arrays have a row for each series, and one more for a label that the mode lacks. The names of the fields are part
    of the model format.
    """

    mode: int | None
    centres: Array
    scales: Array
    knees: Array
    ends: Array
    """The lowest and highest a / knee. Beyond them t follows its tangent, so that no error grows exponentially."""

    @property
    def linear(self) -> bool:
        """Whether it only scales, which a Tucker model's factor can take in."""
        return not (self.centres.any() or self.knees.any())

    def standardized(self, coords: Array, values: Array) -> Array:
        return self.by_row(series_rows(self.mode, coords, len(self.scales)), values)

    def restored(self, coords: Array, standardized: Array) -> Array:
        """In the data's units. Through a transform, a mean becomes a median."""
        rows = series_rows(self.mode, coords, len(self.scales))
        values = standardized * self.scales[rows] + self.centres[rows]
        rows = rows[bent := self.knees[rows] > 0]
        within = np.clip(values[bent], *np.arcsinh(self.ends)[rows].T)
        values[bent] = self.knees[rows] * (np.sinh(within) + np.cosh(within) * (values[bent] - within))
        return values

    def by_row(self, rows: Array, values: Array) -> Array:
        """As `standardized`, for the series in these rows."""
        values, own = values.astype(np.float64), rows[bent := self.knees[rows] > 0]
        ratios = values[bent] / self.knees[own]
        within = np.clip(ratios, *self.ends[own].T)
        values[bent] = np.arcsinh(within) + (ratios - within) / np.hypot(1.0, within)
        return (values - self.centres[rows]) / self.scales[rows]

    def __call__(self, entries: Entries) -> Entries:
        return replace(entries, values=self.by_row(rows_in(self.mode, entries), entries.values))


def needed_units(
    mode: int | None,
    sample: SliceSample,
    settings: SearchSettings,
    *,
    keep_rank: bool,
    lines: SliceSample | None = None,
) -> list[Units]:
    """Units that transform the skewed series, if there are any, and then units that do not.

    There are none for one series that can be fitted as it is. A centre adds to the rank of exact data, so with
    `keep_rank` only a vast offset is taken out. `lines` has the sizes of the series' lines in time.
    """
    varying = sample.spreads > 0
    offset = float(np.max(np.abs(sample.medians[varying]) / sample.spreads[varying], initial=0.0))
    centred = offset > (settings.vast_offset if keep_rank or mode is None else settings.large_offset)
    affine = _settled(mode, sample, np.zeros(sample.size), centred)
    if mode is None:
        extreme = abs(np.log10(sample.magnitudes[0] or 1.0)) > settings.extreme_digits
        return [affine] if centred or extreme else []
    nonzero = sample.values != 0
    sizes = SliceSample.of(sample.size, sample.rows[nonzero], np.abs(sample.values[nonzero]))
    # A small country needs its relative precision. A drizzle does not, and would stretch the scale for storms.
    knees = np.clip((lines or sizes).quantile(0.1), sizes.quantile(0.1), sizes.medians)
    bent = replace(sample, values=_settled(mode, sample, knees, True).by_row(sample.rows, sample.values))
    gain = np.abs(sample.moments()[2]) - np.abs(bent.moments()[2])
    knees *= (gain > settings.least_skew) & (sample.counts >= _FEWEST_FOR_SKEW)
    return [_settled(mode, sample, knees, True), affine] if knees.any() else [affine]


def units_like(earlier: Units, series: Series, sample: SliceSample) -> Units:
    """The earlier units, and units of their own for the series that had no values then."""
    if earlier.mode is None:
        return earlier
    fresh = _settled(earlier.mode, sample, np.zeros(sample.size), not earlier.linear) if len(sample.values) else earlier
    (rows, new), arrays = series.rows_within(sample), {}
    for name in (field.name for field in fields(Units) if field.name != "mode"):
        arrays[name] = getattr(earlier, name)[rows]
        arrays[name][new] = getattr(fresh, name)[new]
    return replace(earlier, **arrays)


def _settled(mode: int | None, sample: SliceSample, knees: Array, centred: bool) -> Units:
    ends = np.column_stack([sample.quantile(0), sample.quantile(1)]) / np.where(knees > 0, knees, np.inf)[:, None]
    bending = Units(mode, np.zeros(sample.size), np.ones(sample.size), knees, ends)
    means, scales, _ = replace(sample, values=bending.by_row(sample.rows, sample.values)).moments()
    # The more often a constant recurs, the less it is expected to vary.
    scales = np.where(scales > 0, scales, np.abs(means) / (np.maximum(sample.counts, 1) if centred else 1))
    scales = np.where(scales > 0, scales, scales[scales > 0].min(initial=1.0))
    # A series without values takes the units of a middling one.
    filled = np.flatnonzero(sample.counts)
    middling = filled[np.argsort(sample.magnitudes[filled], kind="stable")[len(filled) // 2]]
    rows = np.append(np.where(sample.counts > 0, np.arange(sample.size), middling), middling)
    return Units(mode, means[rows] * centred, scales[rows], knees[rows], ends[rows])
