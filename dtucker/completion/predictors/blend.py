"""A weighted sum of the low-rank model, the obvious fills and local fields, with the widths of its intervals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dtucker.completion.likelihoods.likelihood import Latent, Likelihood
from dtucker.completion.local.field import Fields
from dtucker.completion.local.predictor import FieldValues
from dtucker.completion.neighbors.interpolation import Interpolated, Interpolation
from dtucker.tensor.products import Array

# Octaves of the distance from known cells. The last is for cells without neighbors.
BINS = 12
# The rows of `Candidates.values` that follow the low-rank model's.
TYPICAL, INTERPOLATION, CORRECTED, FIELDS = 1, 2, 4, 6
# Rows of `Spread.terms`.
NOISE, POSTERIOR, DISAGREEMENT = 0, 1, 3


class Candidates(NamedTuple):
    """At some cells, in standardized units."""

    values: Array
    """Rows for the low-rank model and the typical value. With interpolation, further rows for that along the first
    mode, that along all modes, the model plus its interpolated residuals, and a mix of the last two by how well the
    model explains the cell's neighbors. Then one for each local field. A cell without neighbors repeats the
    low-rank model in all of those."""
    bins: Array
    step: Array
    """How much a cell's neighbors differ from each other."""
    drift: Array
    missed: Array
    between: Array
    """These three are as in `Interpolated`."""
    kriged: Array
    """Whether one of the cell's rows has no entries, and comes from the rows around it."""
    corrected: Array
    """The low-rank model plus the field on its residuals, or else their interpolation."""
    support: Array
    """How much the other series or stations that are known at a cell tell the fields. Zero if none is."""

    def untried(self, tried: Array) -> Array:
        """The kriged cells that are unlike those that were held out. `tried` is as in `Blend`."""
        return self.kriged & ~(self.between & tried[self.bins])

    def without_fields(self) -> "Candidates":
        return self._replace(values=self.values[:FIELDS], corrected=self.values[CORRECTED], support=0 * self.support)

    def following_rows(self, cells: Array) -> "Candidates":
        """In these cells, only residuals are interpolated, since a kriged row knows of trends and cycles."""
        values = self.values.copy()
        values[TYPICAL : TYPICAL + 1, cells] = values[0, cells]
        values[INTERPOLATION:, cells] = self.corrected[cells]
        return self._replace(values=values, drift=np.where(cells, self.missed, self.drift))


def candidates(
    low_rank: Array, typical: Array, found: Interpolated | None, fields: Mapping[int | None, FieldValues], kriged: Array
) -> Candidates:
    """`fields` go by the ranks of their bases."""
    values, zeros = [low_rank, typical], np.zeros(len(low_rank))
    if found is None:
        return Candidates(
            np.array(values), zeros.astype(np.intp), zeros, zeros, zeros, zeros > 0, kriged, low_rank, zeros
        )
    corrected, near = low_rank + found.residual, np.isfinite(found.distance)
    hedged = found.combined + found.explained * (corrected - found.combined)
    solved = [np.where(near, each.mean, np.nan) for each in fields.values()]
    support = near * sum((each.support / len(fields) for each in fields.values()), start=zeros)
    local = np.array(
        [found.first, found.combined, corrected, hedged, *solved, fields[None].mean if None in fields else corrected]
    )
    local = np.where(np.isnan(local), low_rank, local)
    octaves = np.clip(np.rint(np.log2(found.distance)), 0, BINS - 2)
    bins, step = np.where(near, octaves, BINS - 1).astype(np.intp), np.nan_to_num(found.step)
    every = np.vstack([values, local[:-1]])
    return Candidates(every, bins, step, found.drift, found.missed, found.between, kriged, local[-1], support)


class Spread(NamedTuple):
    """A blended prediction on the latent scale, and what may foretell its squared error."""

    centre: Array
    terms: Array
    """The model's noise and posterior variance, a constant, the candidates' disagreement, and the neighbors'."""
    bins: Array

    @classmethod
    def of(cls, likelihood: Likelihood, latent: Latent, found: Candidates, mean: Array) -> "Spread":
        moved = likelihood.transform(mean)
        others = likelihood.transform(found.values[np.arange(len(found.values)) != TYPICAL])
        disagreement = np.mean((others - moved) ** 2, axis=0), (likelihood.transform(mean + found.step) - moved) ** 2
        terms = np.broadcast_arrays(latent.noise_variance, latent.posterior_variance, 1.0, *disagreement)
        return cls(latent.mean + moved - others[0], np.array(terms), found.bins)

    def under(self, ceilings: Array) -> "Spread":
        return self._replace(terms=np.minimum(self.terms, ceilings[self.bins].T))

    def deviation(self, mixture: Array) -> Array:
        """With one row of weights for each cell."""
        # Without neighbors nothing disagrees, so the model's own variance is the least that can be.
        floor = (self.bins == BINS - 1) * (self.terms[NOISE] + self.terms[POSTERIOR])
        return np.sqrt(np.maximum(np.einsum("nt,tn->n", mixture, self.terms), floor))


@dataclass(frozen=True, eq=False)
class Blend:
    """Arrays have a row for each series and one more. The names of the fields are part of the model format."""

    weights: Array
    """By series, bin and candidate. There is one bin unless there is `interpolation`."""
    stretch: Array
    """By series and bin. It multiplies the standard deviation."""
    mixture: Array
    """By series and bin, the weights of `Spread.terms`."""
    ceilings: Array
    """By bin, the most that each of those terms counts for."""
    tried: Array = field(default_factory=lambda: np.zeros(BINS, bool))
    """By bin, whether the held-out entries include enough in kriged rows that the rest of this holds for such."""
    interpolation: Interpolation | None = None
    fields: Fields | None = None
    """They take their entries from the `interpolation`."""
    narrowing: float = 0.0
    """The rate at which the log of the standard deviation falls with `Candidates.support`."""

    @property
    def moves_predictions(self) -> bool:
        return bool(self.weights[..., 1:].any())

    def mean(self, rows: Array, found: Candidates) -> Array:
        return np.einsum("nc,cn->n", self.weights[rows, found.bins], found.values[: self.weights.shape[-1]])

    def drift(self, rows: Array, found: Candidates) -> Array:
        """Beyond the end of a line, interpolation repeats a value, and misses about what the line would have moved."""
        return found.drift * self.weights[rows, found.bins, INTERPOLATION:].sum(axis=1)

    def latent(self, rows: Array, found: Candidates, likelihood: Likelihood, low_rank: Latent) -> Latent:
        spread = Spread.of(likelihood, low_rank, found, self.mean(rows, found)).under(self.ceilings)
        cells = rows, found.bins
        stretch = self.stretch[cells] * np.exp(-self.narrowing * found.support)
        return Latent(spread.centre, 0.0, (stretch * spread.deviation(self.mixture[cells])) ** 2)
