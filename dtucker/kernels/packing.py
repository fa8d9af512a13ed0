"""Second moments as packed triangles.

With S = E[u uᵀ] packed in place of each row u, and the core's second moment folded to match, the
expected square of a Tucker model is a Tucker model again, so the same kernel sums it.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from dtucker.kernels import inversion, triangles
from dtucker.tensor.products import Array


def packed_size(rank: int) -> int:
    return rank * (rank + 1) // 2


@cache
def places(rank: int) -> Array:
    """The index in the packed triangle of each element of a symmetric matrix."""
    table = np.empty((rank, rank), np.uint32)
    rows, columns = upper(rank)
    table[rows, columns] = table[columns, rows] = np.arange(len(rows))
    return table


@cache
def upper(rank: int) -> tuple[Array, ...]:
    return np.triu_indices(rank)


def multiplicities(rank: int) -> Array:
    """How often each packed element occurs in the full matrix: once on the diagonal, and else twice."""
    return 2.0 - np.equal(*upper(rank))


def pack(matrices: Array) -> Array:
    rows, columns = upper(matrices.shape[-1])
    return np.ascontiguousarray(matrices[..., rows, columns])


def unpack(packed: Array, rank: int) -> Array:
    return packed.take(places(rank), axis=-1)


def congruence(packed: Array, change: Array) -> Array:
    """Tᵀ V T for each packed V: the covariances of the rows of U @ T."""
    if len(packed) < 4 * packed.shape[1]:  # For few rows, the matrix between the packed forms costs more than it saves.
        rank, width = change.shape
        halves = (unpack(packed, rank).reshape(-1, rank) @ change).reshape(-1, rank, width)
        return pack(change.T @ halves)
    (old_rows, old_columns), (rows, columns) = upper(change.shape[0]), upper(change.shape[1])
    left, right = change[old_rows] * multiplicities(len(change))[:, None] / 2, change[old_columns]
    return packed @ (left[:, rows] * right[:, columns] + left[:, columns] * right[:, rows])


def invert(packed: Array, rank: int) -> float:
    """Invert in place; the result is the sum of the inverses' log-determinants."""
    return inversion.invert_all(packed, places(rank))


def multiply(packed: Array, vectors: Array) -> Array:
    out = np.zeros(vectors.shape)
    triangles.multiply_all(packed, np.ascontiguousarray(vectors), out)
    return out


def row_moments(means: Array, covariances: Array, inflation: float = 1.0) -> Array:
    moments = np.multiply(covariances, inflation, order="C")
    triangles.add_squares(np.ascontiguousarray(means), moments)
    return moments


def core_diagonal(rank: Sequence[int]) -> tuple[Array, ...]:
    """The index of the places that pair each entry of the core with itself."""
    return np.ix_(*(places(value).diagonal() for value in rank))
