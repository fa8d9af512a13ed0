"""Sums over events for a model that is a sum of products of two or three factors' rows, in single precision."""

from typing import Any

import numpy as np
from numba import types

from dtucker.kernels import simd
from dtucker.kernels.compiler import intrinsic, vector_entry_point
from dtucker.kernels.writing import Value, writing_with
from dtucker.tensor.products import Array

_PREFETCH_DISTANCE = 6


@intrinsic
def at(_: Any, array: Any, offset: Any) -> Any:
    """The address of ``array.flat[offset]``. Unlike a view, it is not ref-counted."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])

    return types.CPointer(array.dtype)(array, types.intp), generate


@intrinsic
def prefetch(_: Any, row: Any, length: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        with writing_with(builder):
            simd.prefetch(*map(Value, arguments))

    return types.void(row, types.intp), generate


@vector_entry_point
def add_products(out: Array, factors: tuple[Array, ...], rows: tuple[Array, ...]) -> None:
    """Add the model's value at each event to `out`."""
    first, second, third = factors[0], factors[1], factors[-1]
    for event in range(len(out)):
        i, j, k, total = rows[0][event], rows[1][event], rows[-1][event], np.float32(0)
        for column in range(first.shape[1]):
            total += first[i, column] * second[j, column] * (third[k, column] if len(factors) > 2 else np.float32(1))
        out[event] += total


@vector_entry_point
def add_pulls(
    out: Array, factors: tuple[Array, ...], rows: tuple[Array, ...], confidences: Array, targets: Array
) -> float:
    """Add Σ c·(target − x)·∂x/∂row to each of the first factor's rows in `out`, and return Σ c·(target − x)².

    If `targets` is empty, they are zero.
    """
    own, second, third = factors[0], factors[1], factors[-1]
    own_rows, second_rows, third_rows = rows[0], rows[1], rows[-1]
    width, count, squares = own.shape[1], len(confidences), 0.0
    for event in range(count):
        ahead = min(event + _PREFETCH_DISTANCE, count - 1)
        if own_rows[ahead] == own_rows[event]:
            prefetch(at(second, second_rows[ahead] * width), width)
        else:
            prefetch(at(own, own_rows[ahead] * width), width)
            prefetch(at(out, own_rows[ahead] * width), width)
        row, target = at(own, own_rows[event] * width), at(out, own_rows[event] * width)
        left, right, value = at(second, second_rows[event] * width), at(third, third_rows[event] * width), np.float32(0)
        for column in range(width):
            value += row[column] * left[column] * (right[column] if len(factors) > 2 else np.float32(1))
        miss = (targets[event] if len(targets) else np.float32(0)) - value
        pull = confidences[event] * miss
        squares += pull * miss
        for column in range(width):
            target[column] += pull * left[column] * (right[column] if len(factors) > 2 else np.float32(1))
    return squares
