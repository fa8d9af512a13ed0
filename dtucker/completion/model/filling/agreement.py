"""Whether a model explains a source's known cells. If not, its predictions for the gaps are those of other data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from dtucker.completion.local.field import folds
from dtucker.completion.model.batches import Fitted
from dtucker.completion.model.filling.unsupported import Unsupported
from dtucker.completion.model.queries import some_labels
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.neighbors.support import Support
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.series.samples import counted
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.hashing import HASHES, hash_rows
from dtucker.data.modes import Mode
from dtucker.data.observations import Observations
from dtucker.engine import Engine
from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array

_LEVEL = 0.99
# Intervals can be too narrow, as on exact data. A miss must also exceed these shares of the series' spread and
# of the value's distance from the typical one.
_OF_SPREAD, _OF_DISTANCE = 0.05, 0.2
# Shares of misses: the least and the most that the model's own data is expected to have, and what is refused.
_USUAL, _TOLERATED, _REFUSED = 0.05, 0.15, 0.35
_CHANCE = 1e-3
# A slice is refused at any of these shares of misses, if its errors are that multiple of the typical value's. The
# model's own data has slices with many misses too, such as a storm's hour, but a fit explains some of those.
_REFUSED_SLICES = ((_REFUSED, 1.2), (0.6, 0.7), (0.8, 0.0))
_SAME_PER_CHANGED = 4
_SAMPLE, _PER_SLICE, _LARGEST_SAMPLE = 100_000, 40, 4_000_000
_REMEDY = (
    "Fit this data itself with dtucker.fill (dtucker fill without --model), with start=model (--start MODEL) if most "
    "of it is unchanged. Or give new samples labels of their own: those are folded in, as by model.fold_in."
)


@dataclass(frozen=True, eq=False)
class Agreement:
    """Compares known cells, in the model's positions, with the model's intervals."""

    estimate: Estimate
    modes: Sequence[Mode]
    unsupported: Unsupported
    mean: float
    trained: KnownEntries | None
    """The entries that the model was fitted to, if it holds them."""

    @classmethod
    def of(cls, model: Fitted) -> "Agreement":
        estimate, modes = model.estimate, model.modes
        return cls(estimate, modes, Unsupported.of(estimate, modes), model.summary["mean"], estimate.known)

    def check(self, data: Observations, engine: Engine) -> str | None:
        """Refuse other data, judging by a bounded sample. Returns a warning if it is in doubt."""
        wanted = min(max(_SAMPLE, _PER_SLICE * max(data.shape)), _LARGEST_SAMPLE)
        with engine.hold(data.shards) as parts:
            return self._judge(parts.sum(_count_in_sample, self, wanted / len(data)), 1)

    def check_piece(self, coords: Array, values: Array, pieces: int) -> None:
        """Refuse one of several pieces, each of which has its chance of a false alarm."""
        # Each fold of known cells takes a field one more solve.
        kept = folds(coords.T) == 0 if self.estimate.fields else slice(None)
        self._judge(self.count(coords[kept], values[kept]), pieces)

    def wider_support(self, data: Observations, engine: Engine) -> Support | None:
        """With the lines that were empty in training, but on which the model explains most of the source's cells."""
        support = self.estimate.support
        if support is None or support.fibres is None:
            return support
        # The wide intervals of such lines would explain anything.
        unwidened = replace(self.estimate, support=replace(support, tested=True))
        with engine.hold(data.shards) as parts:
            votes = parts.sum(_votes_on_empty_lines, replace(self, estimate=unwidened))
        return replace(support, fibres=support.fibres | (votes > 0))

    def count(self, coords: Array, values: Array) -> list[Array]:
        """For each mode, the `_Sums` of each slice, over the cells that can be judged."""
        judged = ~self.unsupported.find(coords)[0] & ~self.estimate.kriged(coords)
        coords, values = coords[judged], values[judged].astype(np.float64)
        terms = self.terms(coords, values)
        return [
            np.array([np.bincount(index, term, mode.size) for term in terms])
            for mode, index in zip(self.modes, coords.T, strict=True)
        ]

    def terms(self, coords: Array, values: Array) -> "_Sums":
        estimate, series = self.estimate, self.estimate.series
        (low, high), expected = estimate.interval(coords, _LEVEL), estimate.predict(coords)
        if series:
            typical, spreads = series.typical[series.rows(coords)], series.spreads[series.rows(coords)]
            spreads = np.where(spreads > 0, spreads, np.abs(typical) + series.spreads[-1] * (typical == 0))
        else:
            typical, spreads = np.array(self.mean), np.abs(expected - self.mean).sum() / max(len(values), 1)
        spreads = np.where(spreads > 0, spreads, 1.0)
        errors, distances = np.abs(values - expected) / spreads, np.abs(values - typical) / spreads
        known = self.trained
        trained = known.around(coords, known.nesting[0], 0).own if known else np.full(len(values), np.nan)
        same = np.abs(trained - values) <= _OF_SPREAD * spreads
        large = errors > np.maximum(_OF_SPREAD, _OF_DISTANCE * distances)
        # However poorly it fits them, its own entries are not other data.
        missed = ((values < low) | (values > high)) & large & ~same
        return _Sums(np.ones(len(values)), missed, errors, distances, same, ~same & ~np.isnan(trained))

    def _judge(self, counts: Sequence[Array], pieces: int) -> str | None:
        by_mode, whole = [_Sums(*each) for each in counts], _Sums(*counts[0].sum(axis=1, keepdims=True))
        if not whole.misses.any():
            return None
        doubtful = whole.exceeds(_TOLERATED, _CHANCE / pieces).all()
        if doubtful and whole.share >= _REFUSED:
            raise DTuckerError(f"The model does not explain the known cells of this source: {whole}. {_REMEDY}")
        usual = float(np.clip(whole.share[0], _USUAL, _TOLERATED))
        chance = _CHANCE / pieces / sum(np.count_nonzero(sums.cells) for sums in by_mode)
        refused, poor = [], []
        for sums in by_mode:
            # Where the model holds its entries, they show whether a slice has been replaced.
            suspect = sums.exceeds(usual, chance) & ~(sums.same > _SAME_PER_CHANGED * sums.changed)
            bad = [(sums.share >= share) & (sums.errors > times * sums.distances) for share, times in _REFUSED_SLICES]
            refused.append(suspect & (np.any(bad, axis=0) | (sums.changed > sums.same)))
            poor.append(suspect & (sums.share >= _REFUSED))
        if where := self._worst(by_mode, refused):
            raise DTuckerError(f"The model does not explain the known cells of {where}. {_REMEDY}")
        if where := f"this source: {whole}" if doubtful else self._worst(by_mode, poor):
            return f"The model poorly explains the known cells of {where}. Fills there may be as poor. {_REMEDY}"
        return None

    def _worst(self, by_mode: Sequence["_Sums"], chosen: Sequence[Array]) -> str | None:
        """The chosen slices of the mode in which they have the greatest share of misses."""
        totals = [
            _Sums(*np.array(sums)[:, rows].sum(axis=1, keepdims=True))
            for sums, rows in zip(by_mode, chosen, strict=True)
        ]
        number = int(np.argmax([total.share[0] for total in totals]))
        mode, rows = self.modes[number], np.flatnonzero(chosen[number])
        return f"{mode.name} {some_labels(mode, rows)} in this source: {totals[number]}" if len(rows) else None


