"""The precision of a table's values, which its fills get too."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dtucker.completion.series.samples import rows_in
from dtucker.data.entries.shards import Shard, run_each
from dtucker.data.observations import Observations, engine_of
from dtucker.tensor.products import Array

# Values with more decimals, or more significant digits, are not rounded.
_MOST_DECIMALS, _MOST_DIGITS = 15, 12
# Fewer values may all end in 0 by chance.
_FEWEST = 5
_SAMPLE = 200_000


@dataclass(frozen=True, eq=False)
class Precision:
    """By series, in the source's own positions."""

    mode: int | None
    decimals: Array
    """Infinite where values are not rounded."""
    binary: Array

    @classmethod
    def of(cls, data: Observations, mode: int | None, client: Any) -> "Precision":
        size = 1 if mode is None else data.shape[mode]
        found = np.array(run_each(engine_of(data, client), partial(_measured, mode, size), data.shards))
        counts, decimals, other = found[:, 0].sum(axis=0), found[:, 1].max(axis=0), found[:, 2].max(axis=0) > 0
        overall = decimals.max() if counts.sum() >= _FEWEST else np.inf
        few = counts < _FEWEST
        return cls(mode, np.where(few, overall, decimals), np.where(few, overall == 0 and not other.any(), ~other))

    def __call__(self, own: Array, values: Array) -> Array:
        rows = np.zeros(len(own), int) if self.mode is None else own[:, self.mode]
        decimals, values = self.decimals[rows], np.where(self.binary[rows], np.clip(values, 0, 1), values)
        for places in np.unique(decimals[np.isfinite(decimals)]):
            values[decimals == places] = np.round(values[decimals == places], int(places))
        return values + 0.0  # not -0


def _measured(mode: int | None, size: int, shard: Shard) -> list[Array]:
    """For each series: its count, its most decimals, and whether it has a value other than 0 and 1."""
    entries = shard.load()
    other = np.bincount(rows_in(mode, entries), (entries.values != 0) & (entries.values != 1), size)
    if len(entries) > _SAMPLE:
        entries = entries[np.random.default_rng(0).random(len(entries)) < _SAMPLE / len(entries)]
    rows, decimals = rows_in(mode, entries), np.zeros(size)
    np.maximum.at(decimals, rows, _decimals(entries.values))
    return [np.bincount(rows, minlength=size), decimals, other]


def _decimals(values: Array) -> Array:
    exact = values.astype(np.float64)
    decimals, open_rows = np.full(len(values), np.inf), np.arange(len(values))
    with np.errstate(over="ignore", invalid="ignore"):
        for places in range(_MOST_DECIMALS + 1):
            own = exact[open_rows]
            rounded = np.round(own, places)
            # A sum such as 0.1 + 0.2 misses by a bit or two, and a float32 by the bits that it lacks.
            near = np.isclose(rounded, own, rtol=1e-15, atol=0) | (rounded.astype(np.float32) == own)
            near &= (places == 0) | (np.abs(own) < 10.0 ** (_MOST_DIGITS - places))
            decimals[open_rows[near]], open_rows = places, open_rows[~near]
    return decimals
