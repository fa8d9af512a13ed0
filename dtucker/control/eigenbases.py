"""The eigenvalues and eigenvectors of ``-(a u')'`` on (0, 1), with zero boundary values.

Eigenvectors are orthonormal in the mass matrix over the mesh width: for finite differences, the identity.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg

from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array

# A variable coefficient needs all n² entries of the eigenvectors. These sizes take seconds and about 1 GB.
MAX_VARIABLE_POINTS = {"differences": 8192, "elements": 4096}
_WORST_EIGENVALUE_ERROR = 1e-5


@dataclass(frozen=True, eq=False)
class SineBasis:
    """For a constant coefficient. `lengths` are those of the sine vectors in the mass matrix."""

    values: Array
    lengths: Array

    def analyze(self, columns: Array) -> Array:
        return self.lengths[:, None] * _sine_transform(columns)

    def synthesize(self, columns: Array) -> Array:
        return _sine_transform(columns / self.lengths[:, None])


@dataclass(frozen=True, eq=False)
class MatrixBasis:
    """For a variable coefficient."""

    values: Array
    vectors: Array
    elements: bool

    def analyze(self, columns: Array) -> Array:
        if self.elements:
            padded = np.pad(columns, [(1, 1), (0, 0)])
            columns = (padded[:-2] + 4 * columns + padded[2:]) / 6
        return self.vectors.T @ columns

    def synthesize(self, columns: Array) -> Array:
        return self.vectors @ columns


Eigenbasis = SineBasis | MatrixBasis


def sine_basis(size: int, coefficient: float, elements: bool) -> SineBasis:
    # 1 - cos would lose the digits of the smallest eigenvalues.
    squares = np.sin(np.arange(1, size + 1) * (np.pi / (2 * (size + 1)))) ** 2
    masses = 1 - 2 * squares / 3 if elements else np.ones(size)
    return SineBasis(4 * coefficient * (size + 1) ** 2 * squares / masses, np.sqrt(masses))


def matrix_basis(coefficient: Array, elements: bool) -> MatrixBasis:
    """From the coefficient at the midpoints of the n + 1 cells."""
    stiffness = coefficient * len(coefficient) ** 2
    diagonal, off_diagonal = stiffness[:-1] + stiffness[1:], -stiffness[1:-1]
    if elements:
        mass = _lower_triangle(np.full_like(diagonal, 2 / 3), np.full_like(off_diagonal, 1 / 6))
        matrix = _lower_triangle(diagonal, off_diagonal)
        estimates, vectors = scipy.linalg.eigh(matrix, mass, overwrite_a=True, overwrite_b=True)
    else:
        estimates, vectors = scipy.linalg.eigh_tridiagonal(diagonal, off_diagonal)
    # Rayleigh quotients, as sums of positive terms, give small eigenvalues more accurately than the solver does.
    values = np.array([stiffness @ np.diff(vector, prepend=0, append=0) ** 2 for vector in vectors.T])
    if not np.abs(estimates / values - 1).max() <= _WORST_EIGENVALUE_ERROR:
        raise DTuckerError(
            f"A coefficient varies by a factor of {coefficient.max() / coefficient.min():.1e}, which is too "
            f"much to resolve in float64 on {len(values):,} points. Lower the contrast, or use fewer points."
        )
    order = np.argsort(values, kind="stable")
    return MatrixBasis(values[order], vectors[:, order], elements)


def _lower_triangle(diagonal: Array, off_diagonal: Array) -> Array:
    matrix = np.zeros((len(diagonal), len(diagonal)), order="F")
    np.fill_diagonal(matrix, diagonal)
    np.fill_diagonal(matrix[1:], off_diagonal)
    return matrix


def _sine_transform(columns: Array) -> Array:
    # Along the rows of the transpose, each transform reads consecutive numbers.
    return scipy.fft.dst(np.ascontiguousarray(columns.T), type=1, norm="ortho").T
