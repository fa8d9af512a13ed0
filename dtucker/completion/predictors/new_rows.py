"""Change some rows of a fitted Tucker model, and leave the rest of it as it is."""

from dataclasses import replace

import numpy as np

from dtucker.completion.likelihoods.likelihood import Detail
from dtucker.completion.predictors.low_rank import ModePosterior, TuckerPredictor
from dtucker.completion.statistics import slice_units
from dtucker.errors import DTuckerError
from dtucker.kernels import packing
from dtucker.tensor.products import Array


def with_rows(
    model: TuckerPredictor, mode: int, rows: Array, coords: Array, values: Array, weights: Array, features: Array | None
) -> TuckerPredictor:
    """Infer some sorted `rows` afresh from their transformed values and their features.

    Rows beyond the mode's end are added to it. `features` has a row for each, with NaN for unknown.
    """
    owners = np.searchsorted(rows, coords[:, mode])
    prior = _expected_rows(model.modes[mode], len(rows), features, owners, values, weights)
    coords = model.rows_at(coords)
    coords[:, mode] = owners
    before = _with_mode(model, mode, prior).at(coords, Detail.POSTERIOR)
    # The posterior variance of the other modes' rows acts as further noise.
    precision = weights / before.variance
    slopes = model.slopes(mode, coords)
    rank = slopes.shape[1]
    curvature, linear_term = np.zeros((len(rows), rank, rank)), np.zeros((len(rows), rank))
    np.add.at(linear_term, owners, slopes * (precision * (values - before.mean))[:, None])
    for column in range(rank):
        np.add.at(curvature[:, column], owners, slopes * (precision * slopes[:, column])[:, None])
    spread = prior.spread * _relative_units(prior, model.modes[mode])[:, None, None] ** 2
    covariances = np.linalg.solve(np.eye(rank) + spread @ curvature, spread)
    learned = replace(
        prior,
        means=prior.means + (covariances @ linear_term[..., None])[..., 0],
        covariances=None if prior.covariances is None else packing.pack(covariances),
    )
    return _with_mode(model, mode, _placed(learned, rows, model.modes[mode]))


def with_earlier_rows(model: TuckerPredictor, earlier: TuckerPredictor) -> TuckerPredictor:
    """Carry over the rows that only an earlier model has seen, by the linear map between the rows that both have."""
    for number, (mode, old) in enumerate(zip(model.modes, earlier.modes, strict=True)):
        known = np.flatnonzero(old.seen)
        shared, lost = known[mode.seen[known]], known[~mode.seen[known]]
        if len(lost) and len(shared) > old.means.shape[1]:
            means, seen = mode.means.copy(), mode.seen.copy()
            means[lost], seen[lost] = old.means[lost] @ np.linalg.lstsq(old.means[shared], means[shared])[0], True
            model = _with_mode(model, number, replace(mode, means=means, seen=seen))
    return model


def _with_mode(model: TuckerPredictor, number: int, mode: ModePosterior) -> TuckerPredictor:
    return replace(model, modes=[*model.modes[:number], mode, *model.modes[number + 1 :]])


def _relative_units(rows: ModePosterior, mode: ModePosterior) -> Array:
    """The rows' units as multiples of those of the mode's average row."""
    return np.ones(len(rows.means)) if rows.units is None or mode.units is None else rows.units / mode.units[-1]


def _expected_rows(
    mode: ModePosterior, count: int, features: Array | None, owners: Array, values: Array, weights: Array
) -> ModePosterior:
    """New rows as the prior has them, in the units of their entries and with no variance of their own."""
    means, seen = np.tile(mode.means[-1], (count, 1)), np.bincount(owners, weights, count) > 0
    if features is not None:
        if mode.feature_map is None:
            raise DTuckerError("The model was fitted without features for this mode. Fit it with features=.")
        if features.shape[1] != (expected := len(mode.feature_map) - 1):
            raise DTuckerError(f"The model was fitted with {expected} features, not {features.shape[1]}.")
        known = ~np.isnan(features).any(axis=1)
        means[known] = features[known] @ mode.feature_map[:-1] + mode.feature_map[-1]
        seen |= known
    units = None
    if mode.units is not None:
        terms = (weights > 0, weights, weights * values, weights * values**2)
        units = slice_units(*(np.bincount(owners, term, count) for term in terms))
        units[units == 0] = mode.units[-1]
    covariances = None if mode.covariances is None else np.zeros((count, mode.covariances.shape[1]))
    rows = replace(mode, means=means, seen=seen, units=units, covariances=covariances)
    relative = _relative_units(rows, mode)
    return replace(rows, means=means * relative[:, None], noise=mode.noise[-1] * relative**2)


def _placed(new: ModePosterior, rows: Array, mode: ModePosterior) -> ModePosterior:
    size = len(mode.means) - 1
    source = np.minimum(np.arange(max(size, rows[-1] + 1) + 1), size)
    arrays = {}
    for name in ("means", "noise", "seen", "covariances", "units"):
        if getattr(mode, name) is not None:
            arrays[name] = getattr(mode, name)[source]
            arrays[name][rows] = getattr(new, name)
    return replace(mode, **arrays)
