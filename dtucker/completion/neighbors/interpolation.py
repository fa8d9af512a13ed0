"""Linear interpolation along the modes whose order means something."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dtucker.completion.neighbors.known import KnownEntries
from dtucker.tensor.products import Array


class Interpolated(NamedTuple):
    """No cell's own entry counts. Values are NaN where a cell has no neighbors."""

    first: Array
    """Along the first of the modes alone."""
    combined: Array
    """Along all of them, each weighted by its precision."""
    of_model: Array
    """The same combination of a model's values at the neighbors."""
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

    def at(
        self, coords: Array, model: Callable[[Array], Array], standardized: Callable[[Array, Array], Array]
    ) -> Interpolated:
        """A line counts as a random walk, whose variance between two known cells is that of a Brownian bridge."""
        weights, values, modeled = [], [], []
        for mode, roughness in zip(self.modes, self.roughness, strict=True):
            around = self.known.around(coords, mode)
            weights += list(1 / (around.distances * roughness))
            values += [standardized(coords, side) for side in around.values]
            modeled += [model(around.cells(coords, mode, side)) for side in (0, 1)]
        weight = np.array(weights)
        value = np.where(weight > 0, values, 0.0)
        with np.errstate(invalid="ignore", divide="ignore"):
            first, shares = (weight[:2] * value[:2]).sum(axis=0) / weight[:2].sum(axis=0), weight / weight.sum(axis=0)
            distance = np.sum(2 / np.array(self.roughness)) / weight.sum(axis=0)
        combined = (shares * value).sum(axis=0)
        step = np.sqrt((shares * (value - combined) ** 2).sum(axis=0))
        return Interpolated(first, combined, (shares * modeled).sum(axis=0), distance, step)
