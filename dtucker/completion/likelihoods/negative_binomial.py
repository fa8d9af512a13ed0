"""Counts that vary more than a Poisson's: the variance is μ + μ²/shape. The latent value is log μ."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from dtucker.completion.likelihoods.likelihood import Latent
from dtucker.completion.likelihoods.poisson import Poisson, rates
from dtucker.tensor.products import Array

_SHAPES = 1e-3, 1e7
# Each sweep compares shapes that lie this far apart in their logs, and moves by at most that many such steps.
_STEP, _MOST_STEPS = 0.5, 3.0


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """Its `deviance`, by which predictions are compared, stays the Poisson's, since the shape differs between fits."""

    shape: float = 30.0
    """A low first guess of the noise keeps the priors from shrinking weak directions away at once."""

    name, label = "negative-binomial", "negative binomial"

    @property
    def overdispersion(self) -> float:
        return 1 / self.shape

    def loss(self, values: Array, latent: Array) -> Array:
        least = self._cost(values, np.log(np.maximum(values, 1e-300)))
        return self._cost(values, latent) - least

    def derivatives(self, values: Array, latent: Array) -> tuple[Array, Array]:
        rate = rates(latent)
        share = self.shape / (self.shape + rate)
        return (rate - values) * share, (values + self.shape) * share * rate / (self.shape + rate)

    def log_likelihoods(self, values: Array, weights: Array, latent: Latent) -> list[float]:
        """At this shape, and then a step below and above it."""
        distinct, inverse = np.unique(values, return_inverse=True)
        totals, found = np.bincount(inverse, weights), []
        for each in (NegativeBinomial(self.shape * math.exp(step)) for step in (0.0, -_STEP, _STEP)):
            ways = -betaln(distinct + 1, each.shape) - np.log(distinct + each.shape) - distinct * math.log(each.shape)
            found.append(float(totals @ ways - weights @ self.averaged(each._cost, values, latent)))  # noqa: SLF001
        return found

    def dispersion(self, log_likelihoods: Array) -> tuple[float, float]:
        return 1.0, 0.0

    def learned(self, log_likelihoods: Array) -> "NegativeBinomial":
        """At the top of the parabola through them, or as far uphill as is allowed."""
        here, below, above = log_likelihoods
        slope, bend = (above - below) / 2, 2 * here - below - above
        steps = slope / max(bend, abs(slope) / _MOST_STEPS, 1e-300)
        return NegativeBinomial(float(np.clip(self.shape * math.exp(_STEP * steps), *_SHAPES)))

    def _cost(self, values: Array, latent: Array) -> Array:
        """The part of minus the log-likelihood that depends on the latent value."""
        return (values + self.shape) * np.log1p(rates(latent) / self.shape) - values * latent
