"""Linear interpolation, by the distance between labels, along the modes whose order means something."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dtucker.completion.neighbors.axes import Axis
from dtucker.completion.neighbors.known import Around, KnownEntries
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.shards import Shard
from dtucker.data.modes import Mode
from dtucker.storage.folder import Folder
from dtucker.tensor.products import Array

# A neighbor counts half if it lies this many of its series' spreads farther from the model than another does.
_SPIKE = 2.5

Modeled = Callable[[Array], Array]
"""A model's standardized values at some cells."""
Standardized = Callable[[Array, Array], Array]
"""From cells and their values in the data's units."""


class Interpolated(NamedTuple):
    """No cell's own entry counts. Values are NaN where a cell has no neighbors."""

    first: Array
    """Along the first of the modes alone, and linear in the data's units."""
    combined: Array
    """Along all of them in standardized units, each weighted by its precision."""
    residual: Array
    """The same combination of a model's residuals at the neighbors."""
    explained: Array
    """From zero to one, how well the model accounts for the way in which the lines move near the cell."""
    distance: Array
    """One where all neighbors are adjacent; about the steps to the nearest elsewhere; infinite without any."""
    step: Array
    """How much the neighbors differ from `combined`."""
    drift: Array
    """Beyond an end of a line along the first mode, how far the line moved in as many steps before that end."""
    missed: Array
    """The same of its residuals."""
    between: Array
    """Whether it has neighbors on both sides along some mode."""


class Beside(NamedTuple):
    around: Around
    """With distances in the units of an axis."""
    cells: Array
    """By side, the positions of the neighbors. A cell that has none there has its own."""


def beside(known: KnownEntries, coords: Array, along: int, axis: Axis | None, edges: Sequence[int] = ()) -> Beside:
    """As `KnownEntries.around`, also for a position that was appended to the axis, wherever it lies.

    A cell before one of the `edges` does not look beyond it.
    """
    size, own = known.shape[along], coords[:, along]
    line = axis.points[:, 0] if axis and axis.is_line else np.arange(size, dtype=float)
    points, asked = np.append(line, np.nan)[np.minimum(own, len(line))], coords.copy()
    # Such a position looks from the next one that is in order, or from the last.
    if len(moved := np.flatnonzero((own >= size) & ~np.isnan(points))):
        asked[moved, along] = np.minimum(np.searchsorted(line[:size], points[moved]), size - 1)
    found, start = known.around(asked, along), asked[:, along]
    steps, values = found.distances, found.values
    hits = moved[~np.isnan(found.own[moved])]
    sides = (line[start[hits]] >= points[hits]).astype(np.intp)
    steps[sides, hits], values[sides, hits], found.own[moved] = 0, found.own[hits], np.nan
    for edge in edges:
        steps[1, (start < edge) & (start + steps[1] >= edge)] = np.inf
    exists, cells = np.isfinite(steps), np.array([coords, coords])
    cells[..., along] = np.where(exists, start + steps * [[-1], [1]], own)
    distances = np.maximum(np.abs(line[cells[..., along] * exists] - points), 1e-9)
    return Beside(Around(found.own, np.where(exists, distances, np.inf), values), cells)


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
        self, coords: Array, model: Modeled, standardized: Standardized, spreads: Array, axes: Mapping[int, Axis]
    ) -> Interpolated:
        """A line counts as a random walk, whose variance between two known cells is that of a Brownian bridge.

        `spreads` are those of each cell's series, standardized.
        """
        neighbors, lines = [], [self._beside(coords, mode, axes) for mode in self.modes]
        for roughness, (around, sides) in zip(self.roughness, lines, strict=True):
            for distances, values, cells in zip(around.distances, around.values, sides, strict=True):
                found = np.where(np.isfinite(distances), standardized(coords, values), 0.0)
                neighbors.append([1 / (distances * roughness), found, found - model(cells)])
        nearness, values, residuals = np.array(neighbors).swapaxes(0, 1)
        # A spike that the model has set aside must not spread to the gaps next to it.
        sizes = np.abs(residuals)
        excess = sizes - sizes.min(axis=0, where=nearness > 0, initial=sizes.max(initial=0))
        weights = nearness / (1 + np.clip(excess / (_SPIKE * np.where(spreads > 0, spreads, np.inf)), 0, 1e3) ** 6)
        with np.errstate(invalid="ignore", divide="ignore"):
            first = standardized(coords, (weights[:2] / weights[:2].sum(axis=0) * lines[0].around.values).sum(axis=0))
            shares = weights / weights.sum(axis=0)
            distance = np.sum(2 / np.array(self.roughness)) / nearness.sum(axis=0)
        (combined, spread), (residual, unexplained) = _moments(shares, values), _moments(shares, residuals)
        drifts = self._drifts(coords, lines[0], model, standardized, axes)
        drift, missed = drifts * np.nan_to_num(shares[:2].sum(axis=0))
        moved, unexplained = spread + drift**2, unexplained + missed**2
        explained = np.full(len(coords), 0.5)
        np.divide(moved, moved + unexplained, explained, where=unexplained > 1e-20 * combined**2)
        between = np.any([np.isfinite(each.around.distances).all(axis=0) for each in lines], axis=0)
        return Interpolated(
            first, combined, residual, explained, distance, np.sqrt(spread), np.abs(drift), np.abs(missed), between
        )

    def _beside(self, coords: Array, along: int, axes: Mapping[int, Axis]) -> Beside:
        edges = [position for mode, position in self.edges if mode == along]
        return beside(self.known, coords, along, axes.get(along), edges)

    def _drifts(
        self, coords: Array, line: Beside, model: Modeled, standardized: Standardized, axes: Mapping[int, Axis]
    ) -> Array:
        """For cells with a neighbor on one side alone: the change before it in the values, and in the residuals."""
        along, around, drifts = self.modes[0], line.around, np.zeros((2, len(coords)))
        for side in (0, 1):
            if (beyond := np.isfinite(around.distances[side]) & np.isinf(around.distances[1 - side])).any():
                ends = line.cells[side, beyond]
                mirrored, back = ends.copy(), np.ceil(around.distances[side, beyond]) * (1 if side else -1)
                mirrored[:, along] = np.clip(ends[:, along] + back, 0, self.known.shape[along] - 1)
                found = self._beside(mirrored, along, axes).around
                earlier = np.where(np.isnan(found.own), found.interpolated, found.own)
                change = standardized(ends, around.values[side, beyond]) - standardized(ends, earlier)
                drifts[:, beyond] = change, change - (model(ends) - model(mirrored))
        return np.nan_to_num(drifts)


def _moments(shares: Array, values: Array) -> tuple[Array, Array]:
    mean = (shares * values).sum(axis=0)
    return mean, (shares * (values - mean) ** 2).sum(axis=0)
