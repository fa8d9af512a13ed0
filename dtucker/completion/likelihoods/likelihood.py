"""What fitting, scoring and predicting ask of a likelihood. Nothing else knows which one it has."""

from abc import ABC, abstractmethod
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtri

from dtucker.tensor.products import Array


class Latent(NamedTuple):
    """The distribution of transformed values at some cells. A variance that was not asked for is zero."""

    mean: Array
    noise_variance: Array | float = 0.0
    posterior_variance: Array | float = 0.0

    @property
    def variance(self) -> Array | float:
        return self.noise_variance + self.posterior_variance


class Detail(IntEnum):
    """The last field of `Latent` to compute. Each costs more than those before it."""

    MEAN, NOISE, POSTERIOR = 1, 2, 3


class CurrentFit(NamedTuple):
    """The current fit at a shard's entries."""

    mean: Array
    noise_precision: Array | float = 1.0
    relative_variance: float = 0.0
    """The posterior variance over the noise variance, averaged over all entries."""
    posterior_variance: Array | float = 0.0
    """At each entry. Only a family gets it."""


class Likelihood(ABC):
    """Sweeps fit a Gaussian model to working values and weights. By default, those are the entries' own."""

    name: ClassVar[str] = "gaussian"
    """As the option `likelihood` spells it."""
    takes: ClassVar[str] = "any number"
    label: ClassVar[str] = ""
    """Goes into the names of stages, by which checkpoints find them."""
    modeled: ClassVar[str] = "the values"
    """What the Tucker model describes, for messages."""
    linear: ClassVar[bool] = False
    """Whether `transform` is the identity and the latent mean is the prediction."""
    mean_needs: ClassVar[Detail] = Detail.MEAN

    @property
    def reweights(self) -> bool:
        """Whether the working values or weights depend on the fit. Only then is `working` called."""
        return False

    @property
    def additive(self) -> "Likelihood":
        """The nearest likelihood with additive noise. Blends and local fields work on the scale of its transform."""
        return self

    def as_additive(self, latent: Latent) -> Latent:
        return latent

    def from_additive(self, values: Array, modeled: Array) -> Array:
        """Predictions from values on that scale, at cells for which the low-rank model predicts `modeled`."""
        return self.mean(Latent(values))

    def within_range(self, values: Array, modeled: Array) -> Array:
        """Other predictions for the cells, moved to where this likelihood can have its mean."""
        return values

    def refuses(self, values: Array) -> Array:
        """Which values are not among those that it `takes`."""
        return np.zeros(len(values), bool)

    def transform(self, values: Array) -> Array:
        return values

    def working(self, values: Array, weights: Array, fitted: CurrentFit, with_elbo: bool) -> tuple[Array, Array, Any]:
        """A shard's working values and weights and, if wanted, what they add to the Gaussian model's ELBO."""
        return self.transform(values), weights, 0.0

    def transformed_squares(self, total: Any, squares: Any) -> Any:
        """Σ w·transform(a)² from Σ w·a and Σ w·a², which saves passes. None if it does not follow from them."""
        return squares if self.linear else None

    def log_jacobian(self, values: Array, mean: float) -> Array:
        """The log of the inverse transform's slope at each value. It makes ELBOs comparable across transforms."""
        return np.zeros(len(values))

    def with_noise(self, noise: "Likelihood") -> "Likelihood":
        """The same transform with other additive noise. A likelihood without additive noise stays as it is."""
        return self

    def widths(self, levels: Array) -> Array:
        """The half-widths of central intervals before calibration, in latent standard deviations."""
        return ndtri((1 + levels) / 2)

    def mean(self, latent: Latent) -> Array:
        """The prediction, in the data's units."""
        return latent.mean

    def interval(self, latent: Latent, width: float) -> tuple[Array, Array]:
        """In the data's units, the interval that spans `width` latent standard deviations each way."""
        half = width * np.sqrt(latent.variance)
        return latent.mean - half, latent.mean + half

    def deviance(self, values: Array, predicted: Array) -> Array:
        """The loss by which validation compares predictions. For real values it is the squared error."""
        return (predicted - values) ** 2

    @abstractmethod
    def to_stored(self) -> dict[str, Any]:
        """Its fields in models and checkpoints."""
