"""Counts whose variance is their mean. The latent value is the log of the rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, kl_div, xlog1py, xlogy

from dtucker.completion.likelihoods.family import MOST_VARIANCE, Family, Moments
from dtucker.completion.likelihoods.gaussian import Gaussian
from dtucker.completion.likelihoods.likelihood import Latent, Likelihood
from dtucker.completion.likelihoods.square_root import SquareRoot
from dtucker.tensor.products import Array

# Rates and their squares stay finite and positive, wherever a solver may try a step.
_MOST_LOG = 100.0
# No rate has a higher mean deviance than about this.
_MOST_DEVIANCE = 1.2
# A negative binomial of this shape is a Poisson distribution, to rounding.
_ENDLESS_SHAPE = 1e12


def rates(latent: Array) -> Array:
    return np.exp(np.clip(latent, -_MOST_LOG, _MOST_LOG))


@dataclass(frozen=True)
class Poisson(Family):
    name, label, modeled, takes = "poisson", "Poisson", "log rates", "whole numbers of zero or more"

    @property
    def overdispersion(self) -> float:
        """The variance is the rate, plus this times its square."""
        return 0.0

    @property
    def additive(self) -> Likelihood:
        return SquareRoot(Gaussian())

    def refuses(self, values: Array) -> Array:
        return (values < 0) | (values != np.rint(values))

    def link(self, mean: Any) -> Any:
        return np.log(mean)

    def first_guess(self, values: Array, mean: float) -> Array:
        # A large count says much of its rate, and a small one little.
        return self.link(mean * (1 + values) / (1 + mean))

    def loss(self, values: Array, latent: Array) -> Array:
        return rates(latent) - values * (latent + 1) + xlogy(values, values)

    def derivatives(self, values: Array, latent: Array) -> tuple[Array, Array]:
        return (rate := rates(latent)) - values, rate

    def log_likelihoods(self, values: Array, weights: Array, latent: Latent) -> list[float]:
        """And the highest that there can be."""
        ways = gammaln(values + 1)
        each = values * latent.mean - self.mean(latent) - ways, xlogy(values, values) - values - ways
        return [float(weights @ terms) for terms in each]

    def dispersion(self, log_likelihoods: Array) -> tuple[float, float]:
        """Counts that vary too much get less weight, as in a quasi-likelihood, or their noise would be fitted."""
        expected, saturated = log_likelihoods
        return max(2 * (saturated - expected) / _MOST_DEVIANCE, 1.0), saturated

    def mean(self, latent: Latent) -> Array:
        return rates(latent.mean + np.minimum(latent.posterior_variance, MOST_VARIANCE) / 2)

    def moments(self, latent: Latent) -> Moments:
        mean, spread = self.mean(latent), np.exp(np.minimum(latent.posterior_variance, MOST_VARIANCE))
        return Moments(mean, mean + mean**2 * ((1 + self.overdispersion) * spread - 1))

    def as_additive(self, latent: Latent) -> Latent:
        mean = self.mean(latent)
        # About the variance of a count's root. The squared mean of that root falls short of the rate by as much.
        noise = mean / (1 + 4 * mean) * (1 + mean * min(self.overdispersion, 1.0))
        return Latent(np.sqrt(mean - noise), noise, mean * latent.posterior_variance / 4)

    def quantile(self, moments: Moments, share: float) -> Array:
        """An uncertain rate widens the distribution into about a negative binomial."""
        from scipy.stats import nbinom  # It is slow to import.

        shape = _shape(moments)
        return nbinom.ppf(share, shape, np.minimum(shape / (shape + moments.mean), 1 - 1e-15))

    def surprise(self, values: Array, moments: Moments) -> Array:
        return 2 * half_deviance(np.maximum(values, 0.0), moments.mean, _shape(moments))

    def deviance(self, values: Array, predicted: Array) -> Array:
        return 2 * kl_div(values, predicted)


def half_deviance(values: Array, rate: Array, shape: Array | float) -> Array:
    """Under a negative binomial."""
    return xlogy(values, values / rate) - xlog1py(
        values + shape, np.maximum((values - rate) / (rate + shape), 1e-16 - 1)
    )


def _shape(moments: Moments) -> Array:
    """Of the negative binomial with these moments, whose variance is never below its mean."""
    mean, variance = moments
    return mean / np.maximum(variance / mean - 1, np.maximum(mean / _ENDLESS_SHAPE, 1e-9))
