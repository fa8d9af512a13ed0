"""Linear interpolation along the modes whose order means something."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dtucker.completion.neighbors.known import Around, KnownEntries
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.shards import Shard
from dtucker.data.modes import Mode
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
    drift: Array
    """Beyond an end of a line along the first mode, how far the line moved in as many steps before that end."""


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Along `modes`, of which the first is time if any is. Each has the variance of a step for its `roughness`."""

    known: KnownEntries
    modes: Sequence[int]
    roughness: Sequence[float]
    folder: Folder | None = None
    """Where the entries are read from, unless they are in memory."""
    edges: Sequence[Sequence[int]] = ()
    """Modes, and the positions at which labels were appended to them. A cell before one does not look beyond it."""

    def with_new_labels(self, entries: Entries, modes: Sequence[Mode]) -> "Interpolation":
        """Also with these entries, each of which has a new label. No earlier cell gains a neighbor."""
        known, shape, coords = self.known, [mode.size for mode in modes], entries.coords
        for mode in self.modes:
            if modes[mode].ordered is False:  # Labels that were appended out of order are no neighbors.
                shape[mode] = known.shape[mode]
        edges = [(mode, known.shape[mode]) for mode in self.modes if shape[mode] > known.shape[mode]]
        entries = entries[np.logical_and.reduce(coords < shape, axis=1)].compact(shape).sorted(known.nesting)
        shards = [*known.shards, Shard.holding(entries, known.nesting)] if len(entries) else known.shards
        return replace(self, known=KnownEntries(shards, known.nesting, tuple(shape)), edges=[*self.edges, *edges])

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
        neighbors, drift = [], np.zeros(len(coords))
        for mode, roughness in zip(self.modes, self.roughness, strict=True):
            around = self.known.around(coords, mode)
            for edge in (position for other, position in self.edges if other == mode):
                around.distances[1, (coords[:, mode] < edge) & (coords[:, mode] + around.distances[1] >= edge)] = np.inf
            if mode == self.modes[0]:
                drift = self._drift(coords, around, standardized)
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
        return Interpolated(
            first,
            combined,
            residual,
            explained,
            distance,
            np.sqrt(spread),
            drift * np.nan_to_num(shares[:2].sum(axis=0)),
        )

    def _drift(self, coords: Array, around: Around, standardized: Callable[[Array, Array], Array]) -> Array:
        along, drift = self.modes[0], np.zeros(len(coords))
        for side in (0, 1):
            beyond = np.isfinite(around.distances[side]) & np.isinf(around.distances[1 - side])
            mirrored = 2 * around.cells(coords, along, side)[beyond] - coords[beyond]
            mirrored[:, along] = np.clip(mirrored[:, along], 0, self.known.shape[along] - 1)
            found = self.known.around(mirrored, along)
            earlier = np.where(np.isnan(found.own), found.interpolated, found.own)
            drift[beyond] = np.abs(
                standardized(mirrored, earlier) - standardized(mirrored, around.values[side, beyond])
            )
        return drift


def _moments(shares: Array, values: Array) -> tuple[Array, Array]:
    mean = (shares * values).sum(axis=0)
    return mean, (shares * (values - mean) ** 2).sum(axis=0)
