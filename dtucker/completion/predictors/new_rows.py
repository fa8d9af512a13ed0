"""Change some rows of a fitted Tucker model, and leave the rest of it as it is."""

from dataclasses import replace

import numpy as np

from dtucker.completion.likelihoods import Family, Likelihood
from dtucker.completion.likelihoods.likelihood import CurrentFit, Detail, Latent
from dtucker.completion.neighbors.axes import Axis
from dtucker.completion.predictors.kriged_rows import with_kriged_rows
from dtucker.completion.predictors.low_rank import BY_ROW, ModePosterior, TuckerPredictor
from dtucker.completion.statistics import slice_units
from dtucker.errors import DTuckerError
from dtucker.kernels import packing
from dtucker.tensor.products import Array

# A new row may break with its neighbors, so this share of the spread of all rows is added to what kriging allows.
_SURPRISE = 0.1
_MOST_STEPS, _DAMPING, _SETTLED = 60, 0.7, 1e-4


def with_rows(
    model: TuckerPredictor,
    likelihood: Likelihood,
    mode: int,
    rows: Array,
    coords: Array,
    values: Array,
    weights: Array,
    features: Array | None,
    axis: Axis | None = None,
) -> TuckerPredictor:
    """Infer some sorted `rows` afresh from their standardized values and their features.

    Rows beyond the mode's end are added to it. `features` has a row for each, with NaN for unknown. On an `axis`, a
    row is expected to be like those around it.
    """
    owners, values = np.searchsorted(rows, coords[:, mode]), likelihood.transform(values)
    prior = _expected_rows(model.modes[mode], len(rows), features, owners, values, weights)
    prior = _with_pattern(prior, owners[weights > 0], coords[weights > 0], features)
    spread = prior.spread * _relative_units(prior, model.modes[mode])[:, None, None] ** 2
    if axis:
        prior, spread = _among_neighbors(model, mode, rows, axis, prior, spread)
    coords = model.rows_at(coords)
    coords[:, mode] = owners
    before = model.with_mode(mode, prior).at(coords, Detail.POSTERIOR)
    slopes = model.slopes(mode, coords)
    if isinstance(likelihood, Family):
        shifts, covariances = _under_family(likelihood, before, slopes, owners, spread, values, weights)
    else:
        # The posterior variance of the other modes' rows acts as further noise.
        shifts, covariances = _regressed(slopes, owners, spread, values - before.mean, weights / before.variance)
    learned = replace(
        prior,
        means=prior.means + shifts,
        covariances=None if prior.covariances is None else packing.pack(covariances),
    )
    return model.with_mode(mode, _placed(learned, rows, model.modes[mode]))


def _regressed(slopes: Array, owners: Array, spread: Array, residuals: Array, precision: Array) -> tuple[Array, Array]:
    """How far each row moves from its prior mean, and its covariance."""
    count, rank = len(spread), slopes.shape[1]
    curvature, linear_term = np.zeros((count, rank, rank)), np.zeros((count, rank))
    np.add.at(linear_term, owners, slopes * (precision * residuals)[:, None])
    for column in range(rank):
        np.add.at(curvature[:, column], owners, slopes * (precision * slopes[:, column])[:, None])
    covariances = np.linalg.solve(np.eye(rank) + spread @ curvature, spread)
    return (covariances @ linear_term[..., None])[..., 0], covariances


def _under_family(
    family: Family, before: Latent, slopes: Array, owners: Array, spread: Array, values: Array, weights: Array
) -> tuple[Array, Array]:
    """The same by damped Newton steps, each a regression on working values."""
    fitted = CurrentFit(before.mean, posterior_variance=before.posterior_variance)
    for _ in range(_MOST_STEPS):
        targets, curvatures, _ = family.working(values, weights, fitted, with_elbo=False)
        precision = curvatures / (1 + curvatures * before.posterior_variance)
        shifts, covariances = _regressed(slopes, owners, spread, targets - before.mean, precision)
        steps = before.mean + np.sum(slopes * shifts[owners], axis=1) - fitted.mean
        if np.abs(steps).max(initial=0.0) < _SETTLED:
            break
        own = np.sum(slopes * packing.multiply(packing.pack(covariances)[owners], slopes), axis=1)
        fitted = CurrentFit(fitted.mean + _DAMPING * steps, posterior_variance=before.posterior_variance + own)
    return shifts, covariances


