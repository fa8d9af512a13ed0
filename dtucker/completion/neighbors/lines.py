"""Along each mode: whether neighbors are alike, and whether gaps come in runs. Both are judged on a sample."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dtucker.completion.neighbors.known import MOST_CELLS, Around, KnownEntries
from dtucker.completion.series.samples import counted, rows_in
from dtucker.completion.series.units import Units
from dtucker.data.entries.hashing import HASHES, hash_rows
from dtucker.data.entries.shards import Shard, run_each
from dtucker.data.modes import Mode
from dtucker.engine import Engine
from dtucker.tensor.products import Array

_SAMPLE = 30_000
# A shard's probes make others load too, so of many shards only a few are sampled.
_MOST_SHARDS, _SAMPLED_SHARDS = 16, 8
# In sparser data most probes would search as far as they may, so their search passes about this many entries.
_SPARSE, _SPARSE_REACH = 0.02, 2**20
# Fractions of a mode's length that no cycle divides evenly.
_SHIFTS = (0.382, 0.707)
_FEWEST_PER_LINE = 2
# Over the root of a series' count of differences, this much of its likeness may be chance.
_DOUBT = 6.0
# Scattered gaps do not by chance form a run of this many times a long one's length.
_OUTAGE = 8
_TIME = re.compile(r"(?<![a-z])(time|timestamp|datetime|date|year|quarter|month|week|day|period)s?(?![a-z])")


class Runs(NamedTuple):
    """The runs of gaps that have at least some length."""

    shortest: float
    length: float
    """Of a long one."""
    share: float
    """Of the cells on lines that have entries."""


class Lines(NamedTuple):
    """What a sample shows of the lines along one mode."""

    likeness: float
    """The mean difference between neighbors over that between cells far apart, overall or in one series."""
    roughness: float
    """The square of a typical step between adjacent cells."""
    clustering: float
    """By how many octaves gaps lie farther from known cells than those do from each other, less the doubt in that."""
    gaps: Runs
    outages: Runs | None
    """The few runs that are far longer than the others."""


def time_mode(modes: Sequence[Mode]) -> int | None:
    """The longest mode that has dates or durations for labels, or else a name such as "year"."""
    possible = [number for number, mode in enumerate(modes) if mode.ordered is not False]
    dated = [each for each in possible if (labels := modes[each].labels) is not None and labels.dtype.kind in "Mm"]
    named = [each for each in possible if named_as_time(modes[each].name)]
    return max(dated or named, key=lambda number: modes[number].size, default=None)


def named_as_time(name: str) -> bool:
    return bool(_TIME.search(name.casefold()))


def survey_lines(known: KnownEntries, units: Units | None, engine: Engine) -> dict[int, Lines]:
    """For the modes whose lines hold a few entries each. Ratings have none."""
    cells, entries = math.prod(known.shape), sum(shard.count - shard.repeated for shard in known.shards)
    modes = [mode for mode, size in enumerate(known.shape) if entries * size >= _FEWEST_PER_LINE * cells]
    modes = [mode for mode in modes if not (units and mode == units.mode)]
    if not modes or cells >= MOST_CELLS:
        return {}
    shards, major = known.shards, known.nesting[0]
    if len(shards) > _MOST_SHARDS:
        shards = [shards[(2 * each + 1) * len(shards) // (2 * _SAMPLED_SHARDS)] for each in range(_SAMPLED_SHARDS)]
    reach = max(known.shape[major] * _SPARSE_REACH // entries, 1) if entries < _SPARSE * cells else None
    reaches = {mode: reach if mode == major else None for mode in modes}
    rate = _SAMPLE / sum(shard.count - shard.repeated for shard in shards)
    pieces = run_each(engine, partial(_probe, known, units, reaches, rate), shards)
    return {
        mode: _summarized(*(np.concatenate(column) for column in zip(*(each[mode] for each in pieces), strict=True)))
        for mode in modes
    }


def _nearest(around: Around) -> tuple[Array, Array]:
    """The signed steps to the nearest other known cell, and its value."""
    after = around.distances[1] < around.distances[0]
    return np.where(after, around.distances[1], -around.distances[0]), np.choose(after, around.values)


def _probe(
    known: KnownEntries, units: Units | None, reaches: Mapping[int, int | None], rate: float, shard: Shard
) -> dict[int, list[Array]]:
    """Compare sampled entries with their neighbors and with cells far along their lines, of which some are gaps."""
    entries = counted(shard.load())
    entries = entries[hash_rows(entries.indices, "lines") / HASHES < rate]
    coords, results = entries.coords, {}

    def standardized(values: Array) -> Array:
        return units.standardized(coords, values) if units else values.astype(np.float64)

    values, series = standardized(entries.values), rows_in(units.mode if units else None, entries)
    for mode, reach in reaches.items():
        size = known.shape[mode]
        steps, near = _nearest(known.around(coords, mode, reach))
        columns = []
        for fraction in _SHIFTS:
            cells = coords.copy()
            cells[:, mode] = (cells[:, mode] + max(round(fraction * size), 1)) % size
            around = known.around(cells, mode, reach)
            gap, (beyond, other) = np.isnan(around.own), _nearest(around)
            lag = np.abs(cells[:, mode] + np.where(gap, beyond, 0) - coords[:, mode])
            paired = np.isfinite(lag) & (lag > np.abs(steps))
            differences = (
                np.abs(values - standardized(each))[paired] for each in (near, np.where(gap, other, around.own))
            )
            runs = around.run_lengths(cells[:, mode], size)[gap]
            distances = (np.minimum(np.abs(each), size) for each in (steps, beyond[gap]))
            columns.append([series[paired], *differences, np.abs(steps[paired]), *distances, runs])
        results[mode] = [np.concatenate(column) for column in zip(*columns, strict=True)]
    return results


def _summarized(
    series: Array, near: Array, far: Array, steps: Array, from_entries: Array, from_gaps: Array, runs: Array
) -> Lines:
    likeness, roughness, clustering = 1.0, 1.0, 0.0
    if far.any():
        # A few spikes must not hide what the other cells show.
        cap = 10 * far.mean()
        near, far = np.minimum(near, cap), np.minimum(far, cap)
        counts, nears, fars = (np.bincount(series, each) for each in (None, near, far))
        # One smooth series among rough ones is enough, if it has the entries to show it.
        own = nears[fars > 0] / fars[fars > 0] + _DOUBT / np.sqrt(counts[fars > 0])
        likeness, roughness = float(min(near.sum() / far.sum(), *own)), float(np.mean(near / np.sqrt(steps)) ** 2)
    if len(from_gaps) > 1:
        gaps, entries = np.log2(from_gaps), np.log2(from_entries)
        clustering = float(gaps.mean() - entries.mean() - 3 * entries.std() / math.sqrt(len(gaps)))
    every = _runs(runs, 1, len(from_entries))
    outages = _runs(runs, _OUTAGE * every.length, len(from_entries))
    return Lines(likeness, roughness, clustering, every, outages if outages.share else None)


def _runs(lengths: Array, shortest: float, probes: int) -> Runs:
    """From the length of the run around each probe that fell on a gap."""
    lengths = lengths[lengths >= shortest]
    return Runs(shortest, float(np.quantile(lengths, 0.75)) if len(lengths) else 1.0, len(lengths) / max(probes, 1))
