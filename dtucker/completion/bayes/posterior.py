"""The state of a variational fit. It describes the values in standardized units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dtucker.completion.bayes.priors import Prior, SideInformation, learn_prior
from dtucker.completion.likelihoods import Family, Likelihood, likelihood_from_stored
from dtucker.completion.training.checkpoint import checkpointed
from dtucker.kernels import packing
from dtucker.tensor.products import Array, multi_mode_product


@checkpointed("likelihood", log_jacobian="root_nats")
@dataclass(frozen=True, eq=False)
class ObservationModel:
    """A transformed value is units × (model + noise). The likelihood gives the transform and the kind of noise."""

    likelihood: Likelihood
    units: Sequence[Array]
    """For each mode, a multiplier per row."""
    scaled_mode: int | None = None
    """The mode whose slices have units of their own."""
    slice_noise: bool = False
    """Whether each slice may have a noise level of its own."""
    log_jacobian: float = 0.0
    """The mean over the entries of `Likelihood.log_jacobian`."""

    def to_stored(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "likelihood"} | self.likelihood.to_stored()

    @classmethod
    def from_stored(
        cls, units: Sequence[Array], scaled_mode: int | None, slice_noise: bool, log_jacobian: float, **likelihood: Any
    ) -> "ObservationModel":
        return cls(likelihood_from_stored(likelihood), units, scaled_mode, slice_noise, log_jacobian)


@checkpointed("row-posterior")
@dataclass(frozen=True, eq=False)
class Factor:
    """A Gaussian for each row of a factor, and the precision of the noise in its slice."""

    means: Array
    covariances: Array
    prior: Prior
    precisions: Array | None = None
    design_effect: float = 1.0
    """The factor by which correlated errors raise the rows' covariances."""

    def row_moments(self) -> Array:
        """Each row's packed second moment, with the design effect."""
        return packing.row_moments(self.means, self.covariances, self.design_effect)

    def weights(self, side: SideInformation) -> Array:
        return side.counts if self.precisions is None else side.counts * self.precisions

    def moments(self, side: SideInformation) -> tuple[Array, Array, Array]:
        """Averaged over the entries: the row, the outer product of its mean, and its covariance."""
        shares = self.weights(side) / self.weights(side).sum()
        covariance = packing.unpack(shares @ self.covariances, self.means.shape[1])
        return shares @ self.means, self.means.T @ (self.means * shares[:, None]), covariance


@checkpointed("posterior", observation="likelihood", relative_variance="uncertainty", warm_up_sweeps="held_sweeps")
@dataclass(frozen=True, eq=False)
class Posterior:
    """Independent Gaussians for every row and for every entry of the core."""

    observation: ObservationModel
    core: Array
    core_variances: Array
    factors: Sequence[Factor]
    noise_variance: float
    relative_variance: float = 0.0
    """The posterior variance at a training entry over the noise variance, on average."""
    warm_up_sweeps: int = 0
    """For this many more sweeps only the rows move, so that the priors do not shrink new directions away."""
    information: float = 0.0
    """Under a family, the mean working weight, once it is known. Its `noise_variance` is its dispersion."""
    warming: bool = False
    """Whether that is still understated."""

    @property
    def rank(self) -> tuple[int, ...]:
        return self.core.shape

    @property
    def is_guessing(self) -> bool:
        """Whether a family is still in its first warm-up, with no fit to take working values from."""
        return isinstance(self.observation.likelihood, Family) and self.warm_up_sweeps > 0 and not self.information

    @property
    def latent_noise(self) -> float:
        """The variance with which a usual entry measures the model."""
        return self.noise_variance / (self.information or 1.0)

    @property
    def relative_noise(self) -> float:
        """The noise variance over the mean square of the values."""
        return self.noise_variance / max(float(np.vdot(self.core, self.core)), 1.0)

    @property
    def has_slice_noise(self) -> bool:
        return any(factor.precisions is not None for factor in self.factors)

    def with_noise(self, noise: Likelihood) -> "Posterior":
        likelihood = self.observation.likelihood.with_noise(noise)
        return replace(self, observation=replace(self.observation, likelihood=likelihood))

    def transposed(self, order: Sequence[int]) -> "Posterior":
        units, scaled = self.observation.units, self.observation.scaled_mode
        scaled = None if scaled is None else list(order).index(scaled)
        return replace(
            self,
            observation=replace(self.observation, units=[units[mode] for mode in order], scaled_mode=scaled),
            core=self.core.transpose(order),
            core_variances=self.core_variances.transpose(order),
            factors=[self.factors[mode] for mode in order],
        )

    def with_priors_for(self, sides: Sequence[SideInformation]) -> "Posterior":
        identities = [np.eye(width) for width in self.rank]
        return self.in_bases(sides, identities, identities)

    def in_bases(
        self, sides: Sequence[SideInformation], changes: Sequence[Array], inverses: Sequence[Array]
    ) -> "Posterior":
        """Multiply each factor by its change and the core by its inverse, which may drop directions."""
        factors = []
        for factor, side, change in zip(self.factors, sides, changes, strict=True):
            means, covariances = factor.means @ change, packing.congruence(factor.covariances, change)
            prior = learn_prior(side, means, covariances)
            factors.append(replace(factor, means=means, covariances=covariances, prior=prior))
        return replace(
            self,
            core=multi_mode_product(self.core, inverses),
            core_variances=multi_mode_product(self.core_variances, [np.square(each) for each in inverses]),
            factors=factors,
        )
