"""The control problem, its three equations alone, and powers of the operator."""

import math
import time
import warnings
from dataclasses import replace
from typing import Any

from dtucker.control.bounded import admissible, within
from dtucker.control.cost import minimum
from dtucker.control.diagonalization import Diagonalization
from dtucker.control.extremes import leaves
from dtucker.control.galerkin import Galerkin
from dtucker.control.grids import EPSILON, core_norm, scaled
from dtucker.control.iteration import OPERATOR_FRACTION, TRUNCATION_FRACTION, Iterate
from dtucker.control.laplacian import Laplacian
from dtucker.control.result import Result, Solution
from dtucker.control.settings import (
    DEFAULT_BOUNDED_TOL,
    DEFAULT_TOL,
    GALERKIN,
    MAX_EXPONENT,
    UNBOUNDED,
    Bounds,
    Progress,
    Settings,
    check_bounds,
    check_choice,
    check_parameters,
    is_number,
)
from dtucker.control.symbols import Spectrum, control_symbol, power_symbol, state_symbol
from dtucker.control.targets import Target, opened
from dtucker.control.workspace import Workspace
from dtucker.engine import OptionalClient
from dtucker.errors import DTuckerError, DTuckerWarning, warn_if_unconverged
from dtucker.tensor.tucker import Tucker

# A cost gets a warning if the bound on its error exceeds the tolerance by this factor.
_DOUBTFUL = 100


def solve(
    target: Target,
    alpha: float = 0.5,
    beta: float = 1.0,
    gamma: float = 1e-2,
    tol: float | None = None,
    client: OptionalClient = None,
    *,
    bounds: tuple[float | None, float | None] | None = None,
    laplacian: Laplacian | None = None,
    method: str = "auto",
    preconditioner_rank: int | None = None,
    max_iterations: int = 200,
    progress: Progress | None = None,
) -> Result:
    """Minimize ``½‖y - target‖² + (γ/2)‖u‖²`` subject to ``A^α y = β u``, on a box.

    Parameters
    ----------
    target : CP, Tucker, array, or the path of a .npy file
        The wanted state at the points of `Laplacian.points`, by default ``xᵢ = i / (n + 1)``, in 1 to 4 dimensions.
    alpha : float
        The power of the operator, above 0 and at most 2.
    beta, gamma : float
        The strength and the price of the control. Both are positive.
    tol : float, optional
        The bound on the relative residual of ``(β A^-α + (γ/β) A^α) u = target``, by default 1e-6. If a bound is
        active, it is that of ``u = clip((β/γ) p)``, by default 1e-3, since each further digit multiplies the rank.
    client : distributed.Client, optional
        Its workers apply the operator's terms. By default the current client, or else threads.
    bounds : (low, high), optional
        The least and the greatest value of the control, with None for an open end.
    laplacian : Laplacian, optional
        By default ``-Δ`` on the unit cube, with zero boundary values, by finite differences.
    method : {"auto", "pcg", "direct", "spectral"}
        Preconditioned CG, one application of a fitted inverse, or spectral compression. "auto" takes
        "pcg" if there is a client or a `preconditioner_rank`, and else "spectral", the fastest. With
        bounds, this method finds the optimum without them, from which a semismooth Newton method goes on.
    preconditioner_rank : int, optional
        The number of terms in the preconditioner of "pcg". By default 24.
    max_iterations : int
        The most iterations. Reaching it before `tol` gives a warning.
    progress : function, optional
        Called after each iteration with its number and its residual.

    Returns
    -------
    Result
        The optimal control u, its state y and the cost. If it has not converged, a `DTuckerWarning` says why.

    References
    ----------
    Heidel et al. (2018). Tensor product method for fast solution of optimal control problems with fractional
    multidimensional Laplacian in constraints.

    Hintermüller, Ito and Kunisch (2002). The primal-dual active set strategy as a semismooth Newton method.

    Examples
    --------
    >>> from dtucker import control
    >>> target = control.make_target("box", (31, 31, 31))
    >>> free = control.solve(target, alpha=0.5, gamma=0.01)
    >>> free.converged, free.residual < 1e-6
    (True, True)

    Bounds on the control raise the cost:

    >>> bounded = control.solve(target, alpha=0.5, gamma=0.01, bounds=(0, 2))
    >>> bounded.method, bounded.cost > free.cost
    ('newton', True)
    """
    start = time.perf_counter()
    alpha, beta, gamma = check_parameters(alpha, beta, gamma)
    limits = check_bounds(bounds)
    settings = Settings(DEFAULT_TOL if tol is None else tol, method, preconditioner_rank, max_iterations, progress)
    source = opened(target)
    operator = Diagonalization(laplacian, source.shape, alpha)
    symbol = control_symbol(operator.exponent, beta, gamma)
    first = settings
    if limits != UNBOUNDED:
        _check_admissible(limits, operator)
        first = replace(settings, progress=None)
    with Workspace(source, operator, symbol, first, client).opened() as space:
        if space.method == GALERKIN:
            iterate, state, cost = Galerkin(space, operator, settings).optimum(beta, gamma)
        else:
            iterate = space.solve(symbol)
            state = space.apply(power_symbol(-operator.exponent, beta), iterate.solution)
            cost = minimum(space, iterate, state, operator.exponent, beta, gamma)
        root, cost_error = space.norm * math.sqrt(max(cost.value, 0) * operator.cell_volume), cost.relative_error
        control = space.on_grid(iterate.solution)
        result = Result(
            target=space.source,
            control=control,
            state=space.on_grid(state, space.mean),
            adjoint=scaled(control, gamma / beta),
            cost=root * root,
            alpha=alpha,
            beta=beta,
            gamma=gamma,
            laplacian=operator.laplacian,
            bounds=limits.as_given(),
            **_outcome(iterate, space, settings.tol, start),
        )
        if leaves(control, limits):
            settings = replace(settings, tol=DEFAULT_BOUNDED_TOL if tol is None else float(tol))
            result, cost_error = within(limits, result, space, operator, settings)
        elif progress and not first.progress:
            for step in enumerate(result.history, 1):
                progress(*step)
    warn_if_unconverged("solve", result)
    if cost_error > _DOUBTFUL * result.tol:
        _warn(
            f"The cost is so small beside the target that its relative error may be {cost_error:.0e}, and the "
            "control is uncertain too. Tighten tol, or raise gamma."
        )
    return replace(result, seconds=time.perf_counter() - start)