class _Sums(NamedTuple):
    """Over the cells of each slice. Errors and distances from the typical value are in units of a series' spread."""

    cells: Array
    misses: Array
    errors: Array
    distances: Array
    same: Array
    """Cells that have the value of one of the model's entries."""
    changed: Array

    @property
    def share(self) -> Array:
        return self.misses / np.maximum(self.cells, 1)

    def exceeds(self, share: float, chance: float) -> Array:
        """Whether so many misses would be rarer than `chance`, if each cell missed with this probability."""
        return bdtrc(self.misses.astype(np.int64) - 1, self.cells.astype(np.int64), share) < chance

    def __str__(self) -> str:
        return f"{self.misses.sum():,.0f} of {self.cells.sum():,.0f} that were checked lie outside its 99% intervals"


def _votes_on_empty_lines(shards: Iterable[Entries], agreement: Agreement) -> Array:
    support = agreement.estimate.support
    assert support and support.fibres is not None and support.along is not None
    votes = np.zeros(support.fibres.shape, np.int32)
    for entries in map(counted, shards):
        entries = entries[support.in_empty_fibres(entries.coords)]
        missed = agreement.terms(entries.coords, entries.values.astype(np.float64)).misses
        np.add.at(votes, tuple(np.delete(entries.coords, support.along, axis=1).T), np.where(missed, -1, 1))
    return votes


def _count_in_sample(shards: Iterable[Entries], agreement: Agreement, rate: float) -> list[Array]:
    totals = [np.zeros((len(_Sums._fields), mode.size)) for mode in agreement.modes]
    for entries in map(counted, shards):
        entries = entries[hash_rows(entries.indices, "agreement") / HASHES < rate]
        for total, counts in zip(totals, agreement.count(entries.coords, entries.values), strict=True):
            total += counts
    return totals
