"""Nonlinear conjugate gradients."""

from dataclasses import dataclass

from dtucker.solvers.iterate import Iterate
from dtucker.solvers.line_search import is_descent, line_search
from dtucker.solvers.state import Memory, Solver, Step


@dataclass(frozen=True)
class ConjugateGradient(Solver):
    """Polak and Ribière's method under Armijo's rule, restarted when its direction is not one of descent."""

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
