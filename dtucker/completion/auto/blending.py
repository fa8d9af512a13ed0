"""Weights for the candidates, by series and by distance from known cells, chosen by cross-validation."""

import numpy as np

from dtucker.completion.auto.held_out_rows import FOLDS, Rows
from dtucker.tensor.products import Array

# A bin borrows this share of the next bin's entries.
_NEXT_BIN = 0.15
# How many entries a series may borrow from all series together, from the simplest blend on.
_BORROWED = (1e6, 300.0, 10.0)
# A blend must lower the mean absolute error by this share, and by this many standard errors: overall, or in a series.
_LEAST_GAIN, _OVERALL, _IN_A_SERIES = 0.01, 2.0, 3.0


def blend_weights(rows: Rows, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Non-negative weights that sum to one, and for each row the blend that the other folds would have made."""
    errors, cells = rows.found.values - rows.values, (rows.series, rows.found.bins)
    # Under a transform, errors count as much in the data's units as in the standardized ones.
    importance = rows.weights * (1 + rows.slopes**2 / _series_means(rows, rows.slopes**2)) / 2
    grams, sizes = _grams(rows, errors, importance, shape)
    best = None
    for borrowed in _BORROWED if shape[0] > 2 else _BORROWED[:1]:
        missed = np.empty(len(rows.values))
        for fold in range(FOLDS):
            own, others = rows.folds == fold, np.arange(FOLDS) != fold
            weights = _weights(grams[others].sum(axis=0), sizes[others].sum(axis=0), borrowed)
            missed[own] = np.einsum("nc,cn->n", weights[cells][own], errors[:, own])
        if best is None or importance @ np.abs(missed) < importance @ np.abs(best[1]):
            best = borrowed, missed
    assert best
    (borrowed, missed), plain = best, np.abs(errors[0]) * importance
    weights, left = _weights(grams.sum(axis=0), sizes.sum(axis=0), borrowed), np.abs(missed) * importance
    blended = _clear(rows.series, shape[0], rows.clusters, plain, left, _IN_A_SERIES)
    blended |= _clear(np.zeros_like(rows.series), 1, rows.clusters, plain, left, _OVERALL)
    # The low-rank model has no benefit of the doubt against plain interpolation.
    for obvious in np.abs(errors[2:3]) * importance:
        blended |= _clear(rows.series, shape[0], rows.clusters, plain, obvious, 1.0)
    weights[~blended] = np.eye(len(errors))[0]
    return weights, np.where(blended[rows.series], rows.values + missed, rows.found.values[0])


def _series_means(rows: Rows, terms: Array) -> Array:
    return np.bincount(rows.series, terms)[rows.series] / np.bincount(rows.series)[rows.series]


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


def _clear(groups: Array, count: int, clusters: Array, before: Array, after: Array, standard_errors: float) -> Array:
    """For each group, whether its loss falls enough, and by more than chance in its clusters, each on its own scale."""
    pairs, pair = np.unique(clusters * count + groups, return_inverse=True)
    gains = np.bincount(pair, before - after) / np.maximum(np.bincount(pair, before + after), 1e-300)
    gains *= np.sqrt(np.bincount(pair))
    total, squares = (np.bincount(pairs % count, terms, count) for terms in (gains, gains**2))
    enough = np.bincount(groups, after, count) < (1 - _LEAST_GAIN) * np.bincount(groups, before, count)
    return enough & (total > standard_errors * np.sqrt(squares))
