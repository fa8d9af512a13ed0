"""Weights for the candidates, by series and by distance from known cells."""

import numpy as np
from scipy.optimize import nnls

from dtucker.completion.auto.held_out_rows import Rows
from dtucker.tensor.products import Array

# A bin borrows this share of the next bin's entries, and a series this many entries from all series together.
_NEXT_BIN, _FROM_OTHER_SERIES = 0.15, 10.0
# A blend must lower the mean absolute error by this share, and by this many standard errors.
_LEAST_GAIN, _STANDARD_ERRORS = 0.01, 3.0


def blend_weights(rows: Rows, series: int, bins: int) -> Array:
    """Non-negative and summing to one. A series stays with the low-rank model unless a blend is clearly better."""
    errors, count = rows.found.values - rows.values, len(rows.found.values)
    cells = rows.series * bins + rows.found.bins
    products = [
        np.bincount(cells, rows.weights * first * second, series * bins) for first in errors for second in errors
    ]
    kernel = _NEXT_BIN ** np.abs(np.subtract.outer(np.arange(bins), np.arange(bins)))
    grams = np.einsum("bc,ijsc->sbij", kernel, np.reshape(products, (count, count, series, bins)))
    sizes = np.bincount(cells, rows.weights, series * bins).reshape(series, bins) @ kernel

    pooled = grams.sum(axis=0) / sizes.sum(axis=0)[:, None, None]
    least = np.einsum("sbii->sbi", grams).min(axis=2) / np.where(sizes > 0, sizes, 1.0)
    scale = np.where(sizes > 0, least / np.maximum(np.einsum("bii->bi", pooled).min(axis=1), 1e-300), 1.0)
    grams += _FROM_OTHER_SERIES * scale[..., None, None] * pooled
    weights = np.array([[_on_simplex(gram) for gram in row] for row in grams])

    gains = np.abs(errors[0]) - np.abs(np.einsum("nc,cn->n", weights[rows.series, rows.found.bins], errors))
    if not _clear(np.zeros_like(rows.series), 1, gains, np.abs(errors[0]), rows.weights)[0]:
        weights[~_clear(rows.series, series, gains, np.abs(errors[0]), rows.weights)] = np.eye(count)[0]
    return weights


def _on_simplex(gram: Array) -> Array:
    """Minimize wᵀGw. The non-negative least squares of [root of G; 1ᵀ] against [0; 1] points the same way."""
    sizes = np.sqrt(np.diag(gram))
    if not sizes.all():
        return np.eye(len(gram))[np.argmin(sizes)]
    values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
    system = np.vstack([np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T, sizes.min() / sizes])
    weights = nnls(system, np.eye(len(system))[-1])[0] / sizes
    return weights / weights.sum()


def _clear(groups: Array, count: int, gains: Array, losses: Array, weights: Array) -> Array:
    gain, square, loss = (
        np.bincount(groups, term, count) for term in (weights * gains, (weights * gains) ** 2, weights * losses)
    )
    spread = np.sqrt(np.maximum(square - gain**2 / np.maximum(np.bincount(groups, minlength=count), 1), 0.0))
    return (gain > _LEAST_GAIN * loss) & (gain > _STANDARD_ERRORS * spread)
