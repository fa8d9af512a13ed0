"""Values whose square roots have additive noise, as counts nearly do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dtucker.completion.likelihoods.likelihood import CurrentFit, Detail, Latent, Likelihood
from dtucker.tensor.products import Array

# The density of a root is infinite at zero, so values count as at least this share of their mean.
_LEAST_VALUE = 0.01


@dataclass(frozen=True)
class SquareRoot(Likelihood):
    noise: Likelihood

    label, modeled, mean_needs = "roots", "square roots", Detail.NOISE
    takes = "no negative value, as it was fitted to square roots"

    @property
    def reweights(self) -> bool:
        return self.noise.reweights

    def refuses(self, values: Array) -> Array:
        return values < 0

    def transform(self, values: Array) -> Array:
        return np.sqrt(np.maximum(values, 0.0))

    def working(self, values: Array, weights: Array, fitted: CurrentFit, with_elbo: bool) -> tuple[Array, Array, float]:
        return self.noise.working(self.transform(values), weights, fitted, with_elbo)

    def transformed_squares(self, total: Any, squares: Any) -> Any:
        return total

    def log_jacobian(self, values: Array, mean: float) -> Array:
        return np.log(4 * np.maximum(values, _LEAST_VALUE * mean or 1.0)) / 2

    def with_noise(self, noise: Likelihood) -> Likelihood:
        return SquareRoot(noise)

    def widths(self, levels: Array) -> Array:
        return self.noise.widths(levels)

    def mean(self, latent: Latent) -> Array:
        return np.maximum(latent.mean, 0.0) ** 2 + latent.noise_variance

    def interval(self, latent: Latent, width: float) -> tuple[Array, Array]:
        low, high = np.maximum(super().interval(latent, width), 0.0) ** 2
        # Near zero the mean is mostly noise variance, and would lie above the interval.
        return low, np.maximum(high, self.mean(latent))

    def to_stored(self) -> dict[str, Any]:
        return self.noise.to_stored() | {"root": True}
