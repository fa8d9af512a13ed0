"""The loop that every solver shares."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dtucker.errors import DTuckerError
from dtucker.geometry import Embedded, Geometry
from dtucker.solvers.iterate import Iterate
from dtucker.solvers.problem import Problem
from dtucker.solvers.state import Solver, State
from dtucker.solvers.status import Status
from dtucker.solvers.trust_region import TrustRegion
from dtucker.tensor.ranks import check_rank
from dtucker.tensor.tucker import Tucker

# A run stalls after this many iterations in a row that lower neither the cost, beyond rounding, nor the gradient.
MAX_IDLE_ITERATIONS = 10


def minimize(
    problem: Problem,
    start: Tucker | State,
    *,
    solver: Solver | None = None,
    geometry: Geometry | None = None,
    tol: float = 1e-8,
    atol: float = 0.0,
    max_iterations: int = 250,
    callback: Callable[[State], Status | None] | None = None,
) -> State:
    """Minimize a cost over the tensors with the shape and rank of `start`.

    Parameters
    ----------
    problem : Problem
        The cost and its derivatives.
    start : Tucker or State
        A first point, or a state to go on from with the same problem, solver and geometry.
    solver : TrustRegion, Newton, ConjugateGradient, LBFGS or SteepestDescent, optional
        The method with its settings, such as ``LBFGS(pairs=5)``. By default ``TrustRegion()``.
    geometry : Geometry, optional
        `Embedded` (the default) or `Quotient`.
    tol, atol : float
        Stop when the gradient's norm is at most `tol` times its first value, or at most `atol`.
    max_iterations : int
        Stop when this many iterations have been taken, counting those of a resumed state.
    callback : callable, optional
        Called with the state at the first point and after each iteration. It may return a `Status` to stop.

    Returns
    -------
    State
        The last state, with its `status`.

    References
    ----------
    Absil, Mahony and Sepulchre (2008). Optimization Algorithms on Matrix Manifolds.

    Examples
    --------
    The nearest matrix of rank one:

    >>> import numpy as np
    >>> from dtucker import Tucker, solvers
    >>> matrix = np.diag([3.0, 2.0, 1.0])
    >>> def gradient(point):  # of half the squared distance from the matrix
    ...     core, (left, right) = point.core, point.factors
    ...     residual = point.to_dense() - matrix
    ...     by_factor = [residual @ right @ core.T, residual.T @ left @ core]
    ...     return np.sum(residual**2) / 2, Tucker(left.T @ residual @ right, by_factor)
    >>> start = Tucker([[1.0]], [np.ones((3, 1))] * 2)
    >>> state = solvers.minimize(solvers.Problem(gradient), start, solver=solvers.LBFGS())
    >>> state.status.converged, round(float(state.cost), 6)
    (True, 2.5)
    """
    solver = TrustRegion() if solver is None else solver
    if not isinstance(solver, Solver):
        raise DTuckerError(f"The solver must be an object such as TrustRegion() or LBFGS(), not {solver!r}.")
    if not (tol >= 0 and atol >= 0 and max_iterations >= 0):
        raise DTuckerError("tol, atol and max_iterations must be zero or more.")
    if isinstance(start, State):
        here, run, requested = first_iterate(problem, geometry, start.point), Minimization(**vars(start)), None
    else:
        here = first_iterate(problem, geometry, start)
        run = Minimization(here.point, here.cost, here.gradient_norm, here.gradient_norm, here.gradient_norm)
        requested = callback(run.state()) if callback else None
    while not (status := requested or run.stopping_status(tol, atol, max_iterations)):
        if (advanced := run.advanced(solver, here, tol, atol)) is None:
            return run.state(Status.STALLED)
        run, here = advanced
        requested = callback(run.state()) if callback else None
    return run.state(status)


class Minimization(State):
    """A state with its transitions. They are on a subclass because they are not public."""

    def state(self, status: Status | None = None) -> State:
        """The plain state that users get and checkpoints store."""
        return replace(State(**vars(self)), status=status)

    def stopping_status(self, tol: float, atol: float, max_iterations: int) -> Status | None:
        if self.gradient_norm <= self._goal(tol, atol):
            return Status.CONVERGED
        if self._idle_iterations >= MAX_IDLE_ITERATIONS or not math.isfinite(self.gradient_norm):
            return Status.STALLED
        return Status.MAX_ITERATIONS if self.iteration >= max_iterations else None

    def advanced(self, solver: Solver, here: Iterate, tol: float, atol: float) -> tuple["Minimization", Iterate] | None:
        """The state and the iterate after one step from `here`, or None if no step lowers the cost."""
        # A forcing term that shrinks with the gradient makes convergence superlinear.
        forcing = min(0.1, here.gradient_norm / self._first_gradient_norm)
        step = solver(here, self._memory, max(forcing * here.gradient_norm, 0.1 * self._goal(tol, atol)))
        if step is None:
            return None
        there = step.there
        gained = there.cost < here.cost - here.rounding or there.gradient_norm < self._least_gradient_norm
        return replace(
            self,
            point=there.point,
            cost=there.cost,
            gradient_norm=there.gradient_norm,
            iteration=self.iteration + 1,
            inner_iterations=step.inner_iterations,
            _least_gradient_norm=min(self._least_gradient_norm, there.gradient_norm),
            _idle_iterations=0 if gained else self._idle_iterations + 1,
            _memory=step.memory,
        ), there

    def _goal(self, tol: float, atol: float) -> float:
        return max(tol * self._first_gradient_norm, atol)


def first_iterate(problem: Problem, geometry: Geometry | None, point: Tucker) -> Iterate:
    """Check a user's point and geometry, and what the problem returns there."""
    geometry = Embedded() if geometry is None else geometry
    if not isinstance(geometry, Geometry):
        raise DTuckerError(f"The geometry must be an object such as Embedded() or Quotient(), not {geometry!r}.")
    if not isinstance(point, Tucker) or not _is_finite(point):
        raise DTuckerError("The point must be a Tucker whose core and factors are finite.")
    check_rank(point.rank, point.shape)
    if any(np.abs(factor.T @ factor - np.eye(factor.shape[1])).max() > 1e-11 for factor in point.factors):
        point = point.orthonormalized()
    here = Iterate(problem, geometry, point)
    partials = here.partials
    if not isinstance(partials, Tucker) or (partials.shape, partials.rank) != (point.shape, point.rank):
        raise DTuckerError("The problem's gradient must return the cost and a Tucker laid out like the point.")
    if not (math.isfinite(here.cost) and _is_finite(partials)):
        raise DTuckerError("The cost or its derivatives are not finite at the first point. Start elsewhere.")
    return here


def _is_finite(tensor: Tucker) -> bool:
    return all(np.isfinite(part).all() for part in (tensor.core, *tensor.factors))
