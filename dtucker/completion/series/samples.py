"""A bounded sample of each slice's values, for the statistics that sums cannot give."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dtucker.data.entries.entries import Entries, index_dtype
from dtucker.data.entries.hashing import HASHES, hash_rows
from dtucker.data.entries.loops import blocks
from dtucker.engine import Parts, Rows, all_rows
from dtucker.tensor.products import Array

# A mode's sample has about this many values, and each slice's between the fewest and the most.
_VALUES, _FEWEST, _MOST = 2**18, 64, 4096
# The distance between the 10% and 90% quantiles of a standard Gaussian.
_DECILE_RANGE = 2.563


@dataclass(frozen=True, eq=False)
class SliceSample:
    """Values in order of their slices' `rows`, and then of size. Statistics of an empty slice are zero."""

    size: int
    rows: Array
    values: Array

    @classmethod
    def of(cls, size: int, rows: Array, values: Array) -> "SliceSample":
        # Ten times as fast as `lexsort`: narrow integers sort by radix, and values need only be sorted, not ordered.
        order = np.argsort(rows.astype(index_dtype(size)), kind="stable")
        rows, values = rows[order].astype(np.intp), values[order].astype(np.float64)
        for own in np.split(values, np.flatnonzero(rows[1:] != rows[:-1]) + 1):
            own.sort()
        return cls(size, rows, values)

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.rows, minlength=self.size)

    @cached_property
    def medians(self) -> Array:
        return self.quantile(0.5)

    @cached_property
    def spreads(self) -> Array:
        """Standard deviations that a few wild values do not move. Only a constant slice has none."""
        deciles = (self.quantile(0.9) - self.quantile(0.1)) / _DECILE_RANGE
        return np.where(deciles > 0, deciles, self.mean(np.abs(self.values - self.medians[self.rows])))

    @property
    def magnitudes(self) -> Array:
        return np.maximum(np.abs(self.medians), self.spreads)

    def quantile(self, level: float) -> Array:
        places = np.cumsum(self.counts) - self.counts + np.rint(level * (self.counts - 1)).astype(np.intp)
        return np.append(self.values, 0.0)[np.where(self.counts > 0, places, -1)]

    def mean(self, terms: Array) -> Array:
        """Of one term for each value, by slice."""
        return np.bincount(self.rows, terms, self.size) / np.maximum(self.counts, 1)

    def moments(self) -> tuple[Array, Array, Array]:
        """Each slice's mean, standard deviation and skewness. No power of a value is formed, as it may overflow."""
        ranges = self.quantile(1) - self.quantile(0)
        unit = np.where(ranges > 0, ranges, 1.0)
        scaled = (self.values - self.medians[self.rows]) / unit[self.rows]
        shift = self.mean(scaled)
        scaled -= shift[self.rows]
        deviation = np.sqrt(self.mean(scaled**2))
        skewness = self.mean(scaled**2 * scaled) / np.where(deviation > 0, deviation, 1.0) ** 3
        return self.medians + shift * unit, deviation * unit, skewness


def rows_in(mode: int | None, entries: Entries) -> Array:
    """Each entry's slice. Without a mode, all entries are one slice."""
    return np.zeros(len(entries), np.intp) if mode is None else entries.indices[mode].astype(np.intp)


def for_entries(by_slice: Array, mode: int | None, entries: Entries) -> Array:
    """Each entry's number from an array with one for each slice. Without a mode, that is one to broadcast."""
    return by_slice if mode is None else by_slice.take(entries.indices[mode])


def reduce_into(by_slice: Array, operation: np.ufunc, terms: Array, mode: int | None, entries: Entries) -> None:
    """Combine one term for each entry with its slice's number. Without a mode, that takes a tenth of the time."""
    if mode is not None:
        operation.at(by_slice, rows_in(mode, entries), terms.astype(by_slice.dtype, copy=False))
    elif len(terms):
        operation(by_slice, operation.reduce(terms), out=by_slice)


