"""Set entries aside so that they resemble the gaps which are to be filled."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dtucker.completion.history import Choice
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.neighbors.lines import Runs, time_mode
from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.survey import Survey
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.hashing import HASHES, hash_rows
from dtucker.data.observations import Observations, select, split
from dtucker.engine import OptionalClient
from dtucker.tensor.products import Array

_FEWEST_FIBRES = 100
# Beside whole fibres, other gaps get this share of the held-out entries, if they take this share of the other cells.
_BESIDE_FIBRES, _LEAST_BESIDE_FIBRES = 0.5, 0.04
# Beside runs, single entries get this share, so that series with few gaps or none are judged too.
_BESIDE_RUNS = 0.15
# Rare outages are held out this many times over, within this share, to show how errors grow deep in them.
_COPIES_OF_OUTAGES, _MOST_IN_OUTAGES = 8, 0.25
# Of known cells, for gaps to have shapes: without an axis of space or time, and with one.
_LEAST_DENSITY = (0.5, 0.05)
_MOST_SHIFTS, _FEWEST_STRETCHES, _TURNS = 20, 8, 3
# Its multiples, modulo one, spread evenly however many there are.
_GOLDEN = (math.sqrt(5) - 1) / 2


class GapPattern(NamedTuple):
    """With neither mode, gaps are scattered."""

    fibres: int | None = None
    """The mode along which most gaps are whole fibres."""
    runs: int | None = None
    """The mode along which to shift the gaps, if they come in runs or blobs."""
    mixed: bool = False
    """Whether there are other gaps beside the fibres, for which neighbors matter."""
    outages: Runs | None = None
    """Rare and long runs along that mode, of which more than their share is held out."""


class Split(NamedTuple):
    kept: Observations
    held_out: Observations | None
    choices: Sequence[Choice] = ()
    along: int | None = None
    """The mode of the fibres, if they are held out whole."""
    clusters: Mapping[int, int] = {}
    """The extent of a long gap in each mode in which gaps have any. Errors within one go together."""


def gap_pattern(survey: Survey, settings: SearchSettings) -> GapPattern:
    fibres, others = _mode_of_fibres(survey, settings.gaps_in_fibres)
    if not settings.shaped_validation:
        return GapPattern(fibres)
    runs = _mode_of_runs(survey, settings)
    outages = survey.lines[runs].outages if runs is not None and runs in survey.ordered else None
    in_runs = GapPattern(None, runs, outages=outages)
    if fibres is None or (others and fibres == time_mode(survey.data.modes)):
        return in_runs  # Lines that are empty at all times, such as land, are not the gaps that matter.
    if (
        runs not in (None, fibres)
        and runs in survey.ordered
        and survey.lines[runs].clustering > settings.least_clustering
    ):
        return in_runs  # The fibres come in runs, as when all of a station's sensors are out for days.
    if survey.ordered and others >= _LEAST_BESIDE_FIBRES:
        return in_runs._replace(fibres=fibres, mixed=True)
    return GapPattern(fibres)


def _mode_of_runs(survey: Survey, settings: SearchSettings) -> int | None:
    """If gaps cluster, the mode to shift them along. The absent cells of sparse data, such as ratings, are no gaps."""
    data, lines = survey.data, survey.lines
    clustered = any(each.clustering > settings.least_clustering for each in lines.values())
    if not (clustered or (survey.ordered and lines[survey.ordered[0]].outages)):
        return None
    axes = [
        mode
        for mode in survey.ordered
        if lines[mode].likeness < settings.likeness_of_axes or mode == time_mode(data.modes)
    ]
    if len(data) - data.repeated < _LEAST_DENSITY[bool(axes)] * math.prod(data.shape):
        return None
    return axes[0] if axes else max(lines, key=data.shape.__getitem__)


def hold_out(
    data: Observations, survey: Survey, pattern: GapPattern, share: float, seed: int, client: OptionalClient
) -> Split:
    """About this share of the entries. Scattered ones are those of `Observations.split`."""
    whole = {} if pattern.fibres is None else {pattern.fibres: data.shape[pattern.fibres]}
    if pattern.runs is not None or pattern.mixed:
        kept, held_out = select(data, _LikeTheGaps.plan(data, survey, pattern, share, seed), client)
        # The gaps of a small table may fall on too few entries, or on too many.
        if share / 3 < len(held_out) / len(data) < (1 + share) / 2:
            shapes = "runs or blobs" if pattern.fibres is None else "whole fibres and others"
            choice = Choice("validation", f"{len(held_out):,} entries, shaped like the gaps", f"those are {shapes}")
            modes = [] if pattern.runs is None else [pattern.runs, *survey.ordered]
            runs = {mode: math.ceil(survey.lines[mode].gaps.length) for mode in modes}
            return Split(kept, held_out, [choice], pattern.fibres, runs | whole)
    kept, held_out = split(data, share, seed, along=pattern.fibres, client=client)
    if pattern.fibres is None:
        choice = Choice("validation", f"{len(held_out):,} random entries", "they judge the choices below")
    else:
        chosen = f"{len(held_out):,} entries, in whole runs along {data.modes[pattern.fibres].name}"
        choice = Choice("validation", chosen, "most gaps are such runs")
    return Split(kept, held_out, [choice], pattern.fibres, whole)


def _mode_of_fibres(survey: Survey, least_share: float) -> tuple[int | None, float]:
    """The mode along which wholly empty fibres make up this share of the gaps, and the share of gaps in the others."""
    data = survey.data
    cells, count = math.prod(data.shape), len(data) - data.repeated
    # In a sparse tensor most fibres are empty by chance.
    if cells / 20 < count < cells:
        for filled, mode in sorted((filled, mode) for mode, filled in survey.filled_fibres.items()):
            size = data.shape[mode]
            by_chance = (1 - count / cells) ** (size - 1) > least_share / 2
            share = (cells - filled * size) / (cells - count)
            if not by_chance and filled >= _FEWEST_FIBRES and share >= least_share:
                return mode, 1 - count / (filled * size)
    return None, 0.0


@dataclass(frozen=True, eq=False)
class _ShiftedGaps:
    """Marks the entries that the gaps cover once they are moved along a mode.

    Where that would be too many, only a `fraction` of the stretches count, so that each gap keeps its shape.
    """

    known: KnownEntries
    along: int
    runs: Runs
    """Shorter runs of gaps do not count."""
    shifts: Array
    """Steps in every mode. The first axis is for the stretches to take turns by, and the second for all to apply."""
    stretches: dict[int, int]
    """The length of a stretch in each mode that is cut."""
    fraction: float
    phase: float

    @classmethod
    def plan(
        cls, data: Observations, survey: Survey, along: int, runs: Runs, wanted: float, seed: int
    ) -> "_ShiftedGaps":
        """To mark the `wanted` share of the entries, or less if the runs are very few."""
        # The count makes a split of a split independent, also with the same seed.
        start, phase = np.random.default_rng([seed, len(data)]).random(2)
        count = min(math.ceil(wanted / runs.share), _MOST_SHIFTS) if runs.share else 0
        fraction = wanted / max(1 - (1 - runs.share) ** count, wanted)
        shifts, stretches = _shifts(survey, along, count, start), _stretches(survey, along, runs, fraction)
        return cls(KnownEntries.of(data), along, runs, shifts, stretches, fraction, phase)

    @property
    def share(self) -> float:
        return self.fraction * (1 - (1 - self.runs.share) ** self.shifts.shape[1])

    def __call__(self, coords: Array) -> Array:
        number = np.zeros(len(coords), np.int64)
        for mode, length in self.stretches.items():
            number = number * -(-self.known.shape[mode] // length) + coords[:, mode] // length
        within = np.flatnonzero((number * _GOLDEN + self.phase) % 1 < self.fraction)
        marked = np.zeros(len(coords), bool)
        for shifts in self.shifts.swapaxes(0, 1):
            cells = (coords[within] + shifts[number[within] % len(shifts)]) % self.known.shape
            marked[within] |= self._in_runs(cells)
        # A line keeps one of its two ends, since a real gap on it has a neighbor too.
        cells = coords[marked]
        ends = (hash_rows(list(np.delete(cells, self.along, axis=1).T), "end") % 2).astype(np.intp)
        marked[marked] = np.isfinite(np.choose(ends, self.known.around(cells, self.along).distances))
        return marked

    def _in_runs(self, cells: Array) -> Array:
        gaps = np.isnan(self.known.around(cells, self.along, reach=0).own)
        if self.runs.shortest > 1:
            cells, size = cells[gaps], self.known.shape[self.along]
            lengths = self.known.around(cells, self.along).run_lengths(cells[:, self.along], size)
            gaps[gaps] = (self.runs.shortest <= lengths) & (lengths < size)
        return gaps


@dataclass(frozen=True, eq=False)
class _LikeTheGaps:
    """Marks a mixture of shifted gaps, whole fibres and single entries."""

    runs: Sequence[_ShiftedGaps]
    fibres: int | None
    fibre_share: float
    single_share: float
    salt: str

    @classmethod
    def plan(cls, data: Observations, survey: Survey, pattern: GapPattern, share: float, seed: int) -> "_LikeTheGaps":
        fibre_share = 0.0 if pattern.fibres is None else share * (1 - _BESIDE_FIBRES)
        shifted, singles = [], share - fibre_share
        if (along := pattern.runs) is not None:
            gaps, wanted = survey.lines[along].gaps, singles * (1 - _BESIDE_RUNS)
            rare = pattern.outages
            in_outages = min(_COPIES_OF_OUTAGES * rare.share, _MOST_IN_OUTAGES * singles) if rare else 0.0
            for runs, part in [(gaps, wanted - in_outages), (rare, in_outages)]:
                if runs:
                    shifted.append(_ShiftedGaps.plan(data, survey, along, runs, part, seed))
                    singles -= shifted[-1].share
        return cls(shifted, pattern.fibres, fibre_share, singles, f"like the gaps {seed} {len(data)}")

    def __call__(self, entries: Entries) -> Array:
        marked = hash_rows(entries.indices, self.salt) / HASHES < self.single_share
        if self.fibres is not None:
            others = [index for mode, index in enumerate(entries.indices) if mode != self.fibres]
            marked |= hash_rows(others, self.salt) / HASHES < self.fibre_share
        return np.logical_or.reduce([marked, *(runs(entries.coords) for runs in self.runs)])


def _shifts(survey: Survey, along: int, count: int, start: float) -> Array:
    """Few gaps are also moved to other stations, along the longest other mode, unless land would move too."""
    shape, series, numbers = survey.data.shape, survey.series, np.arange(_TURNS * count)
    shifts = np.zeros((len(numbers), len(shape)), np.int64)
    shifts[:, along] = np.maximum(np.rint(shape[along] * (0.1 + 0.8 * ((start + numbers * _GOLDEN) % 1))), 1)
    others = [
        mode for mode in range(len(shape)) if mode != along and not (series.different_units and mode == series.mode)
    ]
    if others and count > 1 and survey.support.along != along:
        across = max(others, key=shape.__getitem__)
        shifts[:, across] = numbers % count * max(shape[across] // count, 1)
    return shifts.reshape(_TURNS, count, len(shape))


def _stretches(survey: Survey, along: int, runs: Runs, fraction: float) -> dict[int, int]:
    """Cut the mode of the shift first, so that series which fail together still do. Then cut the longest others."""
    shape, stretches, count = survey.data.shape, {}, 1
    for mode in sorted(range(len(shape)), key=lambda each: (each != along, -shape[each])):
        if count * fraction >= _FEWEST_STRETCHES:
            break
        length = runs.length if mode == along else survey.lines[mode].gaps.length if mode in survey.ordered else 1
        stretches[mode] = math.ceil(length)
        count *= -(-shape[mode] // stretches[mode])
    return stretches
