"""Linear interpolation along the modes whose order means something."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dtucker.completion.neighbors.known import KnownEntries
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.shards import Shard
from dtucker.storage.folder import Folder
from dtucker.tensor.products import Array

# A neighbor counts half if it lies this many of its series' spreads farther from the model than another does.
_SPIKE = 2.5


class Interpolated(NamedTuple):
    """No cell's own entry counts. Values are NaN where a cell has no neighbors."""

    first: Array
    """Along the first of the modes alone."""
    combined: Array
    """Along all of them, each weighted by its precision."""
    residual: Array
    """The same combination of a model's residuals at the neighbors."""
    explained: Array
    """From zero to one, how well the model accounts for the differences between the neighbors."""
    distance: Array
    """One where all neighbors are adjacent; about the steps to the nearest elsewhere; infinite without any."""
    step: Array
    """How much the neighbors differ from `combined`."""


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Along `modes`, of which the first is time if any is. Each has the variance of a step for its `roughness`."""

    known: KnownEntries
    modes: Sequence[int]
    roughness: Sequence[float]
    folder: Folder | None = None
    """Where the entries are read from, unless they are in memory."""

    def with_lines(self, entries: Entries, shape: Sequence[int]) -> "Interpolation":
        """Also with the entries of new labels of the other modes, so that no earlier cell gains a neighbor."""
        known = self.known
        sizes = tuple(known.shape[mode] if mode in self.modes else size for mode, size in enumerate(shape))
        entries = entries.compact(sizes).sorted(known.nesting)
        shards = [*known.shards, Shard.holding(entries, known.nesting)] if len(entries) else known.shards
        return replace(self, known=KnownEntries(shards, known.nesting, sizes))

    def at(
        self,
        coords: Array,
        model: Callable[[Array], Array],
        standardized: Callable[[Array, Array], Array],
        spreads: Array,
    ) -> Interpolated:
        """A line counts as a random walk, whose variance between two known cells is that of a Brownian bridge.

        The `model` gives standardized values, and `spreads` are those of each cell's series in the same units.
        """
        neighbors = []
        for mode, roughness in zip(self.modes, self.roughness, strict=True):
            around = self.known.around(coords, mode)
            for side, (distances, values) in enumerate(zip(around.distances, around.values, strict=True)):
                found = np.where(np.isfinite(distances), standardized(coords, values), 0.0)
                neighbors.append([1 / (distances * roughness), found, found - model(around.cells(coords, mode, side))])
        nearness, values, residuals = np.array(neighbors).swapaxes(0, 1)
        # A spike that the model has set aside must not spread to the gaps next to it.
        excess = np.abs(residuals) - np.min(
            np.abs(residuals), axis=0, where=nearness > 0, initial=np.abs(residuals).max(initial=0)
        )
        weights = nearness / (1 + np.clip(excess / (_SPIKE * np.where(spreads > 0, spreads, np.inf)), 0, 1e3) ** 6)
        with np.errstate(invalid="ignore", divide="ignore"):
            first, shares = (weights * values)[:2].sum(axis=0) / weights[:2].sum(axis=0), weights / weights.sum(axis=0)
            distance = np.sum(2 / np.array(self.roughness)) / nearness.sum(axis=0)
        (combined, spread), (residual, unexplained) = _moments(shares, values), _moments(shares, residuals)
        explained = np.divide(
            spread, spread + unexplained, np.full(len(coords), 0.5), where=unexplained > 1e-20 * combined**2
        )
        return Interpolated(first, combined, residual, explained, distance, np.sqrt(spread))


def _moments(shares: Array, values: Array) -> tuple[Array, Array]:
    mean = (shares * values).sum(axis=0)
    return mean, (shares * (values - mean) ** 2).sum(axis=0)
