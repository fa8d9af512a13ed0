"""The checks that Tucker and CP values share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import psutil
from numpy.typing import ArrayLike

from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array

# Below this, asking the system for its free memory would take longer than forming the array.
_ALWAYS_FITS = 2**26


def real_array(values: ArrayLike, what: str) -> Array:
    """`values` as a floating-point array, without a copy if it is one."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise DTuckerError(f"{what} is not a rectangular array of numbers.") from error
    if array.dtype.kind == "f":
        return array
    if array.dtype.kind not in "biu":
        raise DTuckerError(f"{what} must hold real numbers, not {array.dtype}.")
    return array.astype(np.float64)


def check_factors(factors: Sequence[ArrayLike], columns: Sequence[int], owner: str) -> list[Array]:
    """The factors as matrices, each with as many columns as `owner` calls for."""
    if len(factors) != len(columns) or not columns:
        raise DTuckerError(
            f"There are {len(factors)} factors for {len(columns)} modes. Give one matrix per mode, and at least one."
        )
    matrices = [real_array(factor, "A factor") for factor in factors]
    for mode, (matrix, count) in enumerate(zip(matrices, columns, strict=True)):
        if matrix.ndim != 2 or matrix.shape[1] != count:
            raise DTuckerError(
                f"Factor {mode} has shape {matrix.shape}. To match {owner}, it must be a matrix with "
                f"{count} columns and one row per position."
            )
    return matrices


def foreign_parts(tensor: Any, what: str, first: str, second: str) -> tuple[Any, Any]:
    """Two attributes of another library's tensor. TensorLy also passes them around as a plain pair."""
    if isinstance(tensor, tuple) and len(tensor) == 2 and second == "factors":
        return tensor
    if not (hasattr(tensor, first) and hasattr(tensor, second)):
        raise DTuckerError(f"Expected {what}, with {first} and {second}, not a {type(tensor).__name__}.")
    return getattr(tensor, first), getattr(tensor, second)


def check_positions(coords: ArrayLike, shape: Sequence[int]) -> Array:
    """`coords` as a (count, order) array of positions inside `shape`."""
    positions = np.asarray(coords)
    if positions.ndim != 2 or positions.shape[1] != len(shape) or positions.dtype.kind not in "iu":
        raise DTuckerError(
            f"Positions must be integers of shape (count, {len(shape)}), "
            f"not {positions.dtype} of shape {positions.shape}."
        )
    outside = (positions < 0) | (positions >= np.asarray(shape))
    if outside.any():
        row, mode = np.argwhere(outside)[0]
        raise DTuckerError(
            f"Row {row} has position {positions[row, mode]} in mode {mode}, "
            f"whose positions run from 0 to {shape[mode] - 1}."
        )
    return positions


def check_fits_memory(shape: Sequence[int]) -> None:
    """Refuse a dense float64 array that is larger than the free memory."""
    needed = 8 * math.prod(shape)
    if needed > _ALWAYS_FITS and needed > (free := psutil.virtual_memory().available):
        raise DTuckerError(
            f"A dense array of {' × '.join(map(str, shape))} needs {needed / 1e9:,.1f} GB, and "
            f"{free / 1e9:,.1f} GB are free. Ask for the points or slices that you need instead."
        )
