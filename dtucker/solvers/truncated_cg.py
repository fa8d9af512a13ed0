"""Steihaug and Toint's truncated conjugate gradients, on the quadratic model of a cost."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dtucker.errors import DTuckerError
from dtucker.solvers.iterate import Iterate, check_hessian_name
from dtucker.solvers.state import Solver
from dtucker.tensor.products import Array


class TrialStep(NamedTuple):
    """A step, its length in the preconditioner's norm, and the decrease in cost that the model predicts."""

    vector: Array
    length: float
    decrease: float


class Segment(NamedTuple):
    """A straight piece of the path, from `start` along `search`, as far as `step_size` times that vector.

    The step size is infinite at negative curvature. `overlap` and `search_square` are the inner
    products of the search vector with the start and with itself, in the preconditioner's norm.
    """

    start: TrialStep
    search: Array
    step_size: float
    slope: float
    curvature: float
    overlap: float
    search_square: float

    def at(self, multiple: float) -> TrialStep:
        square = self.start.length**2 + multiple * (2 * self.overlap + multiple * self.search_square)
        decrease = self.start.decrease - multiple * (self.slope + multiple * self.curvature / 2)
        return TrialStep(self.start.vector + multiple * self.search, math.sqrt(square), decrease)

    def multiple_at(self, radius: float) -> float:
        """The multiple of `search` at which the line leaves the trust region, which contains `start`."""
        room = max(radius**2 - self.start.length**2, 0.0)
        return (math.sqrt(self.overlap**2 + self.search_square * room) - self.overlap) / self.search_square


@dataclass(frozen=True, kw_only=True)
class SecondOrderSolver(Solver):
    """What the trust region and Newton's method share: the path of linear CG towards the Newton step."""

    hessian: str | None = None
    max_inner_iterations: int = 100

    def __post_init__(self) -> None:
        check_hessian_name(self.hessian)
        if self.max_inner_iterations < 1:
            raise DTuckerError(f"max_inner_iterations must be at least 1, not {self.max_inner_iterations}.")

    def _path(self, here: Iterate, accuracy: float) -> Iterator[Segment]:
        """The segments of CG's path, computed lazily because each costs one Hessian product."""
        hessian = here.hessian(self.hessian)
        residual, search = here.gradient, here.descent
        slope = float(search @ residual)
        reached, overlap, search_square = TrialStep(np.zeros_like(residual), 0.0, 0.0), 0.0, -slope
        for _ in range(min(self.max_inner_iterations, here.space.dimension)):
            product = hessian(search)
            curvature = float(search @ product)
            step_size = -slope / curvature if curvature > 0 else math.inf
            segment = Segment(reached, search, step_size, slope, curvature, overlap, search_square)
            yield segment
            if step_size == math.inf:
                return
            reached, residual = segment.at(step_size), residual + step_size * product
            descent = -here.precondition(residual)
            old_slope, slope = slope, float(descent @ residual)
            if not -slope > accuracy**2:
                return
            ratio = slope / old_slope
            search = descent + ratio * search
            overlap, search_square = (ratio * (overlap + step_size * search_square), ratio**2 * search_square - slope)
