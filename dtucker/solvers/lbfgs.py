"""Limited-memory BFGS."""

from dataclasses import dataclass

import numpy as np

from dtucker.errors import DTuckerError
from dtucker.solvers.iterate import Iterate
from dtucker.solvers.line_search import is_descent, line_search
from dtucker.solvers.state import Memory, Solver, Step
from dtucker.tensor.products import Array


@dataclass(frozen=True, kw_only=True)
class LBFGS(Solver):
    """Limited-memory BFGS: a quasi-Newton method that mostly needs one gradient per step and nothing else.

    Parameters
    ----------
    pairs : int
        How many past steps, each with its change of gradient, stand in for the Hessian.

    References
    ----------
    Nocedal and Wright (2006). Numerical Optimization.
    """

    pairs: int = 10

    def __post_init__(self) -> None:
        if self.pairs < 1:
            raise DTuckerError(f"L-BFGS needs at least one pair, not {self.pairs}.")

    def __call__(self, here: Iterate, memory: Memory, accuracy: float) -> Step | None:
        past = memory.vectors
        if past and is_descent(here, search := _two_loop_recursion(here, past[::2], past[1::2])):
            found = line_search(here, search, 1.0)
        else:
            past, search = [], here.descent
            found = line_search(here, search)
        if not found:
            return None
        there, length = found
        transport = there.space.transport_from(here.space)
        step, change = transport(length * search), there.gradient - transport(here.gradient)
        # A pair without positive curvature would make the approximation indefinite.
        newest = [step, change] if step @ change > 1e-10 * np.linalg.norm(step) * np.linalg.norm(change) else []
        kept = past[max(0, len(past) + len(newest) - 2 * self.pairs) :]
        return Step(there, Memory(vectors=[*map(transport, kept), *newest]))


def _two_loop_recursion(here: Iterate, steps: list[Array], changes: list[Array]) -> Array:
    """The approximate inverse Hessian times the negative gradient (Nocedal and Wright, algorithm 7.4)."""
    pairs = [(step, change, step @ change) for step, change in zip(steps, changes, strict=True)]
    search, weights = -here.gradient, []
    for step, change, curvature in reversed(pairs):
        weights.append(step @ search / curvature)
        search -= weights[-1] * change
    _, change, curvature = pairs[-1]
    search = here.precondition(search) * (curvature / (change @ here.precondition(change)))
    for (step, change, curvature), weight in zip(pairs, reversed(weights), strict=True):
        search += (weight - change @ search / curvature) * step
    return search
