"""The coupled Lyapunov equations behind the horizontal projection."""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import LinearOperator, cg

from dtucker.tensor.products import Array, contract, mode_product, multi_mode_product

# Up to this many unknowns (rank 14 at order 3), factoring the system once is faster than iterating.
LARGEST_DIRECT = 300


def sum_of_mode_products(core: Array, squares: Sequence[Array]) -> Array:
    """``Σᵢ core ×ᵢ squares[i]``: how the core changes as every mode's basis changes by its matrix."""
    return sum((mode_product(core, square, mode) for mode, square in enumerate(squares)), np.zeros(()))


@cache
def _upper(size: int) -> tuple[Array, ...]:
    return np.triu_indices(size, 1)


class RotationSystem:
    """Finds the skew Ω_i for which ``skew(S_i Ω_i + (Σ_j C ×_j Ω_j)_(i) C_(i)ᵀ) = skew(B_i)`` in each mode.

    The unknowns are the strict upper triangles in the eigenvectors of ``S_i + C_(i) C_(i)ᵀ``. There the
    blocks on the diagonal are diagonal, and scaling by them leaves a well-conditioned system.
    """

    def __init__(self, core: Array, weights: Sequence[Array]) -> None:
        spectra = [np.linalg.eigh(weight + contract(core, core, mode)) for mode, weight in enumerate(weights)]
        self.bases = [vectors for _, vectors in spectra]
        self.core = multi_mode_product(core, [basis.T for basis in self.bases])
        self.ends = np.cumsum([0, *(size * (size - 1) // 2 for size in core.shape)])
        sums = [np.add.outer(values, values)[_upper(len(values))] for values, _ in spectra]
        self.scales = np.concatenate(sums).clip(1e-14 * max(values[-1] for values, _ in spectra)) ** -0.5
        direct = 0 < len(self.scales) <= LARGEST_DIRECT
        self.factorization = lu_factor(self._matrix(), check_finite=False) if direct else None

    def solve(self, squares: Sequence[Array]) -> list[Array]:
        right = self._pack([basis.T @ square @ basis for basis, square in zip(self.bases, squares, strict=True)])
        if self.factorization:
            unknowns = lu_solve(self.factorization, right, check_finite=False)
        else:
            operator = LinearOperator((len(right), len(right)), self._apply, dtype=float)
            unknowns, _ = cg(operator, right, rtol=1e-12, maxiter=200)
        return [basis @ skew @ basis.T for basis, skew in zip(self.bases, self._unpack(unknowns), strict=True)]

    def _pack(self, squares: Sequence[Array]) -> Array:
        return self.scales * np.concatenate([(square - square.T)[_upper(len(square))] for square in squares])

    def _unpack(self, unknowns: Array) -> list[Array]:
        unknowns, skews = self.scales * unknowns, []
        for mode, size in enumerate(self.core.shape):
            half = np.zeros((size, size))
            half[_upper(size)] = unknowns[self._place(mode)]
            skews.append(half - half.T)
        return skews

    def _place(self, mode: int) -> slice:
        return slice(self.ends[mode], self.ends[mode + 1])

    def _apply(self, unknowns: Array) -> Array:
        terms = [mode_product(self.core, skew, mode) for mode, skew in enumerate(self._unpack(unknowns))]
        total = sum(terms)
        return unknowns + self._pack([contract(total - term, self.core, i) for i, term in enumerate(terms)])

    def _matrix(self) -> Array:
        coupling = np.zeros((len(self.scales), len(self.scales)))
        for first, second in itertools.combinations(range(self.core.ndim), 2):
            rest = [mode for mode in range(self.core.ndim) if mode not in (first, second)]
            pairs = np.tensordot(self.core, self.core, (rest, rest))
            (a, b), (c, d) = _upper(self.core.shape[first]), _upper(self.core.shape[second])
            between = pairs[a, :, b, :]
            coupling[self._place(first), self._place(second)] = 2 * (between[:, d, c] - between[:, c, d])
        coupling *= np.outer(self.scales, self.scales)
        return np.eye(len(coupling)) + coupling + coupling.T
