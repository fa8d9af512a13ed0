"""Lone values far beyond all others of their series, such as a 9999 that marks a gap."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.series.samples import SliceSample, counted, rows_in
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.shards import Shard, run_each
from dtucker.data.labels import as_text
from dtucker.data.observations import Observations
from dtucker.engine import Engine, Parts
from dtucker.tensor.products import Array

_OCTAVES = 64
_FEWEST_ENTRIES = 20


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


def find_fences(parts: Parts, mode: int | None, sample: SliceSample, settings: SearchSettings) -> Fences | None:
    """None if there are no strays. A long tail has none, since no wide space parts its end from the rest."""
    spreads = np.where(sample.spreads > 0, sample.spreads, np.inf)
    counts, nearest, farthest = zip(*parts.map(_octaves, mode, sample.medians, spreads), strict=True)
    number, near, far = np.sum(counts, axis=0), np.min(nearest, axis=0), np.max(farthest, axis=0)
    below = np.maximum.accumulate(far, axis=1)[:, :-1]
    totals, beyond = number.sum(axis=1, keepdims=True), np.cumsum(number[:, ::-1], axis=1)[:, -2::-1]
    few = (beyond <= np.maximum(settings.most_strays * totals, 1)) & (totals >= _FEWEST_ENTRIES)
    least = np.maximum(settings.stray_jump * below, settings.stray_spreads * spreads[:, None])
    reach = np.where(few & (below > 0) & (near[:, 1:] > least), near[:, 1:], np.inf).min(axis=1)
    return Fences(mode, sample.medians, reach) if np.isfinite(reach).any() else None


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
    """By series and by octave of the distance from its median: the count, and the least and greatest distance."""
    shape = len(medians), _OCTAVES
    counts, nearest, farthest = np.zeros(shape, np.int64), np.full(shape, np.inf), np.zeros(shape)
    for entries in map(counted, shards):
        rows = rows_in(mode, entries)
        distances = np.abs(entries.values - medians[rows])
        octaves = np.frexp(distances)[1] - np.frexp(spreads)[1][rows]
        cells = rows * _OCTAVES + np.where(distances > 0, np.clip(octaves, 0, _OCTAVES - 1), 0)
        counts += np.bincount(cells, minlength=counts.size).reshape(shape)
        np.minimum.at(nearest.reshape(-1), cells, distances)
        np.maximum.at(farthest.reshape(-1), cells, distances)
    return counts, nearest, farthest
