"""Yes or no, as one or zero. The latent value is the log of the odds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit, rel_entr

from dtucker.completion.likelihoods.family import Family, Moments
from dtucker.completion.likelihoods.gaussian import Gaussian
from dtucker.completion.likelihoods.likelihood import Latent, Likelihood
from dtucker.tensor.products import Array

# Beyond these log odds, a probability would round to one.
_MOST_LOG = 30.0


@dataclass(frozen=True)
class Bernoulli(Family):
    name, label, modeled, takes, highest = "bernoulli", "Bernoulli", "log odds", "only 0 and 1", 1.0

    @property
    def additive(self) -> Likelihood:
        return Gaussian()

    def refuses(self, values: Array) -> Array:
        return (values != 0) & (values != 1)

    def link(self, mean: Any) -> Any:
        return logit(mean)

    def loss(self, values: Array, latent: Array) -> Array:
        return np.logaddexp(0.0, latent) - values * latent

    def derivatives(self, values: Array, latent: Array) -> tuple[Array, Array]:
        chance = expit(latent)
        return chance - values, chance * (1 - chance)

    def mean(self, latent: Latent) -> Array:
        """MacKay's approximation of the mean over the posterior."""
        return expit(np.clip(latent.mean / np.sqrt(1 + np.pi / 8 * latent.posterior_variance), -_MOST_LOG, _MOST_LOG))

    def moments(self, latent: Latent) -> Moments:
        return Moments(chance := self.mean(latent), chance * (1 - chance))

    def as_additive(self, latent: Latent) -> Latent:
        chance, variance = self.moments(latent)
        return Latent(chance, variance, variance**2 * latent.posterior_variance)

    def quantile(self, moments: Moments, share: float) -> Array:
        return (1 - moments.mean < share).astype(float)

    def surprise(self, values: Array, moments: Moments) -> Array:
        return self.deviance(np.clip(values, 0.0, 1.0), moments.mean)

    def deviance(self, values: Array, predicted: Array) -> Array:
        return 2 * (rel_entr(values, predicted) + rel_entr(1 - values, 1 - predicted))
