"""What a model would predict for a cell, had it not spent a direction of its own on that cell's entry."""

from dataclasses import fields

import numpy as np

from dtucker.completion.likelihoods.likelihood import Detail, Latent
from dtucker.completion.predictors.low_rank import TuckerPredictor
from dtucker.kernels import packing
from dtucker.tensor.products import Array

# The share of what is known along a direction that must come from one entry, or from the prior.
_ALONE = 0.85
_LEAST_LEVERAGE, _MOST_OF_PRIOR = 0.5, 0.9
# The rows' covariances are gathered for this many numbers at a time.
_BLOCK = 2**22


def may_rest_on_itself(model: TuckerPredictor, coords: Array) -> Array:
    if model.core_variances is None:
        return np.zeros(len(coords), bool)
    return _has_leverage(model.at(coords, Detail.POSTERIOR))


def _has_leverage(latent: Latent) -> Array:
    """The posterior variance over the noise is the sum of a cell's leverages in all modes, or a little more."""
    return np.greater(latent.posterior_variance, _LEAST_LEVERAGE * latent.noise_variance)


class WithoutOwnEntry(TuckerPredictor):
    """An entry moves its row along one direction. Where nothing else says much of that direction, the prior decides.

    That is the leave-one-out prediction at a leverage near one. Unlike the usual formula it needs no residual,
    so it also holds for entries that the fit has not seen.
    """

    @classmethod
    def of(cls, model: TuckerPredictor) -> "WithoutOwnEntry":
        return cls(*(getattr(model, field.name) for field in fields(model)))

    def at(self, coords: Array, detail: Detail) -> Latent:
        latent, rows = super().at(coords, Detail.POSTERIOR), self.rows_at(coords)
        noise = np.broadcast_to(latent.noise_variance, len(rows))
        shifts, variances, surprises = np.zeros((3, len(rows)))
        suspects, step = np.flatnonzero(_has_leverage(latent)), _BLOCK // max(self.core.shape) ** 2
        # With features, the prior mean of a row is not the average row.
        for mode in (number for number, each in enumerate(self.modes) if each.feature_map is None):
            for block in np.split(suspects, range(step, len(suspects), step)):
                shift, variance = self._by_the_prior(mode, rows[block], noise[block])
                surprise = shift**2 / (variance + noise[block])
                more = surprise > surprises[block]
                shifts[block[more]], variances[block[more]] = shift[more], variance[more]
                surprises[block[more]] = surprise[more]
        return Latent(latent.mean + shifts, latent.noise_variance, latent.posterior_variance + variances)

    def _by_the_prior(self, mode: int, coords: Array, noise: Array) -> tuple[Array, Array]:
        """The change in each cell's value, and its variance. Zero where other entries have a say."""
        posterior, slopes = self.modes[mode], self.slopes(mode, coords)
        assert posterior.covariances is not None
        covariances = packing.unpack(posterior.covariances[coords[:, mode]], slopes.shape[1])
        directions = np.einsum("nij,nj->ni", covariances, slopes)
        pulls = directions @ np.linalg.pinv(posterior.spread, hermitian=True)
        variance, curvature = np.sum(directions * slopes, axis=1), np.sum(directions * pulls, axis=1)
        gradient = np.sum(pulls * (posterior.means[coords[:, mode]] - posterior.means[-1]), axis=1)
        leverage = variance / noise
        alone = (leverage > _LEAST_LEVERAGE) & (curvature > 0) & (curvature > (_ALONE - leverage) * variance)
        reach = np.divide(variance, curvature, np.zeros(len(coords)), where=alone)
        # The prior was learned from this row too, which may account for most of its variance in this direction.
        own = np.divide(gradient**2, curvature * posterior.seen.sum(), np.zeros(len(coords)), where=alone)
        return -gradient * reach, variance * reach * (1 - np.minimum(own, _MOST_OF_PRIOR))