def with_earlier_rows(model: TuckerPredictor, earlier: TuckerPredictor) -> TuckerPredictor:
    """Carry over the rows that only an earlier model has seen, by the linear map between the rows that both have."""
    for number, (mode, old) in enumerate(zip(model.modes, earlier.modes, strict=True)):
        known = np.flatnonzero(old.seen)
        shared, lost = known[mode.seen[known]], known[~mode.seen[known]]
        if len(lost) and len(shared) > old.means.shape[1]:
            means, seen = mode.means.copy(), mode.seen.copy()
            means[lost], seen[lost] = old.means[lost] @ np.linalg.lstsq(old.means[shared], means[shared])[0], True
            model = model.with_mode(number, replace(mode, means=means, seen=seen))
    return model


def _among_neighbors(
    model: TuckerPredictor, number: int, rows: Array, axis: Axis, prior: ModePosterior, spread: Array
) -> tuple[ModePosterior, Array]:
    """The prior and the spread of the rows that are near known ones, by kriging."""
    mode = _placed(replace(prior, entered=np.zeros(len(rows), bool)), rows, model.modes[number])
    assert mode.entered is not None and prior.entered is not None
    if not (near := (axis.remoteness(mode.entered[:-1])[rows] == 0) & prior.entered).any():
        return prior, spread
    wanted = np.isin(np.arange(len(axis.points)), rows[near])
    mode = with_kriged_rows(model.with_mode(number, mode), number, axis, wanted).modes[number]
    assert mode.covariances is not None
    kriged = packing.unpack(mode.covariances[rows], len(prior.spread)) + _SURPRISE * spread
    return prior.with_values(near, {"means": mode.means[rows[near]]}), np.where(near[:, None, None], kriged, spread)


def _relative_units(rows: ModePosterior, mode: ModePosterior) -> Array:
    """The rows' units as multiples of those of the mode's average row."""
    return np.ones(len(rows.means)) if rows.units is None or mode.units is None else rows.units / mode.units[-1]


def _expected_rows(
    mode: ModePosterior, count: int, features: Array | None, owners: Array, values: Array, weights: Array
) -> ModePosterior:
    """New rows as the prior has them, in the units of their entries and with no variance of their own."""
    means, seen = np.tile(mode.means[-1], (count, 1)), np.bincount(owners, weights, count) > 0
    entered = None if mode.entered is None else seen.copy()
    expected = None if mode.expected is None else np.full(means.shape, np.nan)
    if features is not None:
        if mode.feature_map is None:
            raise DTuckerError("The model was fitted without features for this mode. Fit it with features=.")
        if features.shape[1] != (fitted := len(mode.feature_map) - 1):
            raise DTuckerError(f"The model was fitted with {fitted} features, not {features.shape[1]}.")
        known = ~np.isnan(features).any(axis=1)
        means[known] = features[known] @ mode.feature_map[:-1] + mode.feature_map[-1]
        seen |= known
        expected = None if expected is None else np.where(np.c_[known], means, np.nan)
    units = None
    if mode.units is not None:
        terms = (weights > 0, weights, weights * values, weights * values**2)
        units = slice_units(*(np.bincount(owners, term, count) for term in terms))
        units[units == 0] = mode.units[-1]
    covariances = None if mode.covariances is None else np.zeros((count, mode.covariances.shape[1]))
    rows = replace(
        mode, means=means, seen=seen, units=units, covariances=covariances, entered=entered, expected=expected
    )
    relative = _relative_units(rows, mode)
    return replace(rows, means=means * relative[:, None], noise=mode.noise[-1] * relative**2)


def _with_pattern(rows: ModePosterior, owners: Array, coords: Array, features: Array | None) -> ModePosterior:
    """Moved by which entries they have. A label that the fit did not have adds only to the count."""
    if rows.pattern_map is None or rows.pattern_mode is None:
        return rows
    by_label, (by_count, constant) = rows.pattern_map[:-2], rows.pattern_map[-2:]
    labels, counts = coords[:, rows.pattern_mode[0]], np.bincount(owners, minlength=len(rows.means))[:, None]
    fitted, sums = (labels >= 0) & (labels < len(by_label)), np.zeros_like(rows.means)
    np.add.at(sums, owners[fitted], by_label[labels[fitted]])
    effects = sums / np.sqrt(np.maximum(counts, 1)) + np.log1p(counts) * by_count + constant
    if features is not None and rows.pattern_feature_map is not None:
        effects += np.nan_to_num(features @ rows.pattern_feature_map[:-1] + rows.pattern_feature_map[-1])
    return replace(rows, means=rows.means + effects * (counts > 0))


def _placed(new: ModePosterior, rows: Array, mode: ModePosterior) -> ModePosterior:
    values = {name: getattr(new, name) for name in BY_ROW if getattr(mode, name) is not None}
    return mode.grown(rows[-1] + 1).with_values(rows, values)
