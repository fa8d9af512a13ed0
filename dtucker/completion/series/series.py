"""What was observed of each series: how many values, how large and how far apart."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dtucker.completion.series.samples import SliceSample, in_blocks, reduce_into
from dtucker.data.entries.entries import Entries
from dtucker.engine import Parts
from dtucker.tensor.products import Array


@dataclass(frozen=True, eq=False)
class Series:
    """In the data's units, without strays. The names of the fields are part of the model format.

    Arrays have a row for each series, and one more for all values together, which also stands for a series
    without values and for a label that the mode lacks.
    """

    mode: int | None
    """None if all values are one series."""
    counts: Array
    typical: Array
    """The median."""
    spreads: Array
    """The standard deviation, which is zero for a constant."""
    lowest: Array
    highest: Array
    stepped: Array
    """Whether all values are whole numbers or halves."""
    different_units: bool
    """Also where a fit by least squares takes the values as they are."""

    @property
    def size(self) -> int:
        return len(self.counts) - 1

    @property
    def all_equal(self) -> bool:
        """Whether all values of all series are one number."""
        return bool(self.lowest[-1] == self.highest[-1])

    def rows(self, coords: Array) -> Array:
        return series_rows(self.mode, coords, len(self.counts))

    def with_new(self, sample: SliceSample) -> "Series":
        """Also with the series that only this sample has, which holds all their values."""
        rows, new = self.rows_within(sample)
        halves = sample.mean(np.rint(2 * sample.values) == 2 * sample.values) == 1
        facts = sample.counts, sample.medians, sample.moments()[1], sample.quantile(0), sample.quantile(1), halves
        counts = np.insert(self.counts, [-1] * (sample.size - self.size), 0)
        arrays = [
            counts,
            *(each[rows] for each in (self.typical, self.spreads, self.lowest, self.highest, self.stepped)),
        ]
        for array, fact in zip(arrays, facts, strict=True):
            array[new] = fact[new]
        counts, typical, spreads, lowest, highest, stepped = arrays
        return Series(self.mode, counts, typical, spreads, lowest, highest, stepped, self.different_units)

    def rows_within(self, sample: SliceSample) -> tuple[Array, Array]:
        """For a mode that may have grown: the row that each label has now, and the labels that only the sample has."""
        known = np.pad(self.counts[:-1], (0, sample.size - self.size)) > 0
        return np.minimum(np.arange(sample.size + 1), self.size), np.flatnonzero(~known & (sample.counts > 0))


def series_rows(mode: int | None, coords: Array, count: int) -> Array:
    """The row of each position in arrays of `count` rows, of which the last is for any other label."""
    if mode is None:
        return np.zeros(len(coords), np.intp)
    return np.where(coords[:, mode] < 0, count - 1, np.minimum(coords[:, mode], count - 1))


def describe_series(
    parts: Parts, mode: int | None, sample: SliceSample, pooled: SliceSample, different_units: bool
) -> tuple[Series, float]:
    """Also returns the weighted mean of all values."""
    counts, halves, lowest, highest, sums = zip(*parts.map(_ranges, mode, sample.size), strict=True)
    count, (weight, total) = np.sum(counts, axis=0), np.sum(sums, axis=0)

    def with_pooled(own: Array, together: Array) -> Array:
        return np.append(np.where(count > 0, own, together), together)

    low, high, stepped = np.min(lowest, axis=0), np.max(highest, axis=0), np.sum(halves, axis=0) == count
    series = Series(
        mode,
        np.append(count, count.sum()),
        with_pooled(sample.medians, pooled.medians),
        with_pooled(sample.moments()[1], pooled.moments()[1]),
        with_pooled(low, low.min()),
        with_pooled(high, high.max()),
        with_pooled(stepped, stepped.all()),
        different_units,
    )
    return series, float(total / weight)


def _ranges(shards: Iterable[Entries], mode: int | None, size: int) -> tuple[Array, ...]:
    counts, halves, sums = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(2)
    lowest, highest = np.full(size, np.inf), np.full(size, -np.inf)
    for entries in in_blocks(shards):
        values = entries.values.astype(np.float64)
        weights = np.ones(len(values)) if entries.weights is None else entries.weights.astype(np.float64)
        reduce_into(counts, np.add, np.ones(len(values), np.int64), mode, entries)
        reduce_into(halves, np.add, np.rint(2 * values) == 2 * values, mode, entries)
        reduce_into(lowest, np.minimum, values, mode, entries)
        reduce_into(highest, np.maximum, values, mode, entries)
        sums += weights.sum(), weights @ values
    return counts, halves, lowest, highest, sums