def counted(entries: Entries) -> Entries:
    """Without the entries of weight zero, which stand for nothing."""
    return entries if entries.weights is None else entries[entries.weights > 0]


def in_blocks(shards: Iterable[Entries]) -> Iterator[Entries]:
    """The `counted` entries, so few at a time that their temporaries stay in cache."""
    return (entries[block] for entries in map(counted, shards) for block in blocks(len(entries)))


def count_slices(parts: Parts, shape: Sequence[int], first: int) -> list[Array]:
    """`first` is the first mode of the nesting."""
    tables = parts.sum(_counts, shape, first, all_rows(shape[first]))
    return [table.padded(size) for table, size in zip(tables, shape, strict=True)]


def sample_slices(parts: Parts, by_mode: Sequence[Array], modes: Sequence[int]) -> dict[int | None, SliceSample]:
    """For these modes, and under None for all values as one slice. The sample does not depend on the shards."""
    counts: dict[int | None, Array] = {None: by_mode[0].sum(keepdims=True)} | {mode: by_mode[mode] for mode in modes}
    rates = {mode: np.clip(_VALUES / len(each), _FEWEST, _MOST) / np.maximum(each, 1) for mode, each in counts.items()}
    pieces = [piece for share in parts.map(_sampled, rates) for piece in share]
    return {
        mode: SliceSample.of(len(each), *map(np.concatenate, zip(*(piece[mode] for piece in pieces), strict=True)))
        for mode, each in counts.items()
    }


def sample_lines(parts: Parts, shape: Sequence[int], entries: int, mode: int, time: int) -> SliceSample:
    """By slice of `mode`, for a sample of the lines along `time`: the mean size of a line's non-zero values."""
    rate = _VALUES / min(math.prod(shape) // shape[time], entries)
    pieces = [piece for share in parts.map(_line_sums, mode, time, rate) for piece in share]
    _, rows, counts, sums = _by_line(*map(np.concatenate, zip(*pieces, strict=True)))
    return SliceSample.of(shape[mode], rows, sums / counts)


def _line_sums(shards: Iterable[Entries], mode: int, time: int, rate: float) -> list[Sequence[Array]]:
    pieces = []
    for entries in map(counted, shards):
        lines = hash_rows([index for other, index in enumerate(entries.indices) if other != time], "line")
        taken = (lines / HASHES < rate) & (entries.values != 0)
        sizes = np.abs(entries.values[taken])
        pieces.append(_by_line(lines[taken], entries.indices[mode][taken], np.ones(len(sizes)), sizes))
    return pieces


def _by_line(lines: Array, rows: Array, counts: Array, sums: Array) -> Sequence[Array]:
    distinct, first, line = np.unique(lines, return_index=True, return_inverse=True)
    return distinct, rows[first], np.bincount(line, counts), np.bincount(line, sums)


def _counts(shards: Iterable[Entries], shape: Sequence[int], first: int, own: Rows) -> list[Rows]:
    spans = [range(own.start, own.stop) if mode == first else range(size) for mode, size in enumerate(shape)]
    tables = [Rows(span.start, np.zeros(len(span), np.int64)) for span in spans]
    for entries in map(counted, shards):
        for table, index in zip(tables, entries.indices, strict=True):
            table.array[:] += np.bincount(index.astype(np.intp) - table.start, minlength=len(table.array))
    return tables


def _sampled(shards: Iterable[Entries], rates: Mapping[int | None, Array]) -> list[dict[int | None, Sequence[Array]]]:
    limits = {mode: (np.minimum(rate, 1 - 2**-53) * 2.0**64).astype(np.uint64) for mode, rate in rates.items()}
    pieces = []
    for entries in map(counted, shards):
        draws = hash_rows(entries.indices, "sample")
        piece: dict[int | None, Sequence[Array]] = {}
        for mode, limit in limits.items():
            taken = entries[np.flatnonzero(draws < for_entries(limit, mode, entries))]
            piece[mode] = rows_in(mode, taken), taken.values
        pieces.append(piece)
    return pieces
