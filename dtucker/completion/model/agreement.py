"""Whether a model explains a source's known cells. If not, its predictions for the gaps are those of other data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from dtucker.completion.model.batches import Fitted
from dtucker.completion.model.unsupported import Unsupported
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.series.samples import counted
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.hashing import HASHES, hash_rows
from dtucker.data.labels import as_text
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
_SAMPLE, _PER_SLICE, _LARGEST_SAMPLE = 100_000, 40, 4_000_000
_NAMED = 3
_REMEDY = (
    "Fit this data itself with dtucker.fill (dtucker fill without --model), or from the model with start=model "
    "(--start MODEL). New samples can also be given labels of their own, and are then folded in."
)


@dataclass(frozen=True, eq=False)
class Agreement:
    """Compares known cells, in the model's positions, with the model's intervals."""

    estimate: Estimate
    modes: Sequence[Mode]
    unsupported: Unsupported
    mean: float

    @classmethod
    def of(cls, model: Fitted) -> "Agreement":
        return cls(model.estimate, model.modes, Unsupported.of(model.estimate, model.modes), model.summary["mean"])

    def check(self, data: Observations, engine: Engine) -> str | None:
        """Refuse other data, judging by a bounded sample. Returns a warning if it is in doubt."""
        wanted = min(max(_SAMPLE, _PER_SLICE * max(data.shape)), _LARGEST_SAMPLE)
        with engine.hold(data.shards) as parts:
            return self._judge(parts.sum(_count_in_sample, self, wanted / len(data)), 1)

    def check_piece(self, coords: Array, values: Array, pieces: int) -> None:
        """Refuse one of several pieces, each of which has its chance of a false alarm."""
        self._judge(self.count(coords, values), pieces)

    def count(self, coords: Array, values: Array) -> list[Array]:
        """For each mode, the cells of each slice that can be judged, and the misses among them."""
        judged = ~self.unsupported.find(coords)[0]
        coords = coords[judged]
        missed = self._missed(coords, values[judged].astype(np.float64)) if len(coords) else judged[:0]
        return [
            np.array([np.bincount(index, minlength=mode.size), np.bincount(index[missed], minlength=mode.size)])
            for mode, index in zip(self.modes, coords.T, strict=True)
        ]

    def _missed(self, coords: Array, values: Array) -> Array:
        estimate, series = self.estimate, self.estimate.series
        (low, high), expected = estimate.interval(coords, _LEVEL), estimate.predict(coords)
        if series:
            typical, spreads = series.typical[series.rows(coords)], series.spreads[series.rows(coords)]
            spreads = np.where(spreads > 0, spreads, np.abs(typical) + series.spreads[-1] * (typical == 0))
        else:
            typical, spreads = np.array(self.mean), np.abs(expected - self.mean).mean()
        least = np.maximum(_OF_SPREAD * spreads, _OF_DISTANCE * np.abs(values - typical))
        missed = ((values < low) | (values > high)) & (np.abs(values - expected) > least)
        if estimate.known:
            # However poorly it fits them, its own entries are not other data.
            own = estimate.known.around(coords[missed], estimate.known.nesting[0], 0).own
            missed[missed] = ~(np.abs(own - values[missed]) <= least[missed])
        return missed

    def _judge(self, counts: Sequence[Array], pieces: int) -> str | None:
        cells, misses = counts[0].sum(axis=1)
        if not misses:
            return None
        overall = f"{misses:,} of {cells:,} that were checked lie outside its {_LEVEL:.0%} intervals"
        doubtful = bdtrc(misses - 1, cells, _TOLERATED) < _CHANCE / pieces
        if doubtful and misses >= _REFUSED * cells:
            raise DTuckerError(f"The model does not explain the known cells of this source: {overall}. {_REMEDY}")
        usual = np.clip(misses / cells, _USUAL, _TOLERATED)
        chance = _CHANCE / pieces / sum(np.count_nonzero(each[0]) for each in counts)
        found = []
        for mode, (inside, missed) in zip(self.modes, counts, strict=True):
            rows = np.flatnonzero((bdtrc(missed - 1, inside, usual) < chance) & (missed >= _REFUSED * inside))
            if len(rows):
                found.append((missed[rows].sum() / inside[rows].sum(), mode, rows, inside[rows], missed[rows]))
        if found:
            _, mode, rows, inside, missed = max(found, key=lambda each: each[0])
            more = f" and {len(rows) - _NAMED:,} more" if len(rows) > _NAMED else ""
            raise DTuckerError(
                f"The model does not explain the known cells of {mode.name} "
                f"{', '.join(as_text(mode.labels_at(rows[:_NAMED])))}{more} in this source: {missed.sum():,} of "
                f"{inside.sum():,} that were checked lie outside its {_LEVEL:.0%} intervals. {_REMEDY}"
            )
        return f"The model explains the known cells of this source poorly: {overall}. {_REMEDY}" if doubtful else None


def _count_in_sample(shards: Iterable[Entries], agreement: Agreement, rate: float) -> list[Array]:
    totals = [np.zeros((2, mode.size), np.int64) for mode in agreement.modes]
    for entries in map(counted, shards):
        entries = entries[hash_rows(entries.indices, "agreement") / HASHES < rate]
        for total, counts in zip(totals, agreement.count(entries.coords, entries.values), strict=True):
            total += counts
    return totals
