"""Ridge regression of a mode's rows on their features, with the penalty that has the most evidence."""

import numpy as np

from dtucker.tensor.products import Array

_PENALTIES = np.geomspace(1e-6, 1e2, 17)


class Features:
    """Features as uncorrelated columns. A row that has none gets their average."""

    def __init__(self, matrix: Array, active: Array) -> None:
        self.known = ~np.isnan(matrix[:, 0])
        usable = matrix[self.known & active] if (self.known & active).any() else matrix[self.known]
        self._center, spread = usable.mean(axis=0), usable.std(axis=0)
        spread[spread <= 1e-12 * np.abs(self._center)] = np.inf
        standard = np.where(self.known[:, None], (matrix - self._center) / spread, 0.0)
        squares, axes = np.linalg.eigh(standard[active].T @ standard[active])
        independent = squares > 1e-10 * squares[-1]
        self._squares = squares[independent]
        self._to_columns = axes[:, independent] / spread[:, None]
        self.columns = standard @ axes[:, independent]
        self._active = active

    def regress(self, deviations: Array, scatter: Array) -> tuple[Array, Array, float]:
        """The coefficients, the scatter that they leave, and their complexity penalty in nats.

        `deviations` are the rows less their mean, and `scatter` is the expected sum of their outer products.
        """
        count, rank = self._active.sum(), len(scatter)
        projections = self.columns.T @ (deviations * self._active[:, None])
        trials = []
        for penalty in count * _PENALTIES:
            coefficients = projections / (self._squares + penalty)[:, None]
            complexity = rank / 2 * float(np.log1p(self._squares / penalty).sum())
            trials.append((coefficients, scatter - projections.T @ coefficients, complexity))
        return min(trials, key=lambda trial: count / 2 * np.linalg.slogdet(trial[1])[1] + trial[2])

    def affine_map(self, coefficients: Array, mean: Array) -> Array:
        """The matrix that takes the features as the user gave them, followed by a one, to the expected row."""
        slopes = self._to_columns @ coefficients
        return np.vstack([slopes, mean - self._center @ slopes])
