"""Weights for the candidates, by series and by distance from known cells, chosen by cross-validation."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dtucker.completion.auto.held_out_rows import FOLDS, Rows, borrowing
from dtucker.completion.likelihoods import Family
from dtucker.completion.predictors.blend import FIELDS, INTERPOLATION
from dtucker.tensor.products import Array

# How many entries a series may borrow from all series together, from the simplest blend on.
_BORROWED = (1e6, 300.0, 10.0)
# An option must lower the mean absolute error by this share, and by that share more over the root of the rows' count.
_LEAST_GAIN, _LUCK = 0.005, 0.3
# And by this many standard errors: to leave the low-rank model for a fitted blend, for one series to leave the
# others' choice, and for it to do so for plain interpolation.
_TO_BLEND, _TO_DIFFER, _TO_INTERPOLATE = 2.0, 3.0, 1.5
# A series with fewer clusters goes with the others.
_FEW_ROWS = 8
_ROWS_TO_TELL_FIELDS = 15


class _Option(NamedTuple):
    weights: Array
    errors: Array
    """Of each row, under weights that have not seen it."""


def best_blend(options: Sequence[Rows], shape: tuple[int, int]) -> tuple[Rows, Array, Array]:
    """The rows and their `blend_weights`, for the first set of candidates unless a later one is clearly better."""
    blends = [(rows, *blend_weights(rows, shape)) for rows in options]
    losses = [rows.weights @ rows.sizes(mean - rows.values) for rows, _, mean in blends]
    losses[0] *= 1 - _least_gain(len(options[0].values))
    return blends[int(np.argmin(losses))]


def blend_weights(rows: Rows, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Non-negative weights that sum to one, and for each row the blend that the other folds would have made.

    One option is chosen for all series, and a series then takes another only if that is clearly better for it.
    """
    errors, alone = rows.found.values - rows.values, np.eye(len(rows.found.values))
    # Under a transform, errors count as much in the data's units as in the standardized ones.
    sensitivity = (1 + rows.slopes**2 / rows.series_means(rows.slopes**2)) / 2
    plain = [_Option(np.tile(weights, (*shape, 1)), own) for weights, own in zip(alone, errors, strict=True)]
    low_rank, obvious = plain[0], plain[INTERPOLATION : INTERPOLATION + 1]
    # Near its least, a deviance is the squared error over the variance.
    precision = (
        1 / family.variance(rows.found.values.mean(axis=0))
        if isinstance(family := rows.measure, Family)
        else np.ones(1)
    )
    fitted = list(_fitted_blends(rows, errors, rows.weights * sensitivity * precision / precision.mean(), shape))

    # A few entries deep in gaps, whose errors are the largest, must not decide for those near known cells too.
    usual = np.bincount(rows.found.bins, np.median(rows.sizes(errors), axis=0)) / np.maximum(
        np.bincount(rows.found.bins), 1
    )
    worth = rows.weights * np.sqrt(sensitivity) / np.maximum(usual, rows.rounding)[rows.found.bins]

    def loss(option: _Option) -> Array:
        return np.maximum(rows.sizes(option.errors), rows.rounding) * worth

    def gain(old: _Option, new: _Option, groups: Array) -> Array:
        return _standard_errors(groups, shape[0], rows.clusters, loss(old), loss(new))

    def lowers(old: _Option, new: _Option) -> bool:
        return bool(loss(new).sum() < (1 - _least_gain(len(rows.values))) * loss(old).sum())

    best, blend = low_rank, min(fitted, key=lambda option: loss(option).sum())
    for option in obvious:
        best = option if lowers(best, option) else best
    # The gain may be in most clusters, or only in those with large errors, as in the rough parts of an image.
    gains = np.bincount(rows.clusters, loss(best) - loss(blend))
    clear = gain(best, blend, 0 * rows.series)[0] > _TO_BLEND or gains.sum() > _TO_BLEND * np.linalg.norm(gains)
    if lowers(best, blend) and (best is not low_rank or clear):
        best = blend
    for number, option in enumerate([low_rank, *fitted, *obvious]):
        better = gain(best, option, rows.series) > (_TO_DIFFER if number <= len(fitted) else _TO_INTERPOLATE)
        best = _Option(
            np.where(better[:, None, None], option.weights, best.weights),
            np.where(better[rows.series], option.errors, best.errors),
        )
    return best.weights, rows.values + best.errors


