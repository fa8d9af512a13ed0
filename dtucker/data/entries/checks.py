"""Checks on entries as they come in."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from dtucker.data.entries.entries import Entries
from dtucker.errors import DTuckerError, reraised
from dtucker.tensor.products import Array
from dtucker.tensor.ranks import MAX_ORDER

MAX_SIZE = 2**62


def checked_entries(coords: Any, values: Any, weights: Any, shape: Any) -> tuple[Entries, tuple[int, ...]]:
    """The arguments of `Observations.from_coordinates` as entries and a shape."""
    coords, values = _numbers(coords, "coords"), _numbers(values, "values")
    weights = None if weights is None else _numbers(weights, "weights")
    check_count(max(coords.size, values.size))
    if coords.ndim != 2:
        raise DTuckerError(f"coords must have the shape (count, order), one row per entry, not {coords.shape}.")
    for name, column in (("values", values), ("weights", weights)):
        if column is not None and column.shape != coords.shape[:1]:
            hint = " Transpose coords." if column.shape == coords.shape[1:] else ""
            raise DTuckerError(
                f"coords has {len(coords)} rows, but {name} has the shape {column.shape}. "
                f"The lengths must match, with one number per entry.{hint}"
            )
    check_order(coords.shape[1])
    sizes = [MAX_SIZE] * coords.shape[1] if shape is None else _checked_shape(shape, coords.shape[1])
    indices = tuple(checked_index(coords[:, mode], size, str(mode)) for mode, size in enumerate(sizes))
    entries = Entries(indices, values, weights)
    check_measures(entries, lambda row: f"entry {row}")
    check_weighted(weights is None or bool(weights.any()))
    return entries, tuple(int(index.max()) + 1 for index in indices) if shape is None else tuple(sizes)


def check_count(count: int) -> None:
    if count == 0:
        raise DTuckerError("The data has no entries: it is empty, or all its values are missing.")


def check_weighted(any_weight: bool) -> None:
    if not any_weight:
        raise DTuckerError("All weights are zero, so there is nothing to fit. Give some a positive weight.")


def check_order(order: int, found: str | None = None) -> None:
    """`found` says what has that many modes, and perhaps what to do."""
    if not 2 <= order <= MAX_ORDER:
        raise DTuckerError(f"The data must have from 2 to {MAX_ORDER} modes, but {found or f'it has {order}'}.")


def checked_index(index: Array, size: int, mode: str) -> Array:
    """The positions along one mode, as integers within its size."""
    if index.dtype.kind == "f" and (broken := index != np.floor(index)).any():
        raise DTuckerError(
            f"Index {index[broken][0]} in mode {mode} is not an integer. "
            "For labels that are not positions, pass a DataFrame to dtucker.read."
        )
    if len(index) and index.min() < 0:
        raise DTuckerError(f"Index {index.min()} in mode {mode} is negative. Positions start at 0.")
    if len(index) and index.max().item() >= size:
        raise DTuckerError(
            f"Index {index.max()} is out of range for mode {mode}, of size {size}. "
            "Positions start at 0; correct the index or the shape."
        )
    return index if index.dtype.kind in "iu" else index.astype(np.int64)


def check_measures(entries: Entries, describe: Callable[[int], str]) -> None:
    """Values must be finite, and weights finite and not negative. `describe` names the entry in a row."""
    if not (valid := np.isfinite(entries.values)).all():
        row = int(np.argmin(valid))
        raise DTuckerError(
            f"The value of {describe(row)} is {'NaN' if np.isnan(entries.values[row]) else 'infinite'}. "
            "Values must be finite: correct it, or leave the entry out."
        )
    if entries.weights is not None and not (valid := np.isfinite(entries.weights) & (entries.weights >= 0)).all():
        row = int(np.argmin(valid))
        raise DTuckerError(
            f"The weight of {describe(row)} is {entries.weights[row]}. Weights must be finite and not negative."
        )


def _numbers(array: Any, name: str) -> Array:
    if np.ma.is_masked(array):
        raise DTuckerError(f"{name} has masked elements. Leave those entries out.")
    with reraised(f"{name} must be an array of real numbers", TypeError, ValueError):
        numbers = np.asarray(array)
        if numbers.dtype.kind == "O":
            numbers = numbers.astype(np.float64)
    if numbers.dtype.kind not in "biuf":
        raise DTuckerError(f"{name} must hold real numbers, not {numbers.dtype}.")
    return numbers


def _checked_shape(shape: Any, order: int) -> Sequence[int]:
    sizes = list(shape) if np.iterable(shape) else []
    if len(sizes) != order or not all(isinstance(size, Integral) and 0 < int(size) <= MAX_SIZE for size in sizes):
        raise DTuckerError(f"shape must be {order} positive integers, one per column of coords, not {shape!r}.")
    return [int(size) for size in sizes]
