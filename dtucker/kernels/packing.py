"""Second moments as packed triangles.

With S = E[u uᵀ] packed in place of each row u, and the core's second moment folded to match, the
expected square of a Tucker model is a Tucker model again, so the same kernel sums it.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from dtucker.kernels import inversion, triangles
from dtucker.tensor.products import Array


def packed_size(rank: int) -> int:
    return rank * (rank + 1) // 2


@cache
def places(rank: int) -> Array:
    """The index in the packed triangle of each element of a symmetric matrix."""
    table = np.empty((rank, rank), np.uint32)
    rows, columns = _upper(rank)
    table[rows, columns] = table[columns, rows] = np.arange(len(rows))
    return table


@cache
def _upper(rank: int) -> tuple[Array, ...]:
    return np.triu_indices(rank)


def multiplicities(rank: int) -> Array:
    """How often each packed element occurs in the full matrix: once on the diagonal, and else twice."""
    return 2.0 - np.equal(*_upper(rank))


def pack(matrices: Array) -> Array:
    rows, columns = _upper(matrices.shape[-1])
    return np.ascontiguousarray(matrices[..., rows, columns])


def unpack(packed: Array, rank: int) -> Array:
    return packed[..., places(rank)]


def congruence(packed: Array, change: Array) -> Array:
    """Tᵀ V T for each packed V: the covariances of the rows of U @ T."""
    (old_rows, old_columns), (rows, columns) = _upper(change.shape[0]), _upper(change.shape[1])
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


def core_moment(mean: Array, variances: Array) -> Array:
    """The folded second moment of a core with independent entries."""
    rank = mean.shape
    moment = np.zeros([packed_size(value) for value in rank])
    triangles.fold_square(_unfolded(mean), _joint_places(rank[1:]), _unfolded(moment))
    moment[core_diagonal(rank)] += variances
    return moment


def core_diagonal(rank: Sequence[int]) -> tuple[Array, ...]:
    """The index of the places that pair each entry of the core with itself."""
    return np.ix_(*(places(value).diagonal() for value in rank))


def multiply_core(packed: Array, core: Array) -> Array:
    """Apply to a core the matrix Σ S₁ ⊗ … ⊗ S_d, given with packed axes."""
    out = np.zeros(core.shape)
    triangles.multiply_folded(_unfolded(packed), _joint_places(core.shape[1:]), _unfolded(core), _unfolded(out))
    return out


def _unfolded(tensor: Array) -> Array:
    return np.ascontiguousarray(tensor).reshape(len(tensor), -1)


@lru_cache(maxsize=1)
def _joint_places(rank: tuple[int, ...]) -> Array:
    table = np.zeros((1, 1), np.uint32)
    for value in rank:
        joined = table[:, None, :, None] * packed_size(value) + places(value)[:, None, :]
        table = joined.reshape(len(table) * value, -1)
    return table
