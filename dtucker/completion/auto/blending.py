"""Weights for the candidates, by series and by distance from known cells, chosen by cross-validation."""

from collections.abc import Iterator

import numpy as np

from dtucker.completion.auto.held_out_rows import FOLDS, Rows
from dtucker.completion.predictors.blend import INTERPOLATION
from dtucker.tensor.products import Array

# A bin borrows this share of the next bin's entries.
_NEXT_BIN = 0.15
# How many entries a series may borrow from all series together, from the simplest blend on.
_BORROWED = (1e6, 300.0, 10.0)
# An option must lower the mean absolute error by this share, and by that share more over the root of the rows' count.
_LEAST_GAIN, _LUCK = 0.005, 0.3
_MOST_RISE_IN_SQUARES = 0.1
# And by this many standard errors, overall or in one series: to replace the low-rank model alone, or else a blend.
_TO_BLEND, _TO_CHANGE = (2.0, 3.0), (0.0, 1.0)


def blend_weights(rows: Rows, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Non-negative weights that sum to one, and for each row the blend that the other folds would have made.

    Each series begins with the low-rank model alone, and moves on to any option that is clearly better.
    """
    errors, alone = rows.found.values - rows.values, np.eye(len(rows.found.values))
    # Under a transform, errors count as much in the data's units as in the standardized ones.
    importance = rows.weights * (1 + rows.slopes**2 / rows.series_means(rows.slopes**2)) / 2
    weights, missed, blended = np.tile(alone[0], (*shape, 1)), errors[0], np.zeros(shape[0], bool)
    options = [(*each, False) for each in _fitted_blends(rows, errors, importance, shape)]
    if len(errors) > INTERPOLATION:
        # The low-rank model has no benefit of the doubt against plain interpolation.
        options.append((np.tile(alone[INTERPOLATION], (*shape, 1)), errors[INTERPOLATION], True))
    for option, its_errors, obvious in options:
        losses = [np.maximum(np.abs(each), rows.rounding) * importance for each in (missed, its_errors)]
        overall, own = (
            _standard_errors(groups, shape[0], rows.clusters, *losses) for groups in (0 * rows.series, rows.series)
        )
        better = own > np.where(blended | obvious, _TO_CHANGE[1], _TO_BLEND[1])
        better |= (overall[0] > (_TO_CHANGE if blended.any() else _TO_BLEND)[0]) & (own > -_TO_BLEND[1])
        # Nor may it buy many small gains with a few large errors, as interpolation does beside a spike.
        before, after = (np.bincount(rows.series, importance * each**2, shape[0]) for each in (missed, its_errors))
        better &= after <= (1 + _MOST_RISE_IN_SQUARES) * before
        weights[better], missed = option[better], np.where(better[rows.series], its_errors, missed)
        blended |= better
    return weights, rows.values + missed


def _fitted_blends(
    rows: Rows, errors: Array, importance: Array, shape: tuple[int, int]
) -> Iterator[tuple[Array, Array]]:
    """Weights from all rows, and each row's error under those from the other folds."""
    grams, sizes = _grams(rows, errors, importance, shape)
    for borrowed in _BORROWED if shape[0] > 2 else _BORROWED[:1]:
        missed = np.empty(len(rows.values))
        for fold in range(FOLDS):
            own, others = rows.folds == fold, np.arange(FOLDS) != fold
            weights = _weights(grams[others].sum(axis=0), sizes[others].sum(axis=0), borrowed)
            missed[own] = np.einsum("nc,cn->n", weights[rows.series[own], rows.found.bins[own]], errors[:, own])
        yield _weights(grams.sum(axis=0), sizes.sum(axis=0), borrowed), missed


def _grams(rows: Rows, errors: Array, importance: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """By fold, series and bin: the sums of products of the candidates' errors, and of the weights."""
    whole, bins = (FOLDS, *shape), np.arange(shape[1])
    cells = np.ravel_multi_index((rows.folds, rows.series, rows.found.bins), whole)
    kernel = _NEXT_BIN ** np.abs(np.subtract.outer(bins, bins))

    def summed(terms: Array) -> Array:
        return np.bincount(cells, terms * importance, np.prod(whole)).reshape(whole) @ kernel

    grams = np.array([[summed(first * second) for first in errors] for second in errors])
    return np.moveaxis(grams, (0, 1), (-2, -1)), summed(np.ones(len(cells)))


def _weights(grams: Array, sizes: Array, borrowed: float) -> Array:
    """What a series borrows is scaled to its own least error, so that an exact candidate stays exact."""
    pooled = grams.sum(axis=0) / np.maximum(sizes.sum(axis=0), 1e-300)[:, None, None]
    own = np.einsum("sbii->sbi", grams).min(axis=2) / np.maximum(sizes, 1e-300)
    scale = np.where(sizes > 0, own / np.maximum(np.einsum("bii->bi", pooled).min(axis=1), 1e-300), 1.0)
    return on_simplex(grams + borrowed * scale[..., None, None] * pooled)


def on_simplex(grams: Array) -> Array:
    """For a stack of matrices G, weights that make wᵀGw small: solve, drop the most negative weight, and repeat."""
    count = grams.shape[-1]
    sizes = np.sqrt(np.einsum("...ii->...i", grams))
    sizes = np.maximum(sizes, 1e-12 * sizes.max(axis=-1, keepdims=True) + 1e-150)
    # The ridge shares the weight among candidates that are the same.
    correlations = grams / sizes[..., None] / sizes[..., None, :] * (1 - np.eye(count)) + (1 + 1e-6) * np.eye(count)
    active = np.ones(sizes.shape, bool)
    for _ in range(count):
        system = np.where(active[..., None] & active[..., None, :], correlations, np.eye(count))
        solution = np.linalg.solve(system, (active * sizes.min(axis=-1, keepdims=True) / sizes)[..., None])[..., 0]
        active &= (solution >= 0) | (solution > solution.min(axis=-1, keepdims=True))
    weights = np.maximum(solution, 0.0) / sizes
    return weights / weights.sum(axis=-1, keepdims=True)


def _standard_errors(groups: Array, count: int, clusters: Array, before: Array, after: Array) -> Array:
    """By how many each group's loss falls, with each cluster on its own scale. Zero if the change is too small."""
    pairs, pair = np.unique(clusters * count + groups, return_inverse=True)
    gains = np.bincount(pair, before - after) / np.maximum(np.bincount(pair, before + after), 1e-300)
    gains *= np.sqrt(np.bincount(pair))
    total, squares = (np.bincount(pairs % count, terms, count) for terms in (gains, gains**2))
    least = _LEAST_GAIN + _LUCK / np.sqrt(np.maximum(np.bincount(groups, minlength=count), 1))
    enough = np.sign(total) * np.bincount(groups, before - after, count) > least * np.bincount(groups, before, count)
    return enough * total / np.sqrt(np.maximum(squares, 1e-300))
