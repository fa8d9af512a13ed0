"""Kriging in a box of cells whose covariance is diagonal in a Kronecker product of bases.

The precision A of the whole box is then as cheap to apply as the covariance, and the gaps' expected values x solve
A_gg x = −A_gk r. Conjugate gradients on that system need a fraction of the steps that (K_kk + τI) α = r takes, and each
step lowers the error, so it is safe to stop early.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from dtucker.tensor.products import Array

# Errors of single precision are far below the tolerance, and products take half the time.
PRECISION = np.float32
MOST_STEPS = 100
# A solve ends once a step gains this share of the gaps' own variance or, for a gradient, of all gains so far.
_TOLERANCE, _GRADIENT_TOLERANCE = 1e-5, 1e-3
# The preconditioner takes the known cells to hold each gap this firmly, relative to the diagonal of A.
_HOLD = 0.002
# A cell's depth is the share of gaps around it, as far as the field reaches if all cells are held this firmly.
_DEPTH_HOLD = 0.01
# Products of smaller numbers would be subnormal, and slow.
_NEGLIGIBLE = 1e-9


class Spectra(NamedTuple):
    """Of one mode's correlation matrices, which are taken to be diagonal in the eigenvectors of their weighted sum."""

    basis: Array
    transposed: Array
    values: Array
    """A row for each matrix."""

    @classmethod
    def of(cls, matrices: Sequence[Array], weights: Array) -> "Spectra":
        basis = np.linalg.eigh(np.tensordot(weights, matrices, 1))[1]
        values = np.maximum(np.einsum("cij,ij->cj", np.array(matrices) @ basis, basis), 0)
        basis[np.abs(basis) < _NEGLIGIBLE] = 0
        return cls(*(np.ascontiguousarray(each, PRECISION) for each in (basis, basis.T, values)))


@dataclass(frozen=True, eq=False)
class BoxCovariance:
    """Σ variances[c] · K₁[c] ⊗ … ⊗ K_d[c] + noise · I. A further, leading axis stacks boxes."""

    modes: Sequence[Spectra]
    variances: Array
    noise: float

    @cached_property
    def eigenvalues(self) -> Array:
        terms = (
            reduce(np.multiply.outer, [mode.values[term] for mode in self.modes]) * PRECISION(variance)
            for term, variance in enumerate(self.variances)
        )
        return reduce(np.add, terms) + PRECISION(self.noise)

    def in_basis(self, box: Array) -> Array:
        return self._coefficients(box).T.reshape(box.shape)

    def from_basis(self, box: Array) -> Array:
        return self._cells(box.reshape(-1, self.eigenvalues.size).T).reshape(box.shape)

    def completed(self, box: Array, gaps: Array, most_steps: int = MOST_STEPS) -> Array:
        """The box with the expected values in its gaps. What it has there is the first guess."""
        if gaps.all() or not (size := float(np.abs(box).max())):
            return np.zeros(box.shape)
        scaled = (box / size).astype(PRECISION)
        pull = self._filtered(scaled, self._precisions)
        # The solution has the least energy yᵀAy, which is the variance times the number of known cells.
        energy, odds = float(np.vdot(scaled, pull)), gaps.mean() / (1 - gaps.mean())
        change = self._solve(-pull * gaps, gaps, lambda gained: _TOLERANCE * odds * abs(energy - gained), most_steps)
        return box + size * change.astype(np.float64)

    def solve(self, right: Array, gaps: Array, guess: Array | None = None, most_steps: int = MOST_STEPS) -> Array:
        """A_gg⁻¹ times a box that is zero in the known cells, roughly. Only the direction of the `guess` counts."""
        residual, had = right.astype(PRECISION), 0.0
        start: Array = np.zeros_like(residual)
        if guess is not None:
            change = self._filtered(guess, self._precisions) * gaps
            slope, curvature = float(np.vdot(guess, residual)), float(np.vdot(guess, change))
            step = slope / curvature if curvature > 0 else 0.0
            residual, start, had = residual - step * change, step * guess, step * slope
        return start + self._solve(residual, gaps, lambda gained: _GRADIENT_TOLERANCE * (had + gained), most_steps)

    def _solve(self, residual: Array, gaps: Array, least_gain: Callable[[float], float], most_steps: int) -> Array:
        """SciPy's CG stops by the residual, which says little of the error deep in a gap. The gain in energy does."""
        mask, diagonal = gaps.astype(PRECISION), self._precisions.mean()
        # Deep in a gap, A_gg⁻¹ is nearly A⁻¹. Beside known cells it is nearly diagonal, and A⁻¹ would overshoot.
        depths = self._filtered(mask, 1 / (1 + self._precisions / (_DEPTH_HOLD * diagonal)))
        depths = np.clip(depths, 0, 1) ** 2 * mask
        inverse = 1 / (self._precisions + PRECISION(_HOLD * (1 - gaps.mean())) * diagonal)
        solution, direction, before, gained = np.zeros_like(residual), np.zeros_like(residual), np.inf, 0.0
        for _ in range(most_steps):
            preconditioned = self._filtered(residual * depths, inverse)
            preconditioned *= depths
            preconditioned += residual / diagonal
            size = float(np.vdot(residual, preconditioned))
            direction *= size / before
            direction += preconditioned
            change = self._filtered(direction, self._precisions)
            change *= mask
            if not (size > 0 and (curvature := float(np.vdot(direction, change))) > 0):
                break
            step, before = size / curvature, size
            solution += np.multiply(direction, step, out=preconditioned)
            residual -= np.multiply(change, step, out=change)
            gained += step * size
            if step * size < least_gain(gained):
                break
        return solution

    @cached_property
    def _precisions(self) -> Array:
        return 1 / self.eigenvalues

    def _filtered(self, box: Array, gains: Array) -> Array:
        coefficients = self._coefficients(box)
        coefficients *= gains.reshape(-1, 1)
        return self._cells(coefficients).reshape(box.shape)

    def _coefficients(self, box: Array) -> Array:
        """A column for each box of a stack.

        Each product takes the last axis and leaves it first, which is one call of BLAS with no copy. Products along an
        inner axis would be many, and thin ones where a short mode follows.
        """
        for mode in reversed(self.modes):
            box = mode.transposed @ box.reshape(-1, len(mode.basis)).T
        return box.reshape(self.eigenvalues.size, -1)

    def _cells(self, coefficients: Array) -> Array:
        for mode in self.modes:
            coefficients = coefficients.reshape(len(mode.basis), -1).T @ mode.transposed
        return coefficients
