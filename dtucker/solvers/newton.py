"""Newton's method with a line search."""

import math
from dataclasses import dataclass

from dtucker.solvers.iterate import Iterate
from dtucker.solvers.line_search import is_descent, line_search
from dtucker.solvers.state import Memory, Step
from dtucker.solvers.truncated_cg import SecondOrderSolver


@dataclass(frozen=True, kw_only=True)
class Newton(SecondOrderSolver):
    """Newton's method. It solves for the step by linear CG, up to the first negative curvature, then backtracks.

    Parameters
    ----------
    hessian : {"exact", "gauss-newton", "finite-difference"}, optional
        By default the exact one if the problem has it, and finite differences if not.
    max_inner_iterations : int
        The most products with the Hessian in one step.

    References
    ----------
    Nocedal and Wright (2006). Numerical Optimization.
    """

    def __call__(self, here: Iterate, memory: Memory, accuracy: float) -> Step | None:
        inner_iterations = 0
        for segment in self._path(here, accuracy):
            inner_iterations += 1
            search = segment.at(segment.step_size if segment.step_size < math.inf else 0.0).vector
        found = line_search(here, search, 1.0) if is_descent(here, search) else line_search(here, here.descent)
        return Step(found[0], inner_iterations=inner_iterations) if found else None
