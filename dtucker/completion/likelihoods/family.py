"""Values that are drawn from a family of distributions, whose mean is a function of the latent value."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from dtucker.completion.likelihoods.likelihood import CurrentFit, Detail, Latent, Likelihood
from dtucker.tensor.products import Array

# No working value lies farther than this from the fit. A full Newton step up an exponential would overshoot.
_LONGEST_STEP = 3.0
# A wider posterior is too far from a Gaussian for its tails to be believed.
MOST_VARIANCE = 3.0
# Gauss-Hermite quadrature.
_NODES, _NODE_WEIGHTS = (-(3**0.5), 0.0, 3**0.5), (1 / 6, 2 / 3, 1 / 6)
# A blend's candidates keep at least this share of the low-rank model's distance from the ends of the range.
_LEAST_SHARE = 0.1


class Moments(NamedTuple):
    """Of a new value at each of some cells."""

    mean: Array
    variance: Array


class Family(Likelihood):
    """It has no noise variance to learn. Sweeps fit the quadratic that matches its expected loss around the fit."""

    mean_needs, highest = Detail.POSTERIOR, np.inf

    @abstractmethod
    def link(self, mean: Any) -> Any:
        """The latent value that gives this mean."""

    @abstractmethod
    def loss(self, values: Array, latent: Array) -> Array:
        """Minus the log-likelihood, less the lowest that it can be. That is half the deviance."""

    @abstractmethod
    def derivatives(self, values: Array, latent: Array) -> tuple[Array, Array]:
        """The first and second of the `loss`, by the latent value."""

    @abstractmethod
    def moments(self, latent: Latent) -> Moments:
        """With the posterior's uncertainty."""

    @abstractmethod
    def quantile(self, moments: Moments, share: float) -> Array:
        """The least value that this share of new ones does not exceed."""

    @abstractmethod
    def surprise(self, values: Array, moments: Moments) -> Array:
        """The deviance under the distribution that has these moments."""

    @property
    def reweights(self) -> bool:
        return True

    def first_guess(self, values: Array, mean: float) -> Array:
        """Latent values to expand the loss around, while there is no fit."""
        return np.full(len(values), self.link(mean))

    def working(self, values: Array, weights: Array, fitted: CurrentFit, with_elbo: bool) -> tuple[Array, Array, Any]:
        """Its sums, for `learned`, begin with the ELBO's share and the total of the working weights."""
        latent = Latent(fitted.mean, 0.0, np.minimum(fitted.posterior_variance, MOST_VARIANCE))
        slope, curvature = self.averaged(self.derivatives, values, latent)
        curvature = np.maximum(curvature, np.abs(slope) / _LONGEST_STEP + 1e-100)
        steps = -slope / curvature
        if not with_elbo:
            return fitted.mean + steps, weights * curvature, 0.0
        quadratic = (weights * curvature) @ (steps**2 + fitted.posterior_variance) / 2
        likelihoods = self.log_likelihoods(values, weights, latent)
        sums = np.array([likelihoods[0] + quadratic, weights @ curvature, *likelihoods])
        return fitted.mean + steps, weights * curvature, sums

    def log_likelihoods(self, values: Array, weights: Array, latent: Latent) -> list[float]:
        """The expected one, and then any others that `learned` needs."""
        return [-float(weights @ self.averaged(self.loss, values, latent))]

    def dispersion(self, log_likelihoods: Array) -> tuple[float, float]:
        """What the loss is divided by, and the highest log-likelihood that it counts from."""
        return 1.0, 0.0

    def learned(self, log_likelihoods: Array) -> Self:
        """After a sweep, from the means of `log_likelihoods`."""
        return self

    def averaged(self, function: Callable[[Array, Array], Any], values: Array, latent: Latent) -> Any:
        """Over the posterior of the latent value."""
        spread = np.sqrt(latent.posterior_variance)
        pairs = zip(_NODES, _NODE_WEIGHTS, strict=True)
        return sum(weight * np.asarray(function(values, latent.mean + node * spread)) for node, weight in pairs)

    def from_additive(self, values: Array, modeled: Array) -> Array:
        return self.additive.mean(Latent(values, self.as_additive(Latent(self.link(modeled))).noise_variance))

    def outside(self, values: Array) -> Array:
        """Which values no mean of its own could be, and so have no deviance."""
        return (values < 0) | (values > self.highest)

    def variance(self, mean: Array) -> Array:
        """By which its `deviance` divides a small squared error."""
        return mean * (1 - mean / self.highest)

    def within_range(self, values: Array, modeled: Array) -> Array:
        ceiling = self.highest * (1 - _LEAST_SHARE) + _LEAST_SHARE * modeled
        return np.clip(values, _LEAST_SHARE * modeled, ceiling)

    def to_stored(self) -> dict[str, Any]:
        return {"family": self.name, **vars(self)}
