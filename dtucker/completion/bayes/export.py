"""From a posterior, or from a plain Tucker model, to the estimate that users query."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy.special import stdtrit

from dtucker.completion.bayes.posterior import Factor, Posterior
from dtucker.completion.bayes.priors import Prior, Side, fill_empty_rows, learn_prior
from dtucker.completion.predictors.estimate import LEVELS, NORMAL_WIDTHS, Axis, Estimate
from dtucker.kernels import packing
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker


def posterior_estimate(posterior: Posterior, sides: Sequence[Side], *, with_variances: bool = True) -> Estimate:
    """In the data's units. Without variances it is quicker to make, and predicts the same."""
    likelihood = posterior.likelihood
    axes = [
        _axis(factor, sides[mode], likelihood.units[mode], with_variances, mode == likelihood.scaled_mode)
        for mode, factor in enumerate(posterior.factors)
    ]
    freedom = likelihood.degrees_of_freedom
    return Estimate(
        posterior.core,
        axes,
        posterior.noise_variance,
        NORMAL_WIDTHS if freedom is None else stdtrit(freedom, (1 + LEVELS) / 2),
        likelihood.root,
        posterior.core_variances if with_variances else None,
    )


def point_estimate(
    model: Tucker, sides: Sequence[Side], noise_variance: float, guided: Collection[int] = ()
) -> Estimate:
    """A least-squares model, with `sides` by mode. In the `guided` modes, a penalty has set the empty rows."""
    axes = []
    for mode, (factor, side) in enumerate(zip(model.factors, sides, strict=True)):
        prior = learn_prior(side, factor, None)
        means, _, seen = fill_empty_rows(side, prior, factor, None)
        if mode in guided:
            means = np.where(seen[:, None], factor, means)
        means, seen = np.vstack([means, prior.mean]), np.append(seen, False)
        axes.append(Axis(means, np.ones(len(means)), seen, prior.covariance, feature_map=_feature_map(prior, side)))
    return Estimate(model.core, axes, noise_variance, NORMAL_WIDTHS)


def _axis(factor: Factor, side: Side, units: Array, with_variances: bool, scaled: bool) -> Axis:
    prior, usual = factor.prior, np.median(units[side.active])
    if scaled and side.graph and prior.tie is not None:
        units = np.exp(side.graph.interpolated(np.log(units)))
    units = np.append(units, usual)
    means, covariances, seen = fill_empty_rows(
        side, prior, factor.means, factor.covariances if with_variances else None
    )
    if covariances is not None:
        covariances = np.vstack([covariances, packing.pack(prior.covariance)]) * units[:, None] ** 2
    noise = np.ones(len(units))
    if factor.precisions is not None:
        noise *= np.mean(1 / factor.precisions[side.active])
        noise[:-1][side.active] = 1 / factor.precisions[side.active]
    feature_map = _feature_map(prior, side)
    return Axis(
        np.vstack([means, prior.mean]) * units[:, None],
        noise * units**2,
        np.append(seen, False),
        prior.covariance * usual**2,
        covariances,
        units if scaled else None,
        None if feature_map is None else feature_map * usual,
    )


def _feature_map(prior: Prior, side: Side) -> Array | None:
    if side.features is None:
        return None
    unlearned = np.zeros((side.features.columns.shape[1], len(prior.mean)))
    return side.features.affine_map(unlearned if prior.coefficients is None else prior.coefficients, prior.mean)
