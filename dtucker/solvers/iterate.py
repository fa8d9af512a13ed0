"""A problem evaluated at one point, in one geometry."""

import math
import sys
from functools import cached_property, partial

import numpy as np

from dtucker.errors import DTuckerError
from dtucker.geometry.space import Geometry, Operator, TangentSpace
from dtucker.solvers.problem import Problem
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

HESSIANS = ("exact", "gauss-newton", "finite-difference")


def check_hessian_name(name: str | None) -> None:
    if name is not None and name not in HESSIANS:
        raise DTuckerError(f"The Hessian must be one of {', '.join(map(repr, HESSIANS))}, not {name!r}.")


def combine(first: Tucker, second: Tucker, weight: float = 1.0, scale: float = 1.0) -> Tucker:
    """``scale * (first + weight * second)``, for the core and for each factor."""
    pairs = zip((first.core, *first.factors), (second.core, *second.factors), strict=True)
    core, *factors = (scale * (one + weight * other) for one, other in pairs)
    return Tucker(core, factors)


class Iterate:
    """A point with its cost and partials, computed together since most trial points are accepted. The rest is lazy."""

    def __init__(self, problem: Problem, geometry: Geometry, point: Tucker) -> None:
        self.problem, self.geometry, self.point = problem, geometry, point
        self.cost, self.partials = problem.gradient(point)

    @cached_property
    def space(self) -> TangentSpace:
        return self.geometry.at(self.point)

    @cached_property
    def gradient(self) -> Array:
        return self.space.lift(self.partials)

    @cached_property
    def gradient_norm(self) -> float:
        """``√⟨g, Pg⟩`` for the preconditioner P. It discounts stiff directions, where the cost can fall little."""
        return math.sqrt(abs(self.gradient @ self.descent))

    @cached_property
    def descent(self) -> Array:
        return -self.precondition(self.gradient)

    @cached_property
    def precondition(self) -> Operator:
        return self.problem.preconditioner(self.space) if self.problem.preconditioner else lambda vector: vector

    @property
    def rounding(self) -> float:
        """A bound on the rounding error of the cost. It is purely relative, so that units do not matter."""
        return 1e3 * sys.float_info.epsilon * (abs(self.cost) + self.problem.data_norm * math.sqrt(abs(self.cost)))

    @property
    def scale(self) -> float:
        """The norm of the point, as the scale for step lengths and trust radii."""
        return float(np.linalg.norm(self.point.core)) or 1.0

    def retracted(self, vector: Array) -> "Iterate":
        return Iterate(self.problem, self.geometry, self.space.retract(vector))

    def hessian(self, name: str | None) -> Operator:
        """The named Hessian; for None, the exact one if the problem has it, and finite differences if not."""
        if name == "finite-difference" or (name is None and not self.problem.hessian):
            return self.space.hessian(self.partials, self._difference)
        field = "gauss_newton" if name == "gauss-newton" else "hessian"
        product = getattr(self.problem, field)
        if product is None:
            raise DTuckerError(f"hessian={name!r} needs a Problem with {field}=. Add it, or use 'finite-difference'.")
        if name == "gauss-newton":
            return lambda vector: self.space.lift(product(self.point, self.space.direction(vector)))
        return self.space.hessian(self.partials, partial(product, self.point))

    def curvature(self, vector: Array) -> float:
        if self.problem.curvature:
            return self.problem.curvature(self.point, self.space.direction(vector))
        return float(vector @ self.hessian("gauss-newton" if self.problem.gauss_newton else None)(vector))

    def _difference(self, direction: Tucker) -> Tucker:
        """A Hessian product by forward differences of the partials, which needs no retraction or transport."""
        size = math.hypot(np.linalg.norm(direction.core) / self.scale, *map(np.linalg.norm, direction.factors))
        step = 1e-7 / (size or 1.0)
        _, ahead = self.problem.gradient(combine(self.point, direction, step))
        return combine(ahead, self.partials, -1.0, 1 / step)
