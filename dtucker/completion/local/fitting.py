"""Fit one field to what a base leaves of a split. It is one task, and looks at a bounded number of cells."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dtucker.completion.local.covariance import Covariance
from dtucker.completion.local.residuals import Residuals
from dtucker.completion.local.slices import SliceStatistics, slice_statistics
from dtucker.completion.local.tiles import Tiling, coords_in, corner
from dtucker.completion.local.tuning import Patch, misses, stacks, tuned
from dtucker.completion.neighbors.axes import Axis
from dtucker.completion.neighbors.known import Box, blank
from dtucker.completion.series.samples import counted
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.shards import Shard
from dtucker.tensor.products import Array

# Of a tile with its halo. A product costs each cell the sum of the sides, and the bases their cubes.
_TILE_CELLS, _LONGEST_SIDE = 2**20, 256
# A mode without an order has no halo that could make up for a cut, so it stays whole up to this size.
_MOST_LABELS = 1024
# A tile spans the shards of about this many entries, but no fewer slices than this.
_SPANNED_ENTRIES, _FEWEST_SLICES = 2**24, 16
# Cells in a patch, in all the patches of a split, and in a grid whose slices are all compared.
_PATCH_CELLS, _TUNED_CELLS, _COMPARED_CELLS = 2**17, 2**19, 5_000_000
# Each step of tuning makes new bases, so a patch is shorter than a tile, unless the gaps are long.
_PATCH_SIDE, _GAPS_IN_PATCH = 100, 6
# Of a patch's entries. Where scattered held-out ones are rarer, as in a vast grid, others join them for tuning.
_LEAST_HELD_OUT = 0.02
# A step of tuning looks at about this many cells. A patch with under a sixteenth of them costs as much as that.
_BATCH_CELLS, _MOST_IN_BATCH = 2**16, 16
# With fewer held-out entries, tuning uses the known cells that they cover when moved by these shares of a side.
_FEWEST_TO_TUNE_ON, _SHIFTS = 2000, (0.236, 0.472, 0.708)
# Untuned, a field must explain this share of the low-rank model's squared misses, by this many standard errors.
_LEAST_PROMISE, _LEAST_STANDARD_ERRORS = 0.002, 2.0


@dataclass(frozen=True)
class Layout:
    """How a grid is cut, for predictions and for tuning."""

    shape: tuple[int, ...]
    tiles: Tiling
    patches: Tiling

    @classmethod
    def plan(cls, shape: tuple[int, ...], gaps: Mapping[int, float], major: int, entries: int) -> "Layout":
        """`gaps` is as for `Tiling.plan`, and shards divide the mode `major`."""
        limits = [_LONGEST_SIDE if mode in gaps else _MOST_LABELS for mode in range(len(shape))]
        limits[major] = min(limits[major], max(shape[major] * _SPANNED_ENTRIES // entries, _FEWEST_SLICES))
        shorter = [
            min(limit, int(max(_PATCH_SIDE, _GAPS_IN_PATCH * gaps.get(n, limit)))) for n, limit in enumerate(limits)
        ]
        return cls(
            shape, Tiling.plan(shape, gaps, limits, _TILE_CELLS), Tiling.plan(shape, gaps, shorter, _PATCH_CELLS)
        )


class Trial(NamedTuple):
    """The two sides of a split."""

    residuals: Residuals
    held_out: Sequence[Shard]
    scattered: bool


class FieldFit(NamedTuple):
    """The names of the fields are part of the checkpoint format."""

    slices: Sequence[SliceStatistics]
    parameters: Array | None
    """None if the field showed no promise, and was not tuned."""
    misses: Array
    """Rows for the low-rank model and the field, at held-out entries that are the same for every base."""
    weights: Array


@dataclass(frozen=True)
class FieldFitter:
    layout: Layout
    sample: Array
    """The tiles to look at."""
    axes: Mapping[int, Axis]
    time: int
    seconds: float

    def __call__(self, trials: Sequence[Trial], start: Array | None, steps: int) -> FieldFit:
        deadline, residuals = time.monotonic() + self.seconds, trials[0].residuals
        by_trial = [self._patches(trial) for trial in trials]
        patches = [patch for each in by_trial for patch in each]
        # Tuning would flatter the field on few entries, so it then gets others, which the statistics do not see.
        shifts = _SHIFTS if sum(len(patch.held) for patch in patches) < _FEWEST_TO_TUNE_ON else ()
        moved = [[_moved(patch, residuals, self.time, shift) for patch in by_trial[0]] for shift in shifts]
        slices = self._slices(residuals, [patch for batch in moved for patch in batch])
        covariance = Covariance.first(slices, self.axes) if start is None else Covariance(slices, self.axes, start)
        count = math.ceil(np.clip([each.gaps.size / _BATCH_CELLS for each in patches], 1 / _MOST_IN_BATCH, 1).sum())
        batches = [stacks(covariance, patches[first::count]) for first in range(count)]
        judged = [patch for batch in batches for patch in batch]
        alone = np.concatenate([patch.held_alone for patch in judged])
        weights = np.concatenate([patch.held_weights for patch in judged])
        if start is None and not _promises(alone, missed := misses(covariance, judged), weights):
            return FieldFit(slices, None, np.array([alone, missed]), weights)
        if moved:  # More steps would only follow the noise of so few entries.
            batches, steps = [stacks(covariance, each) for each in moved], steps * 2 // 3
        covariance = tuned(covariance, batches, steps, deadline)
        missed = misses(covariance, judged)
        return FieldFit(slices, covariance.vector, np.array([alone, missed]), weights)

    def _slices(self, residuals: Residuals, without: Sequence[Patch]) -> list[SliceStatistics]:
        shape = self.layout.shape
        boxes: list[Box] = [tuple(map(range, shape))]
        if math.prod(shape) > _COMPARED_CELLS:
            boxes = [self.layout.tiles.box(number, shape) for number in self.sample]
        whole = [mode for mode, size in enumerate(shape) if 1 < len(boxes[0][mode]) == size <= _MOST_LABELS]
        if not whole:
            return [SliceStatistics()] * len(shape)
        found = [residuals.within(box) for box in boxes]
        for patch in without:
            for box, values in zip(boxes, found, strict=True):
                blank(values, box, coords_in(patch.box, patch.held))
        return slice_statistics(found, whole, self.time)

    def _patches(self, trial: Trial) -> list[Patch]:
        """Those with most held-out entries."""
        shape, tiling, found = self.layout.shape, self.layout.patches, []
        entries = Entries.concatenate([counted(shard.load()) for shard in trial.held_out])
        numbers = tiling.numbers(entries.coords, shape)
        relative = np.ones(len(entries)) if entries.weights is None else entries.weights / entries.weights.max()
        for number in tiling.richest(np.bincount(numbers), shape, _TUNED_CELLS):
            box, own = tiling.box(number, shape), entries[numbers == number]
            values, residuals = trial.residuals.known.within(box), trial.residuals.within(box)
            held = np.ravel_multi_index(tuple((own.coords - corner(box)).T), values.shape)
            truths, weights = own.values.astype(np.float64), relative[numbers == number]
            known = np.flatnonzero(~np.isnan(values))
            if trial.scattered and (lacking := int(_LEAST_HELD_OUT * len(known)) - len(held)) > 0:
                more = np.random.default_rng(number).choice(known, lacking, replace=False)
                held, truths = np.append(held, more), np.append(truths, values.flat[more])
                weights = np.append(weights, np.full(lacking, weights.mean()))
            residuals.flat[held] = np.nan
            gaps, coords = np.isnan(residuals), coords_in(box, held)
            wanted, residuals = trial.residuals.at(coords, truths), trial.residuals.guessed(box, residuals, gaps)
            alone = residuals.take(held) - wanted
            found.append(Patch(box, residuals, gaps, held, wanted, weights, alone))
        return found


def _moved(patch: Patch, residuals: Residuals, along: int, share: float) -> Patch:
    """With the known cells held out that its held-out ones cover, once they are moved by this share of a side."""
    covered = np.bincount(patch.held, minlength=patch.gaps.size).reshape(patch.gaps.shape) > 0
    held = np.flatnonzero(hidden := np.roll(covered, round(share * covered.shape[along]), along) & ~patch.gaps)
    guessed = residuals.guessed(patch.box, patch.residuals, hidden)
    return Patch(patch.box, guessed, patch.gaps | hidden, held, patch.residuals.take(held), np.ones(len(held)))


def _promises(alone: Array, missed: Array, weights: Array) -> bool:
    """Whether moving from the low-rank model towards the field lowers the error."""
    gains, change = weights * alone * (alone - missed), weights @ (alone - missed) ** 2
    least = max(_LEAST_PROMISE * change * (weights @ alone**2), _LEAST_STANDARD_ERRORS**2 * gains @ gains)
    return bool(gains.sum() > math.sqrt(least))
