"""Where a variational fit begins: from nothing, or from an earlier estimate."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from dtucker.completion.bayes.moments import Moments, rank_one
from dtucker.completion.bayes.posterior import Factor, Likelihood, Posterior
from dtucker.completion.bayes.priors import Prior, Side, learn_prior
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.training.statistics import slice_units
from dtucker.completion.training.sums import EntrySums
from dtucker.kernels import FibreTree, packing

# A low first guess of the noise lets weak directions take hold before they are judged.
_FIRST_NOISE = 0.1
# The density of a root is infinite at zero, so values count as at least this share of their mean.
_LEAST_VALUE = 0.01
# The correlation assumed between errors in one fibre. Much larger design effects make sweeps unstable.
_FIBRE_CORRELATION, _MOST_DESIGN_EFFECT = 0.125, 15.0


def standard_likelihood(sums: EntrySums, root: bool, scaled_mode: int | None) -> tuple[Likelihood, float]:
    """Units in which the values, or their roots, have variance one, and their mean in those units."""
    mode, statistics = scaled_mode or 0, sums.statistics
    units = [np.ones(size) for size in sums.shape]
    totals, squares = statistics.slice_totals[mode], statistics.slice_squares[mode]
    if root:
        ones = rank_one([units[each] for each in sums.nesting], 1)
        (roots,), _ = Moments(sums, root).partials(sums.nesting.index(mode), ones)
        totals, squares = roots[:, 0] * statistics.weight / statistics.count, totals
    if scaled_mode is not None:
        own = slice_units(statistics.slice_counts[mode], statistics.slice_weights[mode], totals, squares)
        units[mode] = np.where(own > 0, own, np.median(own[own > 0]))
    mean = np.sum(totals / units[mode]) / statistics.weight
    square = np.sum(squares / units[mode] ** 2) / statistics.weight
    scale = math.sqrt(max(square - mean**2, 1e-12 * square)) or 1.0
    units[mode] = units[mode] * scale
    root_nats = sums.parts.sum(_log_slopes, _LEAST_VALUE * statistics.mean) / statistics.weight if root else 0.0
    return Likelihood(root, units, scaled_mode, root_nats=root_nats), mean / scale


def _log_slopes(trees: Iterable[FibreTree], least: float) -> float:
    """Σ w log(2√a), the logarithm of the Jacobian of squaring."""
    return float(sum(tree.entry_weights() @ np.log(4 * np.maximum(tree.values, least or 1.0)) for tree in trees)) / 2


def initial(likelihood: Likelihood, mean: float, rank: Sequence[int], generator: np.random.Generator) -> Posterior:
    """A constant, a bias for each mode, and a ladder of interactions for each pair of modes.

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
    for units, width in zip(likelihood.units, rank, strict=True):
        means = np.column_stack([np.ones(len(units)), generator.normal(0, 0.3, (len(units), width - 1))])
        variances = np.array([0.1 / (1 + mean**2), *np.ones(width - 1)])
        prior = Prior(np.eye(width)[0], np.diag(variances), np.diag(1 / variances))
        factors.append(Factor(means, np.zeros((len(units), packing.packed_size(width))), prior))
    return Posterior(likelihood, core, np.zeros(rank), factors, noise_variance=_FIRST_NOISE, held_sweeps=2)


def for_whole_fibres(posterior: Posterior, along: int) -> Posterior:
    """Allow for gaps that are whole fibres along a mode, such as a station's whole day.

    A station's missing day is in effect a regression on the day's row, learned from its few known days. Errors
    within a day go together, so that regression needs more shrinkage than the count of entries suggests.
    """
    sizes = [len(factor.means) for factor in posterior.factors]
    shortest = min((mode for mode in range(len(sizes)) if mode != along), key=sizes.__getitem__)
    factors = list(posterior.factors)
    effect = min(1 + _FIBRE_CORRELATION * (sizes[along] - 1), _MOST_DESIGN_EFFECT)
    factors[shortest] = replace(factors[shortest], design_effect=effect)
    return replace(posterior, factors=factors)


def continued(estimate: Estimate, sums: EntrySums, sides: Sequence[Side]) -> Posterior:
    """The posterior that an earlier estimate stands for. Rows beyond its own begin as its average row."""
    scaled = next((mode for mode, axis in enumerate(estimate.axes) if axis.units is not None), None)
    likelihood, _ = standard_likelihood(sums, estimate.root, scaled)
    factors, noise_variance = [], estimate.noise_variance
    for axis, side, units in zip(estimate.axes, sides, likelihood.units, strict=True):
        rows = np.minimum(np.arange(len(units)), len(axis.means) - 1)
        means, covariances = (
            axis.means[rows] / units[:, None],
            np.zeros((len(rows), packing.packed_size(len(axis.spread)))),
        )
        if axis.covariances is not None:
            covariances = axis.covariances[rows] / units[:, None] ** 2
        factors.append(Factor(means, covariances, learn_prior(side, means, covariances)))
        noise_variance *= np.average(axis.noise[rows] / units**2, weights=side.counts)
    variances = np.zeros(estimate.core.shape) if estimate.core_variances is None else estimate.core_variances
    # An earlier fit may have been exact, which the new entries need not be.
    return Posterior(likelihood, estimate.core, variances, factors, max(float(noise_variance), 1e-6))