def solve_equation(
    equation: str,
    right_side: Target,
    alpha: float = 0.5,
    beta: float | None = None,
    gamma: float | None = None,
    tol: float = 1e-6,
    client: OptionalClient = None,
    *,
    laplacian: Laplacian | None = None,
    method: str = "auto",
    preconditioner_rank: int | None = None,
    max_iterations: int = 200,
    progress: Progress | None = None,
) -> Solution:
    """Solve one equation with a fractional power of the operator, on a box.

    Parameters
    ----------
    equation : {"poisson", "state", "control"}
        ``A^α x = b``, ``(I + (γ/β²) A^2α) x = b`` or ``(β A^-α + (γ/β) A^α) x = b``.
    right_side : CP, Tucker, array, or the path of a .npy file
        The values of b at the grid's points. Without a "dirichlet" boundary, the Poisson equation needs a mean of
        zero, which x then has too.
    alpha : float
        The power of the operator, above 0 and at most 2.
    beta, gamma : float, optional
        By default 1 and 0.01. The Poisson equation has neither.
    tol : float
        The bound on the equation's relative residual.
    client : distributed.Client, optional
        Its workers apply the operator's terms. By default the current client, or else threads.
    laplacian : Laplacian, optional
        The operator A. By default ``-Δ`` on the unit cube, with zero boundary values.
    method : {"auto", "pcg", "direct", "spectral"}
        As for `solve`.
    preconditioner_rank : int, optional
        The number of terms in the preconditioner of "pcg". By default 24.
    max_iterations : int
        The most iterations. Reaching it before `tol` gives a warning.
    progress : function, optional
        Called after each iteration with its number and its residual.

    Returns
    -------
    Solution
        Its ``tensor`` is x. If it has not converged, a `DTuckerWarning` says why.

    References
    ----------
    Heidel et al. (2018). Tensor product method for fast solution of optimal control problems with fractional
    multidimensional Laplacian in constraints.

    Examples
    --------
    ``-x″ = 1`` with zero boundary values has the solution ``t (1 - t) / 2``:

    >>> import numpy as np
    >>> from dtucker import control
    >>> control.solve_equation("poisson", np.ones(3), alpha=1).tensor.to_dense().round(5)
    array([0.09375, 0.125  , 0.09375])
    """
    start = time.perf_counter()
    check_choice("equation", equation, ("poisson", "state", "control"))
    if equation == "poisson" and not (beta is None and gamma is None):
        raise DTuckerError("The Poisson equation has no beta and no gamma. Leave them out.")
    alpha, *weights = check_parameters(alpha, 1.0 if beta is None else beta, 1e-2 if gamma is None else gamma)
    settings = Settings(tol, method, preconditioner_rank, max_iterations, progress)
    source = opened(right_side)
    operator = Diagonalization(laplacian, source.shape, alpha)
    symbol = {
        "poisson": power_symbol(operator.exponent),
        "state": state_symbol(operator.exponent, *weights),
        "control": control_symbol(operator.exponent, *weights),
    }[equation]
    with Workspace(source, operator, symbol, settings, client).opened() as space:
        if equation == "poisson":
            _check_mean(space)
        if space.method != GALERKIN:
            iterate = space.solve(symbol)
        elif equation == "poisson":
            iterate = Galerkin(space, operator, settings).inverse()
        else:
            iterate, state, _ = Galerkin(space, operator, settings).optimum(*weights)
            iterate = iterate._replace(solution=state) if equation == "state" else iterate
        tensor = space.on_grid(iterate.solution, space.mean if equation == "state" else 0.0)
        solution = Solution(tensor=tensor, **_outcome(iterate, space, tol, start))
    warn_if_unconverged("solve", solution)
    return solution


