"""Add directions to a posterior's factors, and drop those that carry no signal."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np
from scipy import linalg

from dtucker.completion.bayes.core import whitening
from dtucker.completion.bayes.draws import normal_rows
from dtucker.completion.bayes.posterior import Factor, Posterior
from dtucker.completion.bayes.priors import Prior, SideInformation
from dtucker.engine.tall import by_rows
from dtucker.kernels import packing
from dtucker.tensor.products import Array, contract, multi_mode_product
from dtucker.tensor.ranks import feasible_rank

# The priors shrink a direction with less signal than this to zero.
_LEAST_SIGNAL = 1.0
# Noise alone can give a direction this much signal per parameter. A gap is a ratio between two signals.
_CHANCE, _GAP = 3.0, 30.0
# A new direction's signal for each row, and the most of the noise variance that it may start with.
_NEW_SIGNAL, _NEW_SHARE = 10.0, 0.2
# As at the start, the noise variance is understated at first, or the priors would shrink new directions to zero.
_NEW_NOISE, _NEW_WARM_UP_SWEEPS = 0.3, 2


class Directions:
    """Each mode's directions in order of signal.

    A direction's signal is the sum of its squared contributions to the entries, in units of the noise variance.
    """

    def __init__(self, posterior: Posterior, sides: Sequence[SideInformation]) -> None:
        self._posterior, self._sides = posterior, sides
        moments = [factor.moments(side) for factor, side in zip(posterior.factors, sides, strict=True)]
        pairs = [whitening(*each) for each in moments]
        core = multi_mode_product(posterior.core, [inverse for _, inverse in pairs])
        squares = [change.T @ each[1] @ change for each, (change, _) in zip(moments, pairs, strict=True)]
        count = sides[0].counts.sum()
        precision = count / posterior.latent_noise
        for factor, side in zip(posterior.factors, sides, strict=True):
            precision *= factor.weights(side).sum() / count
        self.signals, self._changes, self._inverses = [], [], []
        for mode, (change, inverse) in enumerate(pairs):
            energies, axes = np.linalg.eigh(contract(multi_mode_product(core, squares, skip=mode), core, mode))
            signals = energies * np.diag(axes.T @ squares[mode] @ axes)
            order = np.argsort(-signals)
            self.signals.append(signals[order] * precision)
            self._changes.append(change @ axes[:, order])
            self._inverses.append(axes[:, order].T @ inverse)

    def clear_rank(self) -> tuple[int, ...]:
        """The rank without directions that noise could have made, where a wide gap separates them from the rest."""
        rank = []
        for signals, side in zip(self.signals, self._sides, strict=True):
            parameters = side.active.sum() + self._posterior.core.size / len(signals)
            kept = max(int(np.sum(signals > _CHANCE * parameters)), 1)
            rank.append(kept if signals[kept - 1] > _GAP * signals[kept:].max(initial=0.0) else len(signals))
        return feasible_rank(rank, self._posterior.rank)

    def truncated(self, rank: Sequence[int]) -> Posterior:
        rank = feasible_rank(np.maximum(rank, 1).tolist(), self._posterior.rank)
        if rank == self._posterior.rank:
            return self._posterior
        changes = [change[:, :width] for change, width in zip(self._changes, rank, strict=True)]
        inverses = [inverse[:width] for inverse, width in zip(self._inverses, rank, strict=True)]
        return self._posterior.in_bases(self._sides, changes, inverses)


def pruned(posterior: Posterior, sides: Sequence[SideInformation]) -> Posterior:
    directions = Directions(posterior, sides)
    return directions.truncated([np.sum(signals > _LEAST_SIGNAL) for signals in directions.signals])


def grown(
    posterior: Posterior, sides: Sequence[SideInformation], rank: Sequence[int], generator: np.random.Generator
) -> Posterior:
    """With new random directions, as strong as the largest signal that could have been taken for noise."""
    added = np.subtract(rank, posterior.rank)
    rows = max(side.active.sum() for side, more in zip(sides, added, strict=True) if more)
    energy = posterior.latent_noise * min(_NEW_SHARE, _NEW_SIGNAL * rows / sides[0].counts.sum())
    # Rare events say so little that such a start would be wild on the scale of their logs.
    energy = min(energy, _NEW_SHARE) if posterior.information else energy
    # Half of each mode's share goes to its mean, as interactions of few modes are the likeliest.
    shares = reduce(np.multiply.outer, [np.array([max(width - 1.0, 1.0), *np.ones(width - 1)]) for width in rank])
    old = tuple(slice(width) for width in posterior.rank)
    shares[old] = 0.0
    core = generator.normal(size=rank) * np.sqrt(shares) * math.sqrt(energy * added.max() / shares.sum())
    variances = np.zeros(rank)
    core[old], variances[old] = posterior.core, posterior.core_variances
    factors = [_widened(factor, more, generator) for factor, more in zip(posterior.factors, added, strict=True)]
    return replace(
        posterior,
        core=core,
        core_variances=variances,
        factors=factors,
        noise_variance=posterior.noise_variance * _NEW_NOISE,
        warm_up_sweeps=_NEW_WARM_UP_SWEEPS,
    )


def _widened(factor: Factor, more: int, generator: np.random.Generator) -> Factor:
    (size, width), prior = factor.means.shape, factor.prior
    covariances = by_rows(partial(_padded, width, more), factor.covariances)
    prior = Prior(
        np.pad(prior.mean, (0, more)),
        linalg.block_diag(prior.covariance, np.eye(more)),
        linalg.block_diag(prior.precision, np.eye(more)),
        None if prior.graph_precision is None else np.pad(prior.graph_precision, (0, more)),
        None if prior.coefficients is None else np.pad(prior.coefficients, [(0, 0), (0, more)]),
    )
    means = by_rows(_side_by_side, factor.means, normal_rows(generator, 1.0, size, more))
    return replace(factor, means=means, covariances=covariances, prior=prior, known=None)


def _padded(width: int, more: int, covariances: Array) -> Array:
    padded = np.zeros((len(covariances), packing.packed_size(width + more)))
    padded[:, packing.pack(packing.places(width + more)[:width, :width])] = covariances
    return padded


def _side_by_side(*arrays: Array) -> Array:
    return np.hstack(arrays)
