"""Backtracking under Armijo's rule."""

import numpy as np

from dtucker.solvers.iterate import Iterate
from dtucker.tensor.products import Array

SUFFICIENT_DECREASE = 1e-4
MAX_HALVINGS = 30


def is_descent(here: Iterate, vector: Array) -> bool:
    """Whether the cost's slope along the vector is negative by more than rounding error."""
    return bool(here.gradient @ vector < -1e-9 * np.linalg.norm(here.gradient) * np.linalg.norm(vector))


def line_search(here: Iterate, vector: Array, length: float | None = None) -> tuple[Iterate, float] | None:
    """A lower point along a descent vector, and the multiple of the vector that leads to it.

    Without a `length` to try first, it starts from the minimum of the cost's quadratic model on the line.
    """
    slope = float(here.gradient @ vector)
    if length is None:
        curvature = here.curvature(vector)
        length = -slope / curvature if curvature > 0 else here.scale / float(np.linalg.norm(vector))
    for _ in range(MAX_HALVINGS):
        there = here.retracted(length * vector)
        if there.cost <= here.cost + SUFFICIENT_DECREASE * length * slope + here.rounding:
            return there, length
        length /= 2
    return None
