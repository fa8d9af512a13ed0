"""The state of a variational fit. It describes the values in standardized units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import is_
from typing import Any, NamedTuple

import numpy as np

from dtucker.completion.bayes.priors import Prior, SideInformation, learn_prior, prior_from_sums
from dtucker.completion.bayes.row_sums import RowSums
from dtucker.completion.likelihoods import Family, Likelihood, likelihood_from_stored
from dtucker.completion.training.checkpoint import checkpointed
from dtucker.completion.training.kept_rows import narrow
from dtucker.engine.tall import Tall, by_rows, fetched, sum_rows, times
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


class _KnownSums(NamedTuple):
    sums: RowSums
    made_from: Sequence[Any]


@checkpointed("row-posterior")
@dataclass(frozen=True, eq=False)
class Factor:
    """A Gaussian for each row of a factor, and the precision of the noise in its slice. The rows may be `Tall`."""

    means: Any
    covariances: Any
    prior: Prior
    precisions: Array | None = None
    design_effect: float = 1.0
    """The factor by which correlated errors raise the rows' covariances."""
    known: _KnownSums | None = None
    """Saves a visit to tall rows."""
    lineage: int = 0
    """How many earlier versions of tall rows Dask would go through to make lost ones again."""

    def to_stored(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("known", "lineage")}

    def fetched(self) -> "Factor":
        return self.moved(fetched)

    def moved(self, move: Callable[[Any], Any]) -> "Factor":
        """With the same rows in another place."""
        return replace(self, means=move(self.means), covariances=move(self.covariances), known=None, lineage=0)

    def row_moments(self) -> Any:
        """Each row's packed second moment, with the design effect."""
        return by_rows(partial(packing.row_moments, inflation=self.design_effect), self.means, self.covariances)

    def weights(self, side: SideInformation) -> Array:
        return side.counts if self.precisions is None else side.counts * self.precisions

    def moments(self, side: SideInformation) -> tuple[Array, Array, Array]:
        """Averaged over the entries: the row, the outer product of its mean, and its covariance."""
        if isinstance(self.means, Tall):
            return self._sums(side).by_entry.moments()
        shares = self.weights(side) / self.weights(side).sum()
        covariance = packing.unpack(shares @ self.covariances, self.means.shape[1])
        return shares @ self.means, self.means.T @ (self.means * shares[:, None]), covariance

    def in_basis(self, side: SideInformation, change: Array) -> "Factor":
        """Its rows times the change, with the prior that suits them."""
        means = times(self.means, change)
        covariances = by_rows(partial(packing.congruence, change=change), self.covariances)
        changed = replace(self, means=means, covariances=covariances, known=None)
        if not isinstance(means, Tall):
            return replace(changed, prior=learn_prior(side, means, covariances))
        sums = self._sums(side).in_basis(change)
        prior = prior_from_sums(side, sums) or learn_prior(side, fetched(means), covariances)
        return replace(changed, prior=prior).with_sums(side, sums)

    def with_sums(self, side: SideInformation, sums: RowSums) -> "Factor":
        return replace(self, known=_KnownSums(sums, self._summed(side)))

    def _sums(self, side: SideInformation) -> RowSums:
        arrays = self._summed(side)
        if self.known and all(map(is_, self.known.made_from, arrays)):
            return self.known.sums
        means, covariances, counts, precisions, features = arrays
        precisions = np.ones(len(counts), bool) if precisions is None else precisions
        return sum_rows(
            RowSums.of, means, covariances, narrow(counts), precisions, *([] if features is None else [features])
        )

    def _summed(self, side: SideInformation) -> list[Any]:
        features = None if side.ties_rows or not side.features else side.features.columns
        return [self.means, self.covariances, side.counts, self.precisions, features]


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
        factors = [each.in_basis(side, change) for each, side, change in zip(self.factors, sides, changes, strict=True)]
        return replace(
            self,
            core=multi_mode_product(self.core, inverses),
            core_variances=multi_mode_product(self.core_variances, [np.square(each) for each in inverses]),
            factors=factors,
        )
