"""One sweep of variational Bayes: each mode's rows and noise in turn, then the priors, the core and the noise."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dtucker.completion.bayes.core import infer_core, prior_variances, standardized
from dtucker.completion.bayes.moments import Moments, Term, squares_term
from dtucker.completion.bayes.noise import learn_precisions
from dtucker.completion.bayes.posterior import Factor, Posterior
from dtucker.completion.bayes.priors import SideInformation
from dtucker.completion.bayes.rows import solve_on_driver, solve_on_workers
from dtucker.completion.likelihoods import Family
from dtucker.completion.training.sums import EntrySums
from dtucker.engine.tall import scaled
from dtucker.kernels import CORE, packing
from dtucker.kernels.folded import core_moment
from dtucker.tensor.products import Array

# A family's understated noise rises by this factor in a sweep. At once, the priors would remove weak directions.
_WARMING = 1.5


def sweep(
    posterior: Posterior, sums: EntrySums, sides: Sequence[SideInformation], *, held: bool = False
) -> tuple[Posterior, float]:
    """The next posterior, and its evidence lower bound (ELBO) per entry; NaN while only rows move.

    If `held`, the rows of the trees' first mode are solved for on the workers, and stay there.
    """
    # From here on the modes stand in the order of the trees' levels.
    posterior, sides = posterior.transposed(sums.nesting), [sides[mode] for mode in sums.nesting]
    factors = [factor if held and not level else factor.fetched() for level, factor in enumerate(posterior.factors)]
    posterior = replace(posterior, factors=factors)
    moments, elbo = Moments.under(sums, posterior), math.nan
    posterior, squares, row_nats = _update_rows(posterior, moments, sides, held)
    posterior = replace(posterior, warm_up_sweeps=max(posterior.warm_up_sweeps - 1, 0))
    if not posterior.warm_up_sweeps:
        posterior, prior_nats = _update_priors(posterior, sides)
        posterior, core_nats = _update_core(posterior, moments, squares)
        observation = posterior.observation
        unit_nats = sum(side.counts @ np.log(units) for side, units in zip(sides, observation.units, strict=True))
        elbo = float(row_nats + prior_nats + core_nats - unit_nats) / sums.statistics.count
        elbo -= observation.log_jacobian
    return posterior.transposed(np.argsort(sums.nesting).tolist()), elbo


def _update_rows(
    posterior: Posterior, moments: Moments, sides: Sequence[SideInformation], held: bool
) -> tuple[Posterior, float, float]:
    """Also returns the weighted sum of the squared values, and the rows' and slices' share of the ELBO."""
    terms, variance, nats = _Terms(posterior, moments), posterior.noise_variance, 0.0
    posterior_variance, observation = 0.0, posterior.observation
    for level, side in enumerate(sides):
        problem = terms.factors[level], side, observation.units[level], variance
        if held and not level:
            factor, solved = solve_on_workers(*problem, moments, terms.by_row())
        else:
            factor, solved = solve_on_driver(*problem, moments.partials(level, *terms.by_row())[0])
        nats, posterior_variance = nats + solved.entropy, posterior_variance + solved.posterior_variance
        squares, residuals = solved.squares, solved.residuals
        # Where the residuals are lost in the rounding of these sums, slices cannot be told apart.
        if observation.slice_noise and posterior.warm_up_sweeps < 2 and residuals.sum() > 1e-9 * squares.sum():
            precisions, variance, evidence = learn_precisions(side.counts, residuals, variance)
            factor, nats = replace(factor, precisions=precisions), nats + evidence
        terms.update(level, factor)
    total = terms.plain_squares() if squares is None else np.sum(squares * _or_one(factor.precisions))
    relative = posterior_variance / moments.sums.statistics.count
    posterior = replace(posterior, factors=terms.factors, noise_variance=variance, relative_variance=relative)
    return posterior, float(total), nats


def _update_priors(posterior: Posterior, sides: Sequence[SideInformation]) -> tuple[Posterior, float]:
    posterior, changes = standardized(posterior, sides)
    # The rows' entropy was taken in the earlier bases.
    stretch = sum(side.active.sum() * np.linalg.slogdet(each)[1] for side, each in zip(sides, changes, strict=True))
    return posterior, stretch + sum(factor.prior.log_density for factor in posterior.factors)


def _update_core(posterior: Posterior, moments: Moments, squares: float) -> tuple[Posterior, float]:
    """The core and then the noise variance, and the share of the ELBO that is theirs and the entries'."""
    variance, count = posterior.noise_variance, moments.sums.statistics.count
    (linear_term, curvature), weight_nats = _Terms(posterior, moments).by_core_entry()
    prior = prior_variances(posterior.core, posterior.core_variances) / variance
    core, variances, explained = infer_core(posterior.core, prior, linear_term, curvature)
    prior, variances = prior * variance, variances * variance
    divergence = np.sum((core**2 + variances) / prior - 1 - np.log(variances / prior)) / 2
    residual = squares - explained + np.vdot(curvature[packing.core_diagonal(core.shape)], variances)
    posterior = replace(posterior, core=core, core_variances=variances)
    if isinstance(family := posterior.observation.likelihood, Family):
        sums = weight_nats * count / moments.sums.statistics.weight
        posterior, nats = _update_family(posterior, family, sums / count, residual / count)
        return posterior, count * nats - divergence
    # On clean data the residual cancels down to rounding.
    variance = max(float(residual), 1e-13 * max(squares, count)) / count
    posterior = replace(posterior, noise_variance=variance)
    return posterior, weight_nats - divergence - count * math.log(2 * math.pi * math.e * variance) / 2


