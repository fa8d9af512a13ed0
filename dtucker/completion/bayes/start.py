"""Where a variational fit begins: from nothing, or from an earlier estimate."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from dtucker.completion.bayes.draws import normal_rows
from dtucker.completion.bayes.moments import Moments, rank_one_term
from dtucker.completion.bayes.posterior import Factor, ObservationModel, Posterior
from dtucker.completion.bayes.priors import Prior, SideInformation, learn_prior
from dtucker.completion.likelihoods import Family, Likelihood
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.statistics import inner_mean, slice_units
from dtucker.completion.training.sums import EntrySums
from dtucker.engine.tall import by_rows
from dtucker.kernels import FibreTree, packing
from dtucker.tensor.products import Array

# A low first guess of the noise keeps the priors from shrinking weak directions away at once.
_FIRST_NOISE = 0.1
# The correlation assumed between errors in one fibre. Much larger design effects make sweeps unstable.
_FIBRE_CORRELATION, _MOST_DESIGN_EFFECT = 0.125, 15.0


def standardize(
    sums: EntrySums, likelihood: Likelihood, scaled_mode: int | None = None
) -> tuple[ObservationModel, float]:
    """Units in which the transformed values have variance one, and their mean in those units.

    Only a model of format 1 that is being continued has a `scaled_mode`.
    """
    mode, statistics = scaled_mode or 0, sums.statistics
    units = [np.broadcast_to(1.0, size) for size in sums.shape]  # A long mode's then take no memory.
    if isinstance(likelihood, Family):  # Its latent values have a scale of their own.
        return ObservationModel(likelihood, units), float(likelihood.link(inner_mean(statistics, likelihood.highest)))

    def by_slice(power: int) -> Array:
        term = rank_one_term([units[each] for each in sums.nesting], power)
        (partial,), _ = Moments(sums, likelihood).partials(sums.nesting.index(mode), term)
        return partial[:, 0] * statistics.weight / statistics.count

    totals = statistics.slice_totals[mode] if likelihood.linear else by_slice(1)
    squares = likelihood.transformed_squares(statistics.slice_totals[mode], statistics.slice_squares[mode])
    squares = by_slice(2) if squares is None else squares
    if scaled_mode is not None:
        own = slice_units(statistics.slice_counts[mode], statistics.slice_weights[mode], totals, squares)
        units[mode] = np.where(own > 0, own, np.median(own[own > 0]))
    mean = np.sum(totals / units[mode]) / statistics.weight
    square = np.sum(squares / units[mode] ** 2) / statistics.weight
    scale = math.sqrt(max(square - mean**2, 1e-12 * square)) or 1.0
    units[mode] = np.broadcast_to(scale, sums.shape[mode]) if scaled_mode is None else units[mode] * scale
    jacobian = 0.0 if likelihood.linear else sums.parts.sum(_log_jacobian, likelihood, statistics.mean)
    return ObservationModel(likelihood, units, scaled_mode, log_jacobian=jacobian / statistics.weight), mean / scale


def _log_jacobian(trees: Iterable[FibreTree], likelihood: Likelihood, mean: float) -> float:
    return float(sum(tree.entry_weights() @ likelihood.log_jacobian(tree.values, mean) for tree in trees))


def initial(
    observation: ObservationModel, mean: float, rank: Sequence[int], generator: np.random.Generator
) -> Posterior:
    """A constant, a bias for each mode, and a diagonal of interactions for each pair of modes.

    Were the core fitted to random factors first, the priors would collapse onto the biases and stay there.
    """
    core = generator.normal(0, 0.02 * min(1.0, math.sqrt(300 / math.prod(rank))), rank)
    core.flat[0] = mean
    for mode in np.flatnonzero(np.greater(rank, 1)):
        core[tuple(int(other == mode) for other in range(len(rank)))] = 0.5
    for pair in itertools.combinations(range(len(rank)), 2):
        for step in range(2, min(rank[mode] for mode in pair)):
            core[tuple(step * (mode in pair) for mode in range(len(rank)))] = 0.3
    factors = []
    for units, width in zip(observation.units, rank, strict=True):
        means = by_rows(_after_ones, normal_rows(generator, 0.3, len(units), width - 1))
        variances = np.array([0.1 / (1 + mean**2), *np.ones(width - 1)])
        prior = Prior(np.eye(width)[0], np.diag(variances), np.diag(1 / variances))
        factors.append(Factor(means, by_rows(_no_covariances, means), prior))
    return Posterior(observation, core, np.zeros(rank), factors, noise_variance=_FIRST_NOISE, warm_up_sweeps=2)


def _after_ones(rows: Array) -> Array:
    return np.column_stack([np.ones(len(rows)), rows])


def _no_covariances(means: Array) -> Array:
    return np.zeros((len(means), packing.packed_size(means.shape[1])))


def for_whole_fibres(posterior: Posterior, along: int) -> Posterior:
    """Allow for gaps that are whole fibres along a mode, such as a station's whole day.

    A station's missing day is in effect a regression on the day's row, learned from its few known days. Errors
    within a day are correlated, so that regression needs more shrinkage than the count of entries suggests.
    """
    sizes = [len(factor.means) for factor in posterior.factors]
    shortest = min((mode for mode in range(len(sizes)) if mode != along), key=sizes.__getitem__)
    factors = list(posterior.factors)
    effect = min(1 + _FIBRE_CORRELATION * (sizes[along] - 1), _MOST_DESIGN_EFFECT)
    factors[shortest] = replace(factors[shortest], design_effect=effect)
    return replace(posterior, factors=factors)


def continued(estimate: Estimate, sums: EntrySums, sides: Sequence[SideInformation]) -> Posterior:
    """The posterior that an earlier estimate stands for. Rows beyond its own begin as its average row."""
    earlier = estimate.low_rank
    scaled = next((number for number, mode in enumerate(earlier.modes) if mode.units is not None), None)
    observation, _ = standardize(sums, estimate.likelihood, scaled)
    factors, noise_variance = [], earlier.noise_variance
    for mode, side, units in zip(earlier.modes, sides, observation.units, strict=True):
        rows = np.minimum(np.arange(len(units)), len(mode.means) - 1)
        means = mode.means[rows] / units[:, None]
        covariances = np.zeros((len(rows), packing.packed_size(len(mode.spread))))
        if mode.covariances is not None:
            covariances = mode.covariances[rows] / units[:, None] ** 2
        factors.append(Factor(means, covariances, learn_prior(side, means, covariances)))
        noise_variance *= np.average(mode.noise[rows] / units**2, weights=side.counts)
    variances = np.zeros(earlier.core.shape) if earlier.core_variances is None else earlier.core_variances
    # An earlier fit may have been exact, which the new entries need not be.
    return Posterior(observation, earlier.core, variances, factors, max(float(noise_variance), 1e-6))
