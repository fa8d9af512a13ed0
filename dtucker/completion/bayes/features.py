"""Ridge regression of a mode's rows on their features, with the penalties that have the most evidence."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from dtucker.completion.bayes.pattern import Pattern
from dtucker.completion.bayes.row_sums import WeightedRows
from dtucker.engine.tall import Tall, by_rows, stacked, sum_rows, times
from dtucker.tensor.products import Array

_PENALTIES = np.geomspace(1e-6, 1e2, 17)


class Regression(NamedTuple):
    coefficients: Array
    gains: Array
    """What takes each column's product with the rows to its coefficients."""
    scatter: Array
    """What is left of it."""
    complexity: float
    """The price of the coefficients, in nats."""


class Features:
    """Uncorrelated columns, in groups: the user's features, then the pattern's counts, then its singular vectors.

    Each group has its own penalty, and holds only what is new beside those before it. A row that lacks a group gets
    its average. So a row without entries, which has no pattern, gets all that the user's features can tell.
    """

    def __init__(self, matrix: Array | None, active: Array, pattern: Pattern | None = None) -> None:
        self.pattern, self._active = pattern, active
        self.known = np.zeros(len(active), bool) if matrix is None else ~np.isnan(matrix[:, 0])
        """Which rows the user gave features for."""
        self.given = 0 if matrix is None else matrix.shape[1]
        self.columns, self._to_columns = np.empty((len(active), 0)), np.empty((0, 0))
        self._center, self._squares = np.empty(0), np.empty(0)
        self._groups: list[slice] = []
        if matrix is not None:
            self._append(matrix, self.known)
        self._given_columns = len(self._squares)
        if pattern and isinstance(pattern.coordinates, Tall):
            self._take_tall(pattern)
        elif pattern:
            self._append(pattern.log_counts, active)
            self._append(pattern.coordinates, active)

    def regress(self, projections: Array, squares_of_means: Array, scatter: Array) -> Regression:
        """From sums over the rows less their mean: of their products with the columns and with themselves.

        `scatter` is the expected value of the latter.
        """
        count, certainties = self._active.sum(), np.ones(len(scatter))
        if self.pattern:  # Most such rows have few entries, and tell the coefficients that much less.
            certainties = np.clip(linalg.eigvalsh(squares_of_means, scatter, check_finite=False), 0.0, 1.0)
        gains, complexity = np.empty(len(projections)), 0.0
        for group in self._groups:
            squares, penalties = self._squares[group], count * _PENALTIES[:, None]
            left = scatter - projections[group].T / (squares + penalties)[:, None] @ projections[group]
            prices = np.log1p((squares / penalties)[..., None] * certainties).sum(axis=(1, 2)) / 2
            best = np.argmin(count / 2 * np.linalg.slogdet(left)[1] + prices)
            gains[group], scatter, complexity = 1 / (squares + penalties[best]), left[best], complexity + prices[best]
        return Regression(projections * gains[:, None], gains, scatter, float(complexity))

    def explained(self, deviations: Array, gains: Array) -> Array:
        """What the regression makes of the rows with entries, under fixed penalties."""
        active = self._active[:, None]
        return self.columns @ (self.columns.T @ (deviations * active) * gains[:, None]) * active

    def affine_map(self, coefficients: Array, mean: Array) -> Array:
        """The matrix that takes the features as the user gave them, followed by a one, to the expected row."""
        slopes = self._to_columns[: self.given, : self._given_columns] @ coefficients[: self._given_columns]
        return np.vstack([slopes, mean - self._center[: self.given] @ slopes])

    def pattern_maps(self, coefficients: Array) -> tuple[Array, Array]:
        """The `pattern_map` and the `pattern_feature_map` of a `ModePosterior`."""
        assert self.pattern
        slopes = self._to_columns[:, self._given_columns :] @ coefficients[self._given_columns :]
        (by_feature, own), (first, second) = (np.split(each, [self.given]) for each in (slopes, self._center))
        by_pattern = stacked([times(self.pattern.basis, own[1:]), own[:1], -second[None] @ own])
        return by_pattern, np.vstack([by_feature, -first @ by_feature])

    def pattern_covariance(self, coefficients: Array) -> Array:
        """Of what the pattern adds to the rows that have entries."""
        own, squares = coefficients[self._given_columns :], self._squares[self._given_columns :]
        return own.T * squares @ own / self._active.sum()

    def _take_tall(self, pattern: Pattern) -> None:
        """The columns' definition depends only on the mean and covariance, so a few rows that have those stand in."""
        active, rows = self._active, sum_rows(_summed, pattern.log_counts, pattern.coordinates)
        values, vectors = np.linalg.eigh(rows.scatter / rows.weight)
        steps = (vectors * np.sqrt(np.where(values > 1e-14 * values[-1], values, 0.0) * len(values))).T
        few = rows.mean + np.vstack([steps, -steps])
        few[:, np.diag(rows.scatter) <= 1e-24 * rows.weight * rows.mean**2] = 0.0  # Or rounding would make them vary.
        self._active, self.columns = np.ones(len(few), bool), np.empty((len(few), 0))
        self._append(few[:, :1], self._active)
        self._append(few[:, 1:], self._active)
        self._active, self._squares = active, self._squares * rows.weight / len(few)
        self.columns = by_rows(
            partial(_columns, self._center, self._to_columns), pattern.log_counts, pattern.coordinates
        )

    def _append(self, matrix: Array, known: Array) -> None:
        active = self._active
        usable = matrix[known & active] if (known & active).any() else matrix[known]
        center, spread = usable.mean(axis=0), usable.std(axis=0)
        spread[spread <= 1e-12 * np.abs(center)] = np.inf
        standard = np.where(known[:, None], (matrix - center) / spread, 0.0)
        least = 1e-10 * np.sum(standard[active] ** 2)
        shared = self.columns[active].T @ standard[active] / self._squares[:, None]
        standard -= self.columns @ shared * known[:, None]
        squares, axes = np.linalg.eigh(standard[active].T @ standard[active])
        squares, axes = squares[squares > least], axes[:, squares > least]
        below = np.zeros((len(center), len(self._squares)))
        self._to_columns = np.block(
            [[self._to_columns, -self._to_columns @ shared @ axes], [below, axes / spread[:, None]]]
        )
        self._groups.append(slice(len(self._squares), len(self._squares) + len(squares)))
        self._center, self._squares = np.append(self._center, center), np.append(self._squares, squares)
        self.columns = np.hstack([self.columns, standard @ axes])


def _summed(log_counts: Array, coordinates: Array) -> WeightedRows:
    return WeightedRows.of(np.hstack([log_counts, coordinates]), None, np.sign(log_counts[:, 0]))


def _columns(center: Array, to_columns: Array, log_counts: Array, coordinates: Array) -> Array:
    return (np.hstack([log_counts, coordinates]) - center) @ to_columns * (log_counts > 0)
