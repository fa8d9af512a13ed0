"""Unfoldings and mode products of dense arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def unfold(tensor: Array, mode: int) -> Array:
    """The matrix whose rows are the slices along `mode`, each in C order."""
    return np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)


def mode_product(tensor: Array, matrix: Array, mode: int) -> Array:
    """Multiply every fibre along `mode` by `matrix`."""
    before, after = tensor.shape[:mode], tensor.shape[mode + 1 :]
    if after:
        product = matrix @ tensor.reshape(math.prod(before), tensor.shape[mode], math.prod(after))
    else:
        product = tensor.reshape(math.prod(before), tensor.shape[mode]) @ matrix.T
    return product.reshape(*before, len(matrix), *after)


def multi_mode_product(tensor: Array, matrices: Sequence[Array | None], skip: int | None = None) -> Array:
    """Multiply along each mode by its matrix, leaving out the mode `skip` and any whose matrix is None."""
    chosen = [(mode, matrix) for mode, matrix in enumerate(matrices) if matrix is not None and mode != skip]
    # The modes that shrink most go first, which keeps every intermediate array small.
    for mode, matrix in sorted(chosen, key=lambda pair: len(pair[1]) / max(pair[1].shape[1], 1)):
        tensor = mode_product(tensor, matrix, mode)
    return tensor


def khatri_rao(matrices: Sequence[Array]) -> Array:
    """The columnwise Kronecker product, with rows in C order: the last matrix's index runs fastest."""
    product = matrices[0]
    for matrix in matrices[1:]:
        product = (product[:, None, :] * matrix).reshape(len(product) * len(matrix), matrix.shape[1])
    return product


def contract(first: Array, second: Array, mode: int) -> Array:
    """Multiply two tensors and sum over every mode but one."""
    return unfold(first, mode) @ unfold(second, mode).T
