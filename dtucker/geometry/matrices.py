"""Small matrix functions that the geometries share."""

from dataclasses import dataclass, field

import numpy as np

from dtucker.tensor.products import Array


def symmetric_part(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A positive definite matrix, held as its eigenvalues (ascending) and eigenvectors."""

    values: Array
    vectors: Array
    _powers: dict[float, Array] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, gram: Array) -> "Spectrum":
        """Decompose a Gram matrix. Tiny eigenvalues are raised, so a rank-deficient core still gives a metric."""
        values, vectors = np.linalg.eigh(gram)
        return cls(np.maximum(values, 1e-14 * values[-1] or 1.0), vectors)

    def shifted(self, shift: float) -> "Spectrum":
        return Spectrum(self.values + shift, self.vectors)

    def power(self, exponent: float) -> Array:
        if exponent not in self._powers:
            self._powers[exponent] = (self.vectors * self.values**exponent) @ self.vectors.T
        return self._powers[exponent]


def polar_factor(matrix: Array) -> Array:
    """The nearest matrix with orthonormal columns; for a wide matrix, a basis of the whole space.

    Going through the Gram matrix is several times faster than an SVD but squares the condition number, so
    it is repeated for an ill-conditioned matrix, and replaced by the SVD for a nearly singular one.
    """
    gram = Spectrum.of(matrix.T @ matrix)
    ratio = gram.values[0] / gram.values[-1]
    if ratio < 1e-12:
        left, _, right = np.linalg.svd(matrix, full_matrices=False)
        return left @ right if len(matrix) >= matrix.shape[1] else left
    factor = matrix @ gram.power(-0.5)
    return factor if ratio > 1e-2 else polar_factor(factor)