def _fitted_blends(rows: Rows, errors: Array, importance: Array, shape: tuple[int, int]) -> Iterator[_Option]:
    grams, sizes = _grams(rows, errors, importance, shape)
    for borrowed in _BORROWED if shape[0] > 2 else _BORROWED[:1]:
        missed = np.empty(len(rows.values))
        for fold in range(FOLDS):
            own, others = rows.folds == fold, np.arange(FOLDS) != fold
            weights = _weights(grams[others].sum(axis=0), sizes[others].sum(axis=0), borrowed)
            missed[own] = np.einsum("nc,cn->n", weights[rows.series[own], rows.found.bins[own]], errors[:, own])
        yield _Option(_weights(grams.sum(axis=0), sizes.sum(axis=0), borrowed), missed)


def _grams(rows: Rows, errors: Array, importance: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """By fold, series and bin: the sums of products of the candidates' errors, and of the weights."""
    whole, kernel = (FOLDS, *shape), borrowing(shape[1])
    cells = np.ravel_multi_index((rows.folds, rows.series, rows.found.bins), whole)

    def summed(terms: Array) -> Array:
        return np.bincount(cells, terms * importance, np.prod(whole)).reshape(whole) @ kernel

    grams = np.array([[summed(first * second) for first in errors] for second in errors])
    return np.moveaxis(grams, (0, 1), (-2, -1)), summed(np.ones(len(cells)))


def _weights(grams: Array, sizes: Array, borrowed: float) -> Array:
    """What a series borrows is scaled to its own least error, so that an exact candidate stays exact."""
    pooled = grams.sum(axis=0) / np.maximum(sizes.sum(axis=0), 1e-300)[:, None, None]
    own = np.einsum("sbii->sbi", grams).min(axis=2) / np.maximum(sizes, 1e-300)
    # The least error of a few rows is small by chance.
    scale = (own / np.maximum(np.einsum("bii->bi", pooled).min(axis=1), 1e-300)) ** (sizes / (sizes + _FEW_ROWS))
    grams, counts = grams + borrowed * scale[..., None, None] * pooled, sizes + np.minimum(borrowed, sizes.sum(axis=0))
    # The fields' errors are much alike, and few rows would put all weight on one by chance.
    fields = np.arange(FIELDS, grams.shape[-1])
    grams[..., fields, fields] *= 1 + _ROWS_TO_TELL_FIELDS / np.maximum(counts, _ROWS_TO_TELL_FIELDS)[..., None]
    return on_simplex(grams)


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


def _least_gain(rows: Array | int) -> Array:
    return _LEAST_GAIN + _LUCK / np.sqrt(np.maximum(rows, 1))


def _standard_errors(groups: Array, count: int, clusters: Array, before: Array, after: Array) -> Array:
    """By how many each group's loss falls, with each cluster on its own scale. Zero for too little to tell."""
    pairs, pair = np.unique(clusters * count + groups, return_inverse=True)
    gains = np.bincount(pair, before - after) / np.maximum(np.bincount(pair, before + after), 1e-300)
    gains *= np.sqrt(np.bincount(pair))
    total, squares = (np.bincount(pairs % count, terms, count) for terms in (gains, gains**2))
    least = _least_gain(np.bincount(groups, minlength=count))
    enough = np.sign(total) * np.bincount(groups, before - after, count) > least * np.bincount(groups, before, count)
    return (
        (enough & (np.bincount(pairs % count, minlength=count) >= _FEW_ROWS))
        * total
        / np.sqrt(np.maximum(squares, 1e-300))
    )
