"""Lone values far beyond all others of their series, such as a 9999 that marks a gap."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.series.samples import SliceSample, counted, for_entries, in_blocks, reduce_into, rows_in
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.shards import Shard, run_each
from dtucker.data.labels import as_text
from dtucker.data.observations import Observations
from dtucker.engine import Engine, Parts
from dtucker.tensor.products import Array

_OCTAVES = 64
_FEWEST_ENTRIES, _AMPLE_ENTRIES = 20, 500
# Other values are taken to reach at least this many spreads from the median.
_LEAST_SPREADS = 4
_MOST_OF_A_SLICE = 0.3


@dataclass(frozen=True, eq=False)
class Fences:
    """A value is a stray if it lies at least `reach` from its series' median."""

    mode: int | None
    medians: Array
    reach: Array

    def outside(self, entries: Entries) -> Array:
        rows = rows_in(self.mode, entries)
        return np.abs(entries.values - self.medians[rows]) >= self.reach[rows]

    def __call__(self, entries: Entries) -> Entries:
        return entries[~self.outside(entries)]


def find_fences(
    parts: Parts,
    mode: int | None,
    sample: SliceSample,
    slices: Sequence[Array],
    time: int | None,
    settings: SearchSettings,
) -> Fences | None:
    """None if there are no strays. `slices` has each mode's counts of entries.

    A long tail has no strays, since no wide space parts its end from the rest.
    """
    spreads = np.where(sample.spreads > 0, sample.spreads, np.inf)[:, None]
    counts, nearest, farthest = zip(*parts.map(_octaves, mode, sample.medians, spreads[:, 0]), strict=True)
    number, near, far = np.sum(counts, axis=0), np.min(nearest, axis=0)[:, 1:], np.max(farthest, axis=0)
    below = np.maximum.accumulate(far, axis=1)[:, :-1]
    totals, beyond = number.sum(axis=1, keepdims=True), np.cumsum(number[:, ::-1], axis=1)[:, -2::-1]
    # One value that recurs is a marker, also if it is common.
    marker = near == far.max(axis=1, keepdims=True)
    few = (beyond <= np.maximum(np.where(marker, settings.most_markers, settings.most_strays) * totals, 1)) & (
        totals >= _FEWEST_ENTRIES
    )
    # The longer the tail of the other values, or the fewer they are, the wider a space chance can leave.
    jump = np.clip(
        np.sqrt(below / spreads * np.maximum(_AMPLE_ENTRIES / np.maximum(totals, 1), 1)), *settings.stray_jumps
    )
    apart = (below > 0) & (near / jump > np.maximum(below, _LEAST_SPREADS * spreads))
    fences = Fences(mode, sample.medians, np.where(few & apart, near, np.inf).min(axis=1))
    if np.isfinite(fences.reach).any():
        # Values that make up much of a slice are those of a large country, or of a storm unless they are all one.
        varied = fences.reach < far.max(axis=1)
        places = (
            pd.concat(parts.map(_places, fences, [other for other in range(len(slices)) if other != mode]))
            .groupby(level=[0, 1, 2])
            .sum()
        )
        for (series, other, row), count in places.items():
            if count > max(_MOST_OF_A_SLICE * slices[other][row] / sample.size, 1) and (
                other != time or varied[series]
            ):
                fences.reach[series] = np.inf
    return fences if np.isfinite(fences.reach).any() else None


def _places(shards: Iterable[Entries], fences: Fences, modes: Sequence[int]) -> pd.Series:
    """The count of strays by series, mode and slice."""
    strays = Entries.concatenate([entries[fences.outside(entries)] for entries in map(counted, shards)])
    series = rows_in(fences.mode, strays)
    return pd.concat(
        pd.DataFrame({"series": series, "mode": mode, "row": strays.indices[mode]}) for mode in modes
    ).value_counts()


def describe_strays(data: Observations, fences: Fences, engine: Engine) -> str:
    """How many there are, with the value and the place of the first."""
    counts, firsts = zip(*run_each(engine, partial(_first_stray, fences), data.shards), strict=True)
    first, count = Entries.concatenate(firsts), sum(counts)
    pairs = zip(data.modes, first.indices, strict=True)
    place = ", ".join(f"{mode.name} {as_text(mode.labels_at(index[:1]))[0]}" for mode, index in pairs)
    if count == 1:
        return f"The value {first.values[0]:.6g} at {place} lies far beyond all others"
    return f"{count:,} values lie far beyond all others, such as {first.values[0]:.6g} at {place}"


def _first_stray(fences: Fences, shard: Shard) -> tuple[int, Entries]:
    entries = counted(shard.load())
    strays = entries[fences.outside(entries)]
    return len(strays), strays[:1]


def _octaves(shards: Iterable[Entries], mode: int | None, medians: Array, spreads: Array) -> tuple[Array, Array, Array]:
    """By series and by octave of the distance from its median: the count, and the least and greatest distance.

    The first octave takes all that is too near to be a stray. That is nearly everything, and needs no least distance.
    """
    shape, exponents = (len(medians), _OCTAVES), np.frexp(spreads)[1]
    counts, nearest, farthest = np.zeros(shape, np.int64), np.full(shape, np.inf), np.zeros(shape)
    with np.errstate(over="ignore"):
        edges = np.ldexp(2.0, exponents)  # at most `_LEAST_SPREADS` spreads
    for entries in in_blocks(shards):
        distances = np.abs(entries.values - for_entries(medians, mode, entries))
        inner = distances < for_entries(edges, mode, entries)
        outer = np.flatnonzero(~inner)
        rows, far = rows_in(mode, entries[outer]), distances[outer]
        cells = rows * _OCTAVES + np.clip(np.frexp(far)[1] - exponents[rows], 0, _OCTAVES - 1)
        np.add.at(counts.reshape(-1), cells, 1)
        np.minimum.at(nearest.reshape(-1), cells, far)
        np.maximum.at(farthest.reshape(-1), cells, far)
        distances[outer] = 0.0
        reduce_into(counts[:, 0], np.add, inner, mode, entries)
        reduce_into(farthest[:, 0], np.maximum, distances, mode, entries)
    return counts, nearest, farthest
