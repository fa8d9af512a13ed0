"""The control problem, its three equations alone, and powers of the operator."""

import math
import time
from typing import Any

from dtucker.control.grids import core_norm
from dtucker.control.iteration import OPERATOR_FRACTION, Iterate
from dtucker.control.laplacian import Diagonalization, Laplacian
from dtucker.control.result import Result, Solution
from dtucker.control.settings import Progress, Settings, check_choice, check_parameters, is_number
from dtucker.control.symbols import Spectrum, control_symbol, power_symbol, state_symbol
from dtucker.control.targets import Target, opened
from dtucker.control.workspace import Workspace
from dtucker.engine import OptionalClient
from dtucker.errors import DTuckerError, warn_if_unconverged
from dtucker.tensor.rounding import combine
from dtucker.tensor.tucker import Tucker


def solve(
    target: Target,
    alpha: float = 0.5,
    beta: float = 1.0,
    gamma: float = 1e-2,
    tol: float = 1e-6,
    client: OptionalClient = None,
    *,
    laplacian: Laplacian | None = None,
    method: str = "auto",
    preconditioner_rank: int | None = None,
    max_iterations: int = 200,
    progress: Progress | None = None,
) -> Result:
    """Minimize ``½‖y - target‖² + (γ/2)‖u‖²`` subject to ``A^α y = β u``, on the unit cube.

    Parameters
    ----------
    target : CP, Tucker, array, or the path of a .npy file
        The wanted state at the interior points ``xᵢ = i / (n + 1)``, in 1 to 4 dimensions.
    alpha : float
        The power of the operator, above 0 and at most 1.
    beta, gamma : float
        The strength and the price of the control. Both are positive.
    tol : float
        The bound on the relative residual of ``(β A^-α + (γ/β) A^α) u = target``.
    client : distributed.Client, optional
        Its workers apply the operator's terms. By default the current client, or else threads.
    laplacian : Laplacian, optional
        By default ``-Δ``, by finite differences.
    method : {"auto", "pcg", "direct", "spectral"}
        Preconditioned CG, one application of a fitted inverse, or spectral compression. "auto" takes
        "pcg" if there is a client or a `preconditioner_rank`, and else "spectral", the fastest.
    preconditioner_rank : int, optional
        The number of terms in the preconditioner of "pcg". By default 24.
    max_iterations : int
    progress : function, optional
        Called after each iteration with its number and its residual.

    Returns
    -------
    Result
        If it has not converged, a `DTuckerWarning` says why.
    """
    start = time.perf_counter()
    alpha, beta, gamma = check_parameters(alpha, beta, gamma)
    settings = Settings(tol, method, preconditioner_rank, max_iterations, progress)
    source = opened(target)
    operator = Diagonalization(laplacian, source.shape, alpha)
    symbol = control_symbol(operator.exponent, beta, gamma)
    with Workspace(source, operator, symbol, settings, client).opened() as space:
        iterate = space.solve(symbol)
        state = space.apply(power_symbol(-operator.exponent, beta), iterate.solution)
        # The cost is computed from its definition: ½⟨target, target - y⟩ suffers cancellation when gamma is small.
        misfit = core_norm(combine([1, -1], [state, space.right_side]))
        control_norm = math.sqrt(gamma) * core_norm(iterate.solution)
        root = space.norm * math.hypot(misfit, control_norm) / math.sqrt(math.prod(n + 1 for n in source.shape))
        result = Result(
            target=space.source,
            control=space.on_grid(iterate.solution),
            state=space.on_grid(state),
            cost=root * root / 2,
            alpha=alpha,
            beta=beta,
            gamma=gamma,
            laplacian=operator.laplacian,
            **_outcome(iterate, space, tol, start),
        )
    warn_if_unconverged("solve", result)
    return result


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
    """Solve one equation. Arguments that are not described here are those of `solve`.

    Parameters
    ----------
    equation : {"poisson", "state", "control"}
        ``A^α x = b``, ``(I + (γ/β²) A^2α) x = b`` or ``(β A^-α + (γ/β) A^α) x = b``.
    right_side : CP, Tucker, array, or the path of a .npy file
    beta, gamma : float, optional
        By default 1 and 0.01. The Poisson equation has neither.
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
        iterate = space.solve(symbol)
        solution = Solution(tensor=space.on_grid(iterate.solution), **_outcome(iterate, space, tol, start))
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
    """Multiply by ``A^α`` or ``A^-α``. Arguments that are not described here are those of `solve`.

    Parameters
    ----------
    tensor : CP, Tucker, array, or the path of a .npy file
    exponent : float
        α or -α: from -1 to 1, but not 0. With a directional Laplacian, -α gives the inverse of ``Σₗ Aₗ^α``.
    tol : float
        The bound on the relative error of the product.
    """
    if not (is_number(exponent) and 0 < abs(exponent) <= 1):
        raise DTuckerError(f"The exponent must lie from -1 to 1, and not be 0; it is {exponent!r}.")
    settings = Settings(tol)
    source = opened(tensor)
    operator = Diagonalization(laplacian, source.shape, abs(float(exponent)))
    symbol = power_symbol(math.copysign(operator.exponent, exponent))
    # The power amplifies whatever the compression of an array drops.
    accuracy = OPERATOR_FRACTION / symbol.variation(Spectrum.of(operator.eigenvalues))
    with Workspace(source, operator, symbol, settings, client, accuracy).opened() as space:
        return space.on_grid(space.apply(symbol, space.right_side))


def _outcome(iterate: Iterate, space: Workspace, tol: float, start: float) -> dict[str, Any]:
    return {
        "method": space.method,
        "status": iterate.status,
        "residual": iterate.residual,
        "history": tuple(iterate.history),
        "tol": float(tol),
        "seconds": time.perf_counter() - start,
    }
