"""Values with heavy-tailed noise: a Gaussian whose precision has a Gamma(ν/2, ν/2) multiplier at each entry."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, stdtrit

from dtucker.completion.likelihoods.gaussian import Gaussian
from dtucker.completion.likelihoods.likelihood import CurrentFit
from dtucker.tensor.products import Array


@dataclass(frozen=True)
class StudentT(Gaussian):
    degrees_of_freedom: float = 4.0

    name, label = "student-t", "heavy tails"

    @property
    def reweights(self) -> bool:
        return True

    def working(self, values: Array, weights: Array, fitted: CurrentFit, with_elbo: bool) -> tuple[Array, Array, float]:
        squares = weights * fitted.noise_precision * (values - fitted.mean) ** 2 + fitted.relative_variance
        multipliers = (self.degrees_of_freedom + 1) / (self.degrees_of_freedom + squares)
        return values, weights * multipliers, self._elbo(multipliers[weights > 0]) if with_elbo else 0.0

    def widths(self, levels: Array) -> Array:
        return stdtrit(self.degrees_of_freedom, (1 + levels) / 2)

    def to_stored(self) -> dict[str, Any]:
        return super().to_stored() | {"degrees_of_freedom": self.degrees_of_freedom}

    def _elbo(self, multipliers: Array) -> float:
        """Σ ½ E log w, less the Kullback-Leibler divergence of each multiplier's posterior from its prior."""
        before, after = self.degrees_of_freedom / 2, (self.degrees_of_freedom + 1) / 2
        constant = before * np.log(before) - gammaln(before) + gammaln(after) + after * (1 - np.log(after))
        return float(len(multipliers) * constant + after * np.log(multipliers).sum() - before * multipliers.sum())
