"""A weighted sum of the low-rank model and the obvious fills, with the widths of its intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dtucker.completion.likelihoods import Likelihood
from dtucker.completion.neighbors.interpolation import Interpolation
from dtucker.tensor.products import Array

CANDIDATES = (
    "the low-rank model",
    "the typical value",
    "interpolation",
    "interpolation in all directions",
    "interpolated residuals",
)
# Octaves of the distance from known cells. The last is for cells without neighbors.
BINS = 12


class Candidates(NamedTuple):
    """At some cells, in standardized units."""

    values: Array
    """A row for each of the first `CANDIDATES`. One that has nothing to say repeats the low-rank model."""
    bins: Array
    step: Array
    """How much a cell's neighbors differ from each other."""


def candidates_at(
    coords: Array,
    model: Callable[[Array], Array],
    typical: Array,
    interpolation: Interpolation | None,
    standardized: Callable[[Array, Array], Array],
) -> Candidates:
    low_rank, zeros = model(coords), np.zeros(len(coords))
    values = [low_rank, standardized(coords, typical)]
    if interpolation is None:
        return Candidates(np.array(values), zeros.astype(np.intp), zeros)
    found = interpolation.at(coords, model, standardized)
    local = np.array([found.first, found.combined, low_rank + found.combined - found.of_model])
    octaves = np.minimum(np.rint(np.log2(found.distance)), BINS - 2)
    bins = np.where(np.isfinite(found.distance), octaves, BINS - 1).astype(np.intp)
    return Candidates(np.vstack([values, np.where(np.isnan(local), low_rank, local)]), bins, np.nan_to_num(found.step))


@dataclass(frozen=True, eq=False)
class Blend:
    """Arrays have a row for each series and one more, and then a column for each bin of distance that is in use.

    The names of the fields are part of the model format.
    """

    weights: Array
    """The last axis is by candidate."""
    stretch: Array
    """Multiplies the standard deviation."""
    mixture: Array
    """By series, the weights of the `variance_terms`."""
    widths: Array
    """By series, as `Estimate.widths`."""
    interpolation: Interpolation | None = None

    @property
    def moves_predictions(self) -> bool:
        return bool(self.weights[..., 1:].any())

    def mean(self, rows: Array, found: Candidates) -> Array:
        return np.einsum("nc,cn->n", self.weights[rows, found.bins], found.values)

    def deviation(self, rows: Array, bins: Array, terms: Array) -> Array:
        return self.stretch[rows, bins] * np.sqrt(np.einsum("nt,tn->n", self.mixture[rows], terms))


def variance_terms(found: Candidates, mean: Array, variance: Array | float, likelihood: Likelihood) -> Array:
    """What may foretell a cell's squared error: the model's own variance, a constant, and two kinds of disagreement."""
    centre, others = likelihood.transform(mean), likelihood.transform(np.delete(found.values, 1, axis=0))
    step = likelihood.transform(mean + found.step) - centre
    return np.array(np.broadcast_arrays(variance, 1.0, np.mean((others - centre) ** 2, axis=0), step**2))
