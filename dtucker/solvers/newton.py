"""Newton's method with a line search."""

import math
from dataclasses import dataclass

from dtucker.solvers.iterate import Iterate
from dtucker.solvers.line_search import descends, line_search
from dtucker.solvers.state import Memory, Step
from dtucker.solvers.truncated_cg import SecondOrderSolver


@dataclass(frozen=True, kw_only=True)
class Newton(SecondOrderSolver):
    """Solves for the Newton step by linear CG, up to the first negative curvature, then backtracks.

    Parameters
    ----------
    hessian : {"exact", "gauss-newton", "finite-difference"}, optional
        By default the exact one if the problem has it, and finite differences if not.
    max_inner_iterations : int
        The most products with the Hessian in one step.
    """

    def _step(self, here: Iterate, memory: Memory, accuracy: float) -> Step | None:
        inner_iterations = 0
        for leg in self._path(here, accuracy):
            inner_iterations += 1
            search = leg.at(leg.extent if leg.extent < math.inf else 0.0).vector
        found = line_search(here, search, 1.0) if descends(here, search) else line_search(here, here.downhill)
        return Step(found[0], inner_iterations=inner_iterations) if found else None