def _update_family(posterior: Posterior, family: Family, means: Array, residual: float) -> tuple[Posterior, float]:
    """From the means over the entries of its sums and of the working residual. Also returns their nats."""
    nats, information, *log_likelihoods = means
    dispersion, saturated = family.dispersion(np.array(log_likelihoods))
    posterior = replace(
        posterior,
        observation=replace(posterior.observation, likelihood=family.learned(np.array(log_likelihoods))),
        noise_variance=min(_WARMING * posterior.noise_variance, dispersion),
        information=information,
        warming=_WARMING * posterior.noise_variance < dispersion,
    )
    return posterior, saturated + (nats - residual / 2 - saturated) / dispersion - math.log(dispersion) / 2


class _Terms:
    """The three Tucker models whose partials make the linear, quadratic and constant terms of the residual."""

    def __init__(self, posterior: Posterior, moments: Moments) -> None:
        self.factors = list(posterior.factors)
        self._posterior, self._moments = posterior, moments
        statistics = moments.sums.statistics
        mean_square = statistics.squares / statistics.weight
        self._mean_square = moments.likelihood.transformed_squares(statistics.mean, mean_square)
        self._means: dict[int, Array] = {}
        self._squares: dict[int, Array] = {}
        for level, factor in enumerate(self.factors):
            self.update(level, factor)

    def update(self, level: int, factor: Factor) -> None:
        self.factors[level], precisions, row_moments = factor, factor.precisions, factor.row_moments()
        self._means[level] = scaled(factor.means, _or_one(precisions) / self._posterior.observation.units[level])
        self._squares[level] = row_moments if precisions is None else scaled(row_moments, precisions)

    def by_row(self) -> list[Term]:
        """The constant is left out where `plain_squares` serves."""
        observation = self._posterior.observation
        terms = self._terms(self._posterior.core, self._core_moment)
        uniform = not (observation.slice_noise or observation.likelihood.reweights) and observation.scaled_mode is None
        if not uniform or self._mean_square is None:
            terms.append(squares_term(observation, [factor.precisions for factor in self.factors]))
        return terms

    def by_core_entry(self) -> tuple[list[Array], Any]:
        rank = self._posterior.rank
        # Only the shapes of the cores count here, and a broadcast zero costs nothing to make.
        shapes = rank, tuple(map(packing.packed_size, rank))
        return self._moments.partials(CORE, *self._terms(*(np.broadcast_to(0.0, shape) for shape in shapes)))

    def plain_squares(self) -> float:
        """The sum of the squared standardized values, where no slice is scaled or weighted."""
        unit = math.prod(units[0] for units in self._posterior.observation.units)
        return self._moments.sums.statistics.count * self._mean_square / unit**2

    @cached_property
    def _core_moment(self) -> Array:
        return core_moment(self._posterior.core, self._posterior.core_variances)

    def _terms(self, core: Array, core_moment: Array) -> list[Term]:
        return [Term(core, list(self._means.values()), 1), Term(core_moment, list(self._squares.values()), 0)]


def _or_one(precisions: Array | None) -> Array | float:
    return 1.0 if precisions is None else precisions
