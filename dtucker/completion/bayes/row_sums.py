"""All that the driver needs to know of a mode's rows, in sums that add up over blocks and follow a change of basis."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dtucker.kernels import packing
from dtucker.tensor.products import Array


@dataclass(frozen=True)
class WeightedRows:
    """The `scatter` is about the mean, since a column that is nearly constant would cancel in raw squares."""

    weight: float
    mean: Array
    scatter: Array
    covariance: Array
    """The weighted sum of the rows' covariances."""

    @classmethod
    def of(cls, means: Array, covariances: Array | None, weights: Array) -> "WeightedRows":
        weight = float(weights.sum())
        mean = weights @ means / (weight or 1.0)
        deviations, width = means - mean, len(mean)
        covariance = np.zeros((width, width)) if covariances is None else packing.unpack(weights @ covariances, width)
        return cls(weight, mean, deviations.T @ (deviations * weights[:, None]), covariance)

    def __add__(self, other: "WeightedRows") -> "WeightedRows":
        """By the pairwise formula of Chan, Golub and LeVeque."""
        weight, step = self.weight + other.weight, other.mean - self.mean
        share = other.weight / (weight or 1.0)
        scatter = self.scatter + other.scatter + self.weight * share * np.outer(step, step)
        return WeightedRows(weight, self.mean + share * step, scatter, self.covariance + other.covariance)

    def in_basis(self, change: Array) -> "WeightedRows":
        scatter, covariance = (change.T @ each @ change for each in (self.scatter, self.covariance))
        return WeightedRows(self.weight, self.mean @ change, scatter, covariance)

    def moments(self) -> tuple[Array, Array, Array]:
        """As `Factor.moments`."""
        return self.mean, self.scatter / self.weight + np.outer(self.mean, self.mean), self.covariance / self.weight


class RowSums(NamedTuple):
    by_entry: WeightedRows
    by_row: WeightedRows
    """Of the rows that have entries."""
    steps: Array
    """The expected outer products of the differences between such rows and the next, each over their distance."""
    step_weight: float
    projections: Array | None
    """The products of any features with the means."""

    @classmethod
    def of(cls, means: Array, covariances: Array, counts: Array, precisions: Any, features: Any = None) -> "RowSums":
        weights = counts * np.asarray(precisions, float)
        active = np.flatnonzero(counts)
        differences, nearness, degrees = np.diff(means[active], axis=0), 1 / np.diff(active), np.zeros(len(means))
        degrees[active[:-1]] += nearness
        degrees[active[1:]] += nearness
        steps = differences.T @ (differences * nearness[:, None]) + packing.unpack(
            degrees @ covariances, means.shape[1]
        )
        by_entry, by_row = (WeightedRows.of(means, covariances, each) for each in (weights, np.sign(weights)))
        return cls(by_entry, by_row, steps, float(nearness.sum()), None if features is None else features.T @ means)

    def in_basis(self, change: Array) -> "RowSums":
        by_entry, by_row = self.by_entry.in_basis(change), self.by_row.in_basis(change)
        projections = None if self.projections is None else self.projections @ change
        return RowSums(by_entry, by_row, change.T @ self.steps @ change, self.step_weight, projections)
