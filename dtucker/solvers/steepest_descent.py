"""Steepest descent."""

from dataclasses import dataclass

from dtucker.solvers.iterate import Iterate
from dtucker.solvers.line_search import line_search
from dtucker.solvers.state import Memory, Solver, Step


@dataclass(frozen=True)
class SteepestDescent(Solver):
    """Steps against the gradient, under Armijo's rule. It is a baseline, and has no settings.

    References
    ----------
    Absil, Mahony and Sepulchre (2008). Optimization Algorithms on Matrix Manifolds.
    """

    def __call__(self, here: Iterate, memory: Memory, accuracy: float) -> Step | None:
        found = line_search(here, here.descent)
        return Step(found[0]) if found else None
