"""Lowering ranks within an error bound, and exact sums of Tucker tensors.

Tolerances here are absolute bounds on the Frobenius norm of what is dropped. Results have orthonormal
factors. No Gram matrix is formed, since that would lose half the digits.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from dtucker.tensor.products import Array, mode_product, multi_mode_product, unfold
from dtucker.tensor.tucker import Tucker

# The first number of random samples in the randomized range finder, which large matrices use.
_SAMPLES = 64


def thin_qr(matrix: Array) -> tuple[Array, Array]:
    """The reduced QR decomposition, by LAPACK's recursive routine: on tall matrices it beats NumPy's."""
    size = min(matrix.shape)
    packed, blocks = _reflectors(matrix)
    identity = np.eye(len(matrix), size, order="F")
    basis, _ = lapack.dgemqrt(packed[:, :size], blocks, identity, overwrite_c=True)
    return basis, np.triu(packed[:size])


def left_singular(matrix: Array) -> tuple[Array, Array]:
    """The left singular vectors and the singular values."""
    if matrix.shape[1] > len(matrix):
        matrix = np.triu(_reflectors(matrix.T)[0][: len(matrix)]).T
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return vectors, values


def kept_count(values: Array, tolerance: float) -> int:
    """How many of the descending `values` to keep, at least one, so that the rest have norm ≤ `tolerance`."""
    tails = np.hypot.accumulate(values[::-1])
    return max(1, int(np.count_nonzero(tails > tolerance)))


def compress(dense: Array, tolerance: float) -> Tucker:
    """The sequentially truncated HOSVD of a full array."""
    core, factors = dense, []
    for mode in range(dense.ndim):
        factors.append(_leading_range(unfold(core, mode), tolerance / math.sqrt(dense.ndim)))
        core = mode_product(core, factors[-1].T, mode)
    return Tucker(core, factors)


def truncate(tensor: Tucker, tolerance: float) -> Tucker:
    """Lower the ranks of a tensor whose factors are orthonormal."""
    rounded = (_truncated_svd if len(tensor.shape) == 2 else compress)(tensor.core, tolerance)
    factors = [factor @ rotation for factor, rotation in zip(tensor.factors, rounded.factors, strict=True)]
    return Tucker(rounded.core, factors)


def reduced_svd(left: Array, right: Array, tolerance: float) -> Tucker:
    """The truncated SVD of ``left @ right.T``, which is never formed. The core is diagonal."""
    return truncate(Tucker(np.eye(left.shape[1]), [left, right]).orthonormalized(), tolerance)


def combine(weights: Sequence[float], terms: Sequence[Tucker]) -> Tucker:
    """The exact weighted sum. Ranks add up, so `truncate` usually follows."""
    bases, blocks = [], []
    for factors in zip(*(term.factors for term in terms), strict=True):
        basis, triangle = thin_qr(np.hstack(factors))
        bases.append(basis)
        blocks.append(np.hsplit(triangle, np.cumsum([factor.shape[1] for factor in factors])[:-1]))
    core = np.zeros([basis.shape[1] for basis in bases])
    for weight, term, *matrices in zip(weights, terms, *blocks, strict=True):
        core += multi_mode_product(weight * term.core, matrices)
    return Tucker(core, bases)


def inner(first: Tucker, second: Tucker) -> float:
    """The sum of the products of corresponding entries."""
    overlaps = [one.T @ other for one, other in zip(first.factors, second.factors, strict=True)]
    return float(np.vdot(first.core, multi_mode_product(second.core, overlaps)))


def _reflectors(matrix: Array) -> tuple[Array, Array]:
    packed, blocks, _ = lapack.dgeqrt(min(32, *matrix.shape), matrix)
    return packed, blocks


def _truncated_svd(matrix: Array, tolerance: float) -> Tucker:
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = kept_count(values, tolerance)
    return Tucker(np.diag(values[:rank]), [left[:, :rank], right[:rank].T])


def _leading_range(matrix: Array, tolerance: float) -> Array:
    """Orthonormal columns whose span misses at most `tolerance` of the matrix."""
    generator = np.random.default_rng(0)
    samples = _SAMPLES
    while 3 * samples < min(matrix.shape):
        basis, _ = thin_qr(matrix @ generator.standard_normal((matrix.shape[1], samples)))
        projected = basis.T @ matrix
        blocks = (slice(start, start + _SAMPLES) for start in range(0, len(matrix), _SAMPLES))
        missed = math.hypot(*(np.linalg.norm(matrix[rows] - basis[rows] @ projected) for rows in blocks))
        if missed <= tolerance / 2:
            return basis @ _leading_range(projected, math.sqrt(tolerance**2 - missed**2))
        samples *= 3
    vectors, values = left_singular(matrix)
    return vectors[:, : kept_count(values, tolerance)]
