"""A baseline for any model to beat: the mean, plus one bias for each label of each mode."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from dtucker.completion.model.batches import Batch, Batches
from dtucker.engine import Engine
from dtucker.tensor.products import Array

# Each bias is shrunk as if its label had this many more entries at the mean.
_PRIOR_ENTRIES = 5
# A baseline needs three digits, and each iteration is a pass over the data.
_TOLERANCE, _MAX_ITERATIONS = 1e-3, 12


@dataclass(frozen=True)
class Biases:
    """The biases of all modes in one vector. Each mode's are preceded by one for position -1, an unseen label."""

    mean: float
    biases: Array
    shape: Sequence[int]

    def predict(self, coords: Array) -> Array:
        return self.mean + self.biases[_places(coords, self.shape)].sum(axis=1)


def fit_biases(training: Batches, engine: Engine, shape: Sequence[int], mean: float) -> Biases:
    """Ridge regression on the labels, by conjugate gradients on the normal equations."""
    count, totals, right_side = training.sum(engine, _normal_equations, shape, mean)
    ridge = _PRIOR_ENTRIES * totals[: shape[0] + 1].sum() / max(count, 1)

    def product(biases: Array) -> Array:
        return training.sum(engine, _product, Biases(0.0, biases, shape)) + ridge * biases

    # Conjugate gradients form squares, which may overflow in the data's units.
    unit = np.abs(right_side).max() or 1.0
    square = (len(totals), len(totals))
    biases, _ = cg(
        LinearOperator(square, product, dtype=np.float64),
        right_side / unit,
        M=LinearOperator(square, lambda residual: residual / (totals + ridge), dtype=np.float64),
        rtol=_TOLERANCE,
        maxiter=_MAX_ITERATIONS,
    )
    return Biases(mean, biases * unit, shape)


def _places(coords: Array, shape: Sequence[int]) -> Array:
    return coords + np.cumsum([1, *(size + 1 for size in shape[:-1])])


def _by_label(coords: Array, amounts: Array, shape: Sequence[int]) -> Array:
    places = _places(coords, shape)
    return np.bincount(places.ravel(), amounts.repeat(len(shape)), sum(shape) + len(shape))


def _normal_equations(batches: Iterable[Batch], shape: Sequence[int], mean: float) -> tuple[int, Array, Array]:
    count, (totals, right_side) = 0, np.zeros((2, sum(shape) + len(shape)))
    for coords, values, weights in batches:
        count += len(values)
        totals += _by_label(coords, weights, shape)
        right_side += _by_label(coords, weights * (values - mean), shape)
    return count, totals, right_side


def _product(batches: Iterable[Batch], direction: Biases) -> Array:
    product = np.zeros_like(direction.biases)
    for coords, _, weights in batches:
        product += _by_label(coords, weights * direction.predict(coords), direction.shape)
    return product
