"""A Tucker tensor as a function on the unit cube: multilinear between grid points, zero on the boundary."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dtucker.control.settings import is_number
from dtucker.errors import DTuckerError
from dtucker.tensor.checks import real_array
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

# One entry per mode: a coordinate to cut at, or None to keep the mode.
Cut = Sequence[float | None]


def values_at(tensor: Tucker, points: ArrayLike) -> Array:
    coordinates, order = real_array(points, "The points"), len(tensor.shape)
    if coordinates.ndim != 2 or coordinates.shape[1] != order:
        raise DTuckerError(f"The points must have shape (count, {order}), not {coordinates.shape}.")
    positions = np.broadcast_to(np.arange(len(coordinates))[:, None], coordinates.shape)
    return resampled(tensor, list(coordinates.T)).at(positions)


def section(tensor: Tucker, where: Cut) -> Tucker:
    """The tensor with one row left in each mode that is cut."""
    order = len(tensor.shape)
    if not (np.iterable(where) and len(where) == order and all(x is None or is_number(x) for x in where)):
        raise DTuckerError(
            f"A slice needs {order} entries, each a coordinate from 0 to 1 or None for a mode to keep, not {where!r}."
        )
    return resampled(tensor, [None if x is None else np.array([x]) for x in where])


def resampled(tensor: Tucker, axes: Sequence[Array | None]) -> Tucker:
    """The tensor at other coordinates. A mode whose axis is None keeps its own."""
    pairs = zip(tensor.factors, axes, strict=True)
    return Tucker(tensor.core, [factor if axis is None else _rows_at(factor, axis) for factor, axis in pairs])


def _rows_at(factor: Array, coordinates: Array) -> Array:
    inside = (coordinates >= 0) & (coordinates <= 1)
    if not inside.all():
        raise DTuckerError(
            f"The coordinate {coordinates[~inside][0]:g} is outside the unit cube. Coordinates run from 0 "
            "to 1; for values by grid position, use a field's own method, as in result.control.at(positions)."
        )
    size = len(factor)
    cells, fractions = np.divmod(coordinates.astype(np.float64) * (size + 1), 1)
    rows = np.zeros((len(coordinates), factor.shape[1]))
    for nodes, weights in ((cells.astype(int), 1 - fractions), (cells.astype(int) + 1, fractions)):
        interior = (nodes >= 1) & (nodes <= size)
        rows[interior] += weights[interior, None] * factor[nodes[interior] - 1]
    return rows
