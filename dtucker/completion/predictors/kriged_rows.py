"""Rows for labels without entries, from the rows that lie around them on their mode's axis."""

from dataclasses import replace

import numpy as np

from dtucker.completion.neighbors.axes import FEWEST_KNOWN, Axis
from dtucker.completion.predictors.kriging import Kriging, Layout
from dtucker.completion.predictors.low_rank import ModePosterior, TuckerPredictor
from dtucker.completion.predictors.naive_forecasts import naive_errors
from dtucker.engine.tall import triangle
from dtucker.kernels import packing
from dtucker.tensor.products import Array

# A row's noise, and the doubt that is left in it, are those of this many known rows around it.
_ALIKE = 16
# Over as long again, a random walk strays by six times its variance so far. Its kernel accounts for some of that.
_WANDERING = 4.0


def in_cell_units(model: TuckerPredictor, number: int) -> Array:
    """The matrix that takes a mode's rows to coordinates in which distances are those between their slices."""
    weighted = model.core
    for other, mode in enumerate(model.modes):
        if other != number:
            rows = triangle(mode.means[:-1]) if mode.entered is None else triangle(mode.means, mode.entered)
            weighted = np.moveaxis(np.tensordot(rows, weighted, (1, other)), 0, other)
    unfolded = np.moveaxis(weighted, number, 0).reshape(model.core.shape[number], -1)
    return np.transpose(np.linalg.qr(unfolded.T, mode="r"))


def with_kriged_rows(model: TuckerPredictor, number: int, axis: Axis, wanted: Array | None = None) -> TuckerPredictor:
    """With new means, covariances and noise for the rows that have a point and no entries, or the `wanted` of those.

    The mode first grows to the length of the axis.
    """
    mode = model.modes[number].grown(len(axis.points))
    assert mode.entered is not None
    known, blank = mode.entered[:-1] & axis.located, ~mode.entered[:-1] & axis.located
    targets = np.flatnonzero(blank if wanted is None else blank & wanted)
    if len(targets) and known.sum() >= FEWEST_KNOWN:
        sources = np.flatnonzero(known)[np.argsort(axis.points[known, 0], kind="stable")]
        metric, remoteness = in_cell_units(model, number), axis.remoteness(known)
        featured = np.zeros(len(targets), bool) if mode.expected is None else ~np.isnan(mode.expected[targets, 0])
        for rows, by_features in ((targets[featured], True), (targets[~featured], False)):
            if len(rows):
                mode = _kriged(mode, metric, axis, sources, rows, remoteness[rows], by_features)
    return model if mode is model.modes[number] else model.with_mode(number, mode)


def _kriged(
    mode: ModePosterior, metric: Array, axis: Axis, sources: Array, rows: Array, remoteness: Array, by_features: bool
) -> ModePosterior:
    """What features do not explain is split into principal components, which are taken to be independent."""
    expected = np.zeros_like(mode.means)
    if by_features and mode.expected is not None:
        expected = np.where(np.isnan(mode.expected), mode.means[-1], mode.expected)
    centre = (mode.means - expected)[sources].mean(axis=0)
    deviations, count = (mode.means - expected)[sources] - centre, len(sources)
    scores, sizes, directions = np.linalg.svd(deviations @ metric, full_matrices=False)
    kept = sizes > 1e-10 * np.linalg.norm(mode.means[sources] @ metric)
    scores, to_scores = scores[:, kept] * count**0.5, metric @ directions[kept].T / sizes[kept] * count**0.5
    components, rank = scores.T @ deviations / count, len(metric)

    covariances = np.zeros((len(mode.means), rank * (rank + 1) // 2)) if mode.covariances is None else mode.covariances
    doubts = covariances[sources] @ (_squares(to_scores.T) * packing.multiplicities(rank)).T
    layout = Layout(axis.points[sources], axis.cycles)
    means, variances = np.zeros((2, len(rows), 0))
    if kept.any():
        # A row with few entries, such as a day that has just begun, says less than the others.
        kriging = Kriging(layout, scores, np.maximum(doubts - 2 * np.median(doubts, axis=0), 0.0))
        means, variances = kriging.at(axis.points[rows])
    # Far from the data, things may also change in ways that it is too short to show.
    errors = (variances + _WANDERING * remoteness[:, None]) @ _squares(components)
    if axis.is_line and kept.any():
        errors += _beyond_the_ends(layout, scores, sizes[kept], components, axis.points[rows], variances)
    alike = layout.nearest(axis.points[rows], _ALIKE)
    new = {
        "means": expected[rows] + centre + means @ components,
        "covariances": errors + alike @ covariances[sources],
        "noise": alike @ mode.noise[sources],
        # Coordinates far from all others are features that say nothing.
        "seen": by_features and axis.is_line,
    }
    return replace(mode, covariances=covariances).with_values(rows, new)


def _beyond_the_ends(
    layout: Layout, scores: Array, sizes: Array, components: Array, targets: Array, variances: Array
) -> Array:
    """Packed covariances that bring the `variances` of forecasts up to the `naive_errors`."""
    beyond, rank = np.maximum(layout.points[0] - targets, targets - layout.points[-1])[:, 0], components.shape[1]
    # Horizons are rounded to a tenth, so that many share their backtest.
    horizons = np.where(beyond > 0, 1.1 ** np.rint(np.log(np.maximum(beyond, 1e-9)) / np.log(1.1)), 0.0)
    added = np.zeros((len(targets), rank * (rank + 1) // 2))
    for steps in np.unique(horizons[horizons > 0]):
        floor, own = naive_errors(layout, scores, sizes, steps), horizons == steps
        lacking = 1 - variances[own] @ sizes**2 / (np.diag(floor) @ sizes**2 or np.inf)
        added[own] = np.outer(np.maximum(lacking, 0), packing.pack(components.T @ floor @ components))
    return added


def _squares(vectors: Array) -> Array:
    return packing.pack(vectors[:, :, None] * vectors[:, None])
