"""Nonlinear conjugate gradients."""

from dataclasses import dataclass

from dtucker.solvers.iterate import Iterate
from dtucker.solvers.line_search import is_descent, line_search
from dtucker.solvers.state import Memory, Solver, Step


@dataclass(frozen=True)
class ConjugateGradient(Solver):
    """Nonlinear conjugate gradients, with Polak and Ribière's formula and Armijo's rule.

    It restarts when its direction is not one of descent, and has no settings.

    References
    ----------
    Absil, Mahony and Sepulchre (2008). Optimization Algorithms on Matrix Manifolds.
    """

    def __call__(self, here: Iterate, memory: Memory, accuracy: float) -> Step | None:
        search = descent = here.descent
        if memory.vectors:
            (old_search, old_gradient), (old_slope,) = memory.vectors, memory.numbers
            conjugate = descent + max(0.0, descent @ (here.gradient - old_gradient) / old_slope) * old_search
            if is_descent(here, conjugate):
                search = conjugate
        found = line_search(here, search)
        if not found:
            return None
        there = found[0]
        transport = there.space.transport_from(here.space)
        return Step(there, Memory([float(descent @ here.gradient)], [transport(search), transport(here.gradient)]))
