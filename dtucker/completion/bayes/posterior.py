"""The state of a variational fit. It describes the values in standardized units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dtucker.completion.bayes.priors import Prior, Side, learn_prior
from dtucker.completion.training.checkpoint import checkpointed
from dtucker.kernels import packing
from dtucker.tensor.products import Array, multi_mode_product


@checkpointed("likelihood")
@dataclass(frozen=True, eq=False)
class Likelihood:
    """How values relate to the model: a value, or its square root, is units × (model + noise)."""

    root: bool
    units: Sequence[Array]
    """For each mode, a multiplier per row."""
    scaled_mode: int | None = None
    """The mode whose slices have units of their own."""
    slice_noise: bool = False
    """Whether each slice may have a noise level of its own."""
    degrees_of_freedom: float | None = None
    """Of Student's t, for noise with heavy tails."""
    root_nats: float = 0.0
    """What each entry's log-density loses on the way from roots to values. With it, bounds can be compared."""


@checkpointed("row-posterior")
@dataclass(frozen=True, eq=False)
class Factor:
    """A Gaussian for each row of a factor, and the precision of the noise in its slice."""

    means: Array
    covariances: Array
    prior: Prior
    precisions: Array | None = None
    design_effect: float = 1.0
    """How many times less sure the rows are than independent errors would make them."""

    def row_moments(self) -> Array:
        """Each row's packed second moment, as the other modes and the core are to see it."""
        return packing.row_moments(self.means, self.covariances, self.design_effect)

    def weights(self, side: Side) -> Array:
        return side.counts if self.precisions is None else side.counts * self.precisions

    def moments(self, side: Side) -> tuple[Array, Array, Array]:
        """Averaged over the entries: the row, the outer product of its mean, and its covariance."""
        shares = self.weights(side) / self.weights(side).sum()
        covariance = packing.unpack(shares @ self.covariances, self.means.shape[1])
        return shares @ self.means, self.means.T @ (self.means * shares[:, None]), covariance


@checkpointed("posterior")
@dataclass(frozen=True, eq=False)
class Posterior:
    """Independent Gaussians for every row and for every entry of the core."""

    likelihood: Likelihood
    core: Array
    core_variances: Array
    factors: Sequence[Factor]
    noise_variance: float
    uncertainty: float = 0.0
    """The model's own variance at a training entry over that of the noise, on average."""
    held_sweeps: int = 0
    """For this many more sweeps only the rows move, so that new directions find a signal before they are judged."""

    @property
    def rank(self) -> tuple[int, ...]:
        return self.core.shape

    @property
    def relative_noise(self) -> float:
        """The noise variance over the mean square of the values."""
        return self.noise_variance / max(float(np.vdot(self.core, self.core)), 1.0)

    @property
    def has_slice_noise(self) -> bool:
        return any(factor.precisions is not None for factor in self.factors)

    def transposed(self, order: Sequence[int]) -> "Posterior":
        likelihood = self.likelihood
        scaled_mode = None if likelihood.scaled_mode is None else list(order).index(likelihood.scaled_mode)
        return replace(
            self,
            likelihood=replace(likelihood, units=[likelihood.units[mode] for mode in order], scaled_mode=scaled_mode),
            core=self.core.transpose(order),
            core_variances=self.core_variances.transpose(order),
            factors=[self.factors[mode] for mode in order],
        )

    def in_bases(self, sides: Sequence[Side], changes: Sequence[Array], inverses: Sequence[Array]) -> "Posterior":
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
