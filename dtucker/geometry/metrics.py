"""Inner products ``⟨Z, M(Z')⟩`` on the changes of one orthonormal factor U."""

from functools import cached_property

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from dtucker.geometry.features import FeatureSpan
from dtucker.geometry.matrices import Spectrum
from dtucker.tensor.products import Array


class FactorMetric:
    """``M(Z) = Z G``, where G is the Gram matrix of the core's unfolding, or the identity."""

    def __init__(self, factor: Array, weight: Spectrum) -> None:
        self.factor = factor
        self.weight = weight

    def apply(self, block: Array, exponent: float) -> Array:
        """A power of M, applied to Z."""
        return block @ self.weight.power(exponent)

    def spread(self, square: Array, exponent: float) -> Array:
        """A power of M, applied to ``U @ square``."""
        return self.factor @ (square @ self.weight.power(exponent))

    def gather(self, block: Array, exponent: float) -> Array:
        """``Uᵀ`` times a power of M applied to Z: the adjoint of `spread`."""
        return (self.factor.T @ block) @ self.weight.power(exponent)

    def rotation_weight(self) -> Array:
        """The matrix S for which ``⟨UΩ, M(UΩ)⟩ = ⟨Ω, SΩ⟩`` whenever Ω is skew."""
        return self.weight.power(1)

    def multiplier(self, square: Array) -> Array:
        """The symmetric Λ for which ``Uᵀ M⁻¹(UΛ)`` has the same symmetric part as `square`."""
        vectors = self.weight.vectors
        rotated = vectors.T @ square @ vectors
        return vectors @ self._solve(rotated + rotated.T) @ vectors.T

    def _solve(self, symmetric: Array) -> Array:
        inverses = 1 / self.weight.values
        return symmetric / (inverses[:, None] + inverses)


class SideMetric(FactorMetric):
    """``M(Z) = Z G + β Q Z`` of Zhou et al., where Q projects onto what the features cannot explain."""

    def __init__(self, factor: Array, weight: Spectrum, span: FeatureSpan, stiffness: float) -> None:
        super().__init__(factor, weight)
        self.span = span
        self.stiffness = stiffness
        self.stiff = weight.shifted(stiffness)
        self.outside = span.unexplained(factor)
        self.inside = factor - self.outside

    def apply(self, block: Array, exponent: float) -> Array:
        outside = self.span.unexplained(block)
        return (block - outside) @ self.weight.power(exponent) + outside @ self.stiff.power(exponent)

    def spread(self, square: Array, exponent: float) -> Array:
        inside = self.inside @ (square @ self.weight.power(exponent))
        return inside + self.outside @ (square @ self.stiff.power(exponent))

    def gather(self, block: Array, exponent: float) -> Array:
        inside = (self.inside.T @ block) @ self.weight.power(exponent)
        return inside + (self.outside.T @ block) @ self.stiff.power(exponent)

    def rotation_weight(self) -> Array:
        return self.weight.power(1) + self.stiffness * self.outside.T @ self.outside

    def _solve(self, symmetric: Array) -> Array:
        upper = np.triu_indices(len(symmetric))
        half = np.zeros_like(symmetric)
        half[upper] = lu_solve(self._factorization, symmetric[upper], check_finite=False)
        return half + half.T

    @cached_property
    def _factorization(self) -> tuple[Array, Array]:
        """In G's eigenvectors, column b of ``Uᵀ M⁻¹(UΛ)`` is ``maps[b]`` times column b of Λ."""
        inside, outside = (part @ self.weight.vectors for part in (self.inside, self.outside))
        maps = np.multiply.outer(1 / self.weight.values, inside.T @ inside)
        maps += np.multiply.outer(1 / self.stiff.values, outside.T @ outside)
        size = len(maps)
        rows, columns = np.triu_indices(size)
        equations = np.arange(len(rows))
        system = np.zeros((len(rows), size, size))
        system[equations, :, columns] += maps[columns, rows]
        system[equations, :, rows] += maps[rows, columns]
        return lu_factor(system[:, rows, columns] + system[:, columns, rows], check_finite=False)
