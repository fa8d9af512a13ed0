"""Conjugate gradients for a system D + C, where D is cheap to invert and C couples its blocks."""

from collections.abc import Callable

import numpy as np

from dtucker.tensor.products import Array

Operator = Callable[[Array], Array]

_TOLERANCE = 1e-3


def solve(inverse: Operator, coupling: Operator, residual: Array, steps: int) -> tuple[Array, Array]:
    """An approximate solution for this right side, of any shape, and its residual. `inverse` applies D⁻¹.

    With D as the preconditioner, its product with each direction follows from the last one. SciPy's solver would
    compute that product, which takes half of its time here.
    """
    solution, direction, product = np.zeros((3, *residual.shape))
    least, before = _TOLERANCE * np.linalg.norm(residual), np.inf
    for _ in range(steps):
        if np.linalg.norm(residual) <= least:
            break
        preconditioned = inverse(residual)
        size = float(np.vdot(residual, preconditioned))
        direction, product = preconditioned + size / before * direction, residual + size / before * product
        change = product + coupling(direction)
        step, before = size / np.vdot(direction, change), size
        solution, residual = solution + step * direction, residual - step * change
    return solution, residual
