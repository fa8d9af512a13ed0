"""The entries that a model expects least."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dtucker.completion.likelihoods import Family
from dtucker.completion.model.batches import Batch, Fitted, batches_of, engine_beside
from dtucker.completion.model.checking.leverage import WithoutOwnEntry, may_rest_on_itself
from dtucker.completion.model.checking.tally import LEVEL
from dtucker.completion.model.checking.trust import plausible_range
from dtucker.completion.model.checking.yardsticks import Yardsticks
from dtucker.completion.model.refusals import refuse_events
from dtucker.completion.neighbors.known import Around, Box, KnownEntries, blank
from dtucker.completion.predictors.estimate import Estimate
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.tensor.products import Array

_COLUMNS = ("value", "expected", "low", "high", "score")
# An entry with a larger score is not used as a neighbor.
_SUSPECT = 3.0
# No standard deviation is less than this share of its series' scale.
_ROUNDING = 1e-9


class _Scored(NamedTuple):
    coords: Array
    stray: Array
    value: Array
    expected: Array
    low: Array
    high: Array
    score: Array


def least_expected(model: Fitted, data: Any, k: int, reading: Mapping[str, Any], client: Any) -> pd.DataFrame:
    """One pass over the data, of which only a few times `k` entries from each worker reach the driver."""
    if not isinstance(k, Integral) or k < 1:
        raise DTuckerError(f"k is the number of entries to list, so it must be a whole number from 1 up; got {k!r}.")
    refuse_events(model, "anomalies")
    entries, estimate, sticks = model.open(data, reading, client), model.estimate, Yardsticks.of(model)
    engine, known = engine_beside(entries, estimate.known, client), estimate.known
    # Each spike may bring its neighbors on both sides along every mode.
    count = k if known is None else (2 * len(model.modes) + 2) * k + 50
    shares = batches_of(entries, model.modes).map(engine, _candidates, estimate, sticks, count)
    found = [each for _, share in shares for each in share]
    unknown = sum(skipped for skipped, _ in shares)
    if not found:
        raise DTuckerError(
            "No entry has both a value and labels that the model knows. Check the column of values, "
            "or add new labels to the model with fold_in (dtucker fold-in)."
        )
    if unknown:
        warnings.warn(
            f"{unknown:,} entries have a label that the model lacks, and are left out. "
            "To judge them, add their labels with fold_in (dtucker fold-in).",
            DTuckerWarning,
            stacklevel=3,
        )
    worst = _worst(found, count)
    if known is not None:
        worst = _worst(engine.run([partial(_without_suspects, estimate, known, sticks, worst)]), k)
    labels = {
        f"{mode.name} (label)" if mode.name in _COLUMNS else mode.name: mode.labels_at(index)
        for mode, index in zip(model.modes, worst.coords.T, strict=True)
    }
    return pd.DataFrame(labels | {name: getattr(worst, name) for name in _COLUMNS})


def _candidates(
    batches: Iterable[Batch], estimate: Estimate, sticks: Yardsticks, count: int
) -> tuple[int, list[_Scored]]:
    """How many entries have an unknown label and, if there are others, the worst of them."""
    unknown = 0
    found: list[_Scored] = []
    for coords, values, weights in batches:
        inside = (coords >= 0).all(axis=1)
        unknown += int(np.count_nonzero(~inside))
        if (kept := inside & (weights > 0)).any():
            found = [_worst([*found, _scored(estimate, sticks, coords[kept], values[kept])], count)]
    return unknown, found


def _scored(estimate: Estimate, sticks: Yardsticks, coords: Array, values: Array) -> _Scored:
    """A fit can follow an anomaly all the way, so an entry that may have swayed it is also judged without itself."""
    found = _scored_by(estimate, sticks, coords, values)
    if not isinstance(estimate.likelihood, Family) and len(
        own := np.flatnonzero(may_rest_on_itself(estimate.low_rank, coords))
    ):
        unswayed = replace(estimate, low_rank=WithoutOwnEntry.of(estimate.low_rank))
        again = _scored_by(unswayed, sticks, coords[own], values[own])
        worse = np.abs(again.score) > np.abs(found.score[own])
        for column, other in zip(found[1:], again[1:], strict=True):
            column[own[worse]] = other[worse]
    return found


def _scored_by(estimate: Estimate, sticks: Yardsticks, coords: Array, values: Array) -> _Scored:
    """A standard deviation is read off the interval's half on the value's side, before any bound cuts it short."""
    unbounded, rows = replace(estimate, bounds=None), sticks.rows(coords)
    free = [unbounded.predict(coords), *unbounded.interval(coords, LEVEL)]
    expected, low, high = (estimate.bounds.clip(coords, each) if estimate.bounds else each for each in free)
    value, centre, middle, lower, upper = (estimate.standardized(coords, each) for each in (values, expected, *free))
    # Near the end of a transform's range one half vanishes, although values can lie there.
    half = np.maximum(np.where(value > centre, upper - middle, middle - lower), (upper - lower) / 4)
    least = _ROUNDING * (1.0 if estimate.units else sticks.scales[rows])
    with np.errstate(over="ignore"):
        score = np.nan_to_num((value - centre) / np.maximum(half / ndtri((1 + LEVEL) / 2), least))
    if isinstance(family := estimate.likelihood, Family):  # An interval of whole numbers may have no width.
        score = np.sign(value - centre) * np.sqrt(
            np.maximum(family.surprise(values, estimate.moments(coords, LEVEL)), 0.0)
        )
    floor, ceiling = plausible_range(sticks)
    stray = ((values < floor[rows]) | (values > ceiling[rows])) & (np.abs(score) > _SUSPECT)
    return _Scored(coords, stray, values, expected, low, high, score)


def _worst(parts: Sequence[_Scored], count: int) -> _Scored:
    """Strays first, since a transform may shrink their scores. Ties go by position, whatever the batches."""
    every = _Scored(*map(np.concatenate, zip(*parts, strict=True)))
    sizes, place = np.abs(every.score), max(len(every.score) - count, 0)
    near = np.flatnonzero(every.stray | (sizes >= np.partition(sizes, place)[place]))
    order = near[np.lexsort([*every.coords[near].T[::-1], -sizes[near], ~every.stray[near]])][:count]
    return _Scored(*(column[order] for column in every))


def _without_suspects(estimate: Estimate, known: KnownEntries, sticks: Yardsticks, found: _Scored) -> _Scored:
    """A spike makes its neighbors suspects too. The first round clears those, and in the second they count again."""
    for _ in range(2):
        suspects = np.ravel_multi_index(tuple(found.coords[np.abs(found.score) > _SUSPECT].T), known.shape, mode="clip")
        skipping = _Skipping(known.shards, known.nesting, known.shape, known, suspects)
        found = _scored(estimate.with_known(skipping), sticks, found.coords, found.value)
    return found


@dataclass(frozen=True, eq=False)
class _Skipping(KnownEntries):
    """Looks past some cells for a neighbor."""

    whole: KnownEntries
    skipped: Array
    """Their numbers in the flattened tensor."""

    @property
    def key(self) -> Any:
        return self.whole.key, self.skipped

    def within(self, box: Box) -> Array:
        values = self.whole.within(box)
        blank(values, box, np.column_stack(np.unravel_index(self.skipped, self.shape)))
        return values

    def around(self, coords: Array, along: int, reach: float | None = None) -> Around:
        found = self.whole.around(coords, along, reach)
        for side in (0, 1):
            while True:
                cells = found.cells(coords, along, side)
                past = np.isin(np.ravel_multi_index(tuple(cells.T), self.shape, mode="clip"), self.skipped)
                past &= np.isfinite(found.distances[side])
                if not past.any():
                    break
                beyond = self.whole.around(cells[past], along, reach)
                found.distances[side, past] += beyond.distances[side]
                found.values[side, past] = beyond.values[side]
        return found
