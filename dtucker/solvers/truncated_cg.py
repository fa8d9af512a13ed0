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


class Proposal(NamedTuple):
    """A step, its length in the preconditioner's norm, and the fall in cost that the model promises."""

    vector: Array
    length: float
    promise: float


class Leg(NamedTuple):
    """A straight piece of the path, from `start` along `search`, as far as `extent` times that vector.

    The extent is infinite where the model curves downwards. `overlap` and `search_square` are the inner
    products of the search vector with the start and with itself, in the preconditioner's norm.
    """

    start: Proposal
    search: Array
    extent: float
    slope: float
    curvature: float
    overlap: float
    search_square: float

    def at(self, multiple: float) -> Proposal:
        square = self.start.length**2 + multiple * (2 * self.overlap + multiple * self.search_square)
        promise = self.start.promise - multiple * (self.slope + multiple * self.curvature / 2)
        return Proposal(self.start.vector + multiple * self.search, math.sqrt(square), promise)

    def multiple_at(self, radius: float) -> float:
        """Where the line leaves a ball that holds the start."""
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

    def _path(self, here: Iterate, accuracy: float) -> Iterator[Leg]:
        """Each leg costs one product with the Hessian, so a caller stops reading as soon as it can."""
        hessian = here.hessian(self.hessian)
        residual, search = here.gradient, here.downhill
        slope = float(search @ residual)
        reached, overlap, search_square = Proposal(np.zeros_like(residual), 0.0, 0.0), 0.0, -slope
        for _ in range(min(self.max_inner_iterations, here.space.dimension)):
            product = hessian(search)
            curvature = float(search @ product)
            extent = -slope / curvature if curvature > 0 else math.inf
            leg = Leg(reached, search, extent, slope, curvature, overlap, search_square)
            yield leg
            if extent == math.inf:
                return
            reached, residual = leg.at(extent), residual + extent * product
            downhill = -here.precondition(residual)
            old_slope, slope = slope, float(downhill @ residual)
            if not -slope > accuracy**2:
                return
            ratio = slope / old_slope
            search = downhill + ratio * search
            overlap, search_square = (ratio * (overlap + extent * search_square), ratio**2 * search_square - slope)