def apply_power(
    tensor: Target,
    exponent: float,
    tol: float = 1e-6,
    client: OptionalClient = None,
    *,
    laplacian: Laplacian | None = None,
) -> Tucker:
    """Multiply a tensor by ``A^α`` or ``A^-α``.

    Parameters
    ----------
    tensor : CP, Tucker, array, or the path of a .npy file
        Values at the grid's points.
    exponent : float
        α or -α: from -2 to 2, but not 0. With a directional Laplacian, -α gives the inverse of ``Σₗ Aₗ^α``.
    tol : float
        The bound on the relative error of the product. If rounding may exceed it, a `DTuckerWarning` says so.
    client : distributed.Client, optional
        Its workers apply the operator's terms. By default the current client, or else threads.
    laplacian : Laplacian, optional
        The operator A. By default ``-Δ`` on the unit cube, with zero boundary values.

    Returns
    -------
    Tucker
        The product, on the same grid.

    Examples
    --------
    >>> import numpy as np
    >>> from dtucker import control
    >>> bump = control.make_target("gaussian", (31, 31))
    >>> back = control.apply_power(control.apply_power(bump, -0.5), 0.5)
    >>> np.allclose(back.to_dense(), bump.to_dense(), atol=1e-4)
    True
    """
    if not (is_number(exponent) and 0 < abs(exponent) <= MAX_EXPONENT):
        raise DTuckerError(
            f"The exponent must lie from -{MAX_EXPONENT} to {MAX_EXPONENT}, and not be 0; it is {exponent!r}."
        )
    settings = Settings(tol)
    source = opened(tensor)
    operator = Diagonalization(laplacian, source.shape, abs(float(exponent)))
    if operator.laplacian.terms is not None and exponent < 0:
        return solve_equation("poisson", source, 1, tol=tol, client=client, laplacian=laplacian).tensor
    symbol = power_symbol(math.copysign(operator.exponent, exponent))
    # The power amplifies whatever the compression of an array drops.
    accuracy = OPERATOR_FRACTION / symbol.variation(Spectrum.of(operator.eigenvalues))
    with Workspace(source, operator, symbol, settings, client, accuracy).opened() as space:
        if exponent < 0:
            _check_mean(space)
        if space.method == GALERKIN:
            galerkin = Galerkin(space, operator, settings)
            product, symbol = galerkin.product(), symbol.times(galerkin.greatest)
        else:
            product = space.apply(symbol, space.right_side)
    if space.norm and (noise := EPSILON * symbol.maximum(space.spectrum) / core_norm(product)) > tol:
        _warn(
            f"The power magnifies the tensor's rounding errors, to about {noise:.0e} of the product. Loosen the "
            "tolerance, or use a coarser grid."
        )
    return space.on_grid(product)


def _check_admissible(bounds: Bounds, operator: Diagonalization) -> None:
    if admissible(bounds, operator) != bounds:
        _warn(
            "Without a 'dirichlet' boundary, only a control with a mean of zero has a steady state. Between "
            f"{bounds.low:g} and {bounds.high:g}, that leaves the control zero alone. Let the bounds enclose zero, "
            "or make one mode 'dirichlet'.",
            stacklevel=4,
        )


def _check_mean(space: Workspace) -> None:
    """Before an inverse power. A mean within the tolerance is taken for rounding."""
    if abs(space.mean) * math.sqrt(math.prod(space.source.shape)) > TRUNCATION_FRACTION * space.tol * space.norm:
        raise DTuckerError(
            f"The right side has a mean of {space.mean:.17g}. Without a 'dirichlet' boundary, there is a solution "
            "only if its mean is zero. Subtract the mean, or make one mode 'dirichlet'."
        )


def _warn(message: str, stacklevel: int = 3) -> None:
    warnings.warn(message, DTuckerWarning, stacklevel)


def _outcome(iterate: Iterate, space: Workspace, tol: float, start: float) -> dict[str, Any]:
    return {
        "method": space.method,
        "status": iterate.status,
        "residual": iterate.residual,
        "history": tuple(iterate.history),
        "tol": float(tol),
        "seconds": time.perf_counter() - start,
    }
