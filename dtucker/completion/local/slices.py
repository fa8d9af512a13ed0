"""What the residuals show of the slices of a short mode: how large they are, and which move together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtucker.tensor.products import Array, contract

# Each slice has this many entries of the usual size beside its own, and each pair this many that are unrelated.
_USUAL_ENTRIES, _UNRELATED_ENTRIES = 5, 10


class SliceStatistics(NamedTuple):
    """All are empty for a long mode. The names of the fields are part of the model format."""

    log_sizes: Array = np.empty(0)
    correlations: Array = np.empty((0, 0, 0))
    """Of the residuals, and of their steps in time."""
    log_steps: Array = np.empty(0)
    """The sizes of those steps, relative to those of the residuals."""


def logs_at(logs: Array, labels: Array) -> Array:
    """A label beyond them has the usual size."""
    return np.append(logs, 0.0)[np.minimum(labels, len(logs))]


def slice_statistics(boxes: Sequence[Array], whole: Sequence[int], time: int) -> list[SliceStatistics]:
    """For the modes that these boxes of residuals span `whole`. They have NaN in the gaps, and are overwritten."""
    found = [SliceStatistics()] * boxes[0].ndim
    for mode in whole:
        sizes = _sizes(boxes, mode)
        for box in boxes:
            box /= sizes
        found[mode] = SliceStatistics(np.log(sizes.ravel()))
    steps = [np.diff(box, axis=time) for box in boxes]
    for mode in (each for each in whole if each != time):
        correlations = np.array([_correlation(each, mode) for each in (boxes, steps)])
        found[mode] = SliceStatistics(found[mode].log_sizes, correlations, np.log(_sizes(steps, mode).ravel()))
    return found


def _sizes(boxes: Sequence[Array], mode: int) -> Array:
    """The mean size of each slice over that of all, with the dimensions of a box."""
    others = tuple(each for each in range(boxes[0].ndim) if each != mode)
    totals = np.sum([np.nansum(np.abs(box), others, keepdims=True) for box in boxes], axis=0)
    counts = np.sum([np.isfinite(box).sum(others, keepdims=True) for box in boxes], axis=0)
    relative = totals * counts.sum() / totals.sum() if totals.any() else counts
    return (relative + _USUAL_ENTRIES) / (counts + _USUAL_ENTRIES)


def _correlation(boxes: Sequence[Array], mode: int) -> Array:
    """Each pair of slices is compared where both are known, and the result is made positive semidefinite."""
    products = squares = counts = np.zeros((boxes[0].shape[mode],) * 2)
    for box in boxes:
        known, values = np.isfinite(box).astype(box.dtype), np.nan_to_num(box)
        values /= np.abs(values).max(initial=0) or 1.0
        products = products + contract(values, values, mode)
        squares, counts = squares + contract(values**2, known, mode), counts + contract(known, known, mode)
    matrix = products / np.sqrt(np.maximum(squares * squares.T, 1e-300)) * counts / (counts + _UNRELATED_ENTRIES)
    np.fill_diagonal(matrix, 1.0)
    eigenvalues, vectors = np.linalg.eigh(matrix)
    matrix = (vectors * np.maximum(eigenvalues, 0)) @ vectors.T
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
