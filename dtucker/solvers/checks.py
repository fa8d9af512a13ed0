"""Taylor tests of a problem's derivatives."""

from dataclasses import dataclass

import numpy as np

from dtucker.geometry import Geometry
from dtucker.solvers.iterate import Iterate, check_hessian_name
from dtucker.solvers.minimize import first_iterate
from dtucker.solvers.problem import Problem
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker


@dataclass(frozen=True, eq=False)
class GradientCheck:
    """How fast the error of the linear model falls with the step.

    Attributes
    ----------
    slope : float
        Of the errors against the steps, on logarithmic axes: 2 or more if the gradient is right, 1 if not.
        It is infinite if the model is exact to rounding.
    steps, errors : ndarray
        The lengths tried, and the model's error at each.
    """

    slope: float
    steps: Array
    errors: Array


@dataclass(frozen=True, eq=False)
class HessianCheck(GradientCheck):
    """How fast the error of the quadratic model falls with the step, and two more signs of a mistake.

    Attributes
    ----------
    slope : float
        3 or more if the Hessian is right, 2 if not.
    steps, errors : ndarray
        The lengths tried, and the model's error at each.
    asymmetry : float
        ``⟨u, Hv⟩ - ⟨Hu, v⟩`` for random unit vectors, relative to the products' norms.
    departure : float
        The relative part of ``Hv`` that lies outside the tangent space.
    """

    asymmetry: float
    departure: float


def check_gradient(
    problem: Problem, point: Tucker, *, geometry: Geometry | None = None, seed: int = 0
) -> GradientCheck:
    """Compare the cost with its linear model, along a random tangent vector at `point`.

    Parameters
    ----------
    problem : Problem
        The cost and its derivatives.
    point : Tucker
        Where to test them. Any point will do.
    geometry : Geometry, optional
        `Embedded` (the default) or `Quotient`.
    seed : int
        The seed of the random vector.

    Returns
    -------
    GradientCheck
        Its ``slope`` is about 2 if the gradient is right.

    Examples
    --------
    >>> import numpy as np
    >>> from dtucker import Tucker, solvers
    >>> matrix = np.diag([3.0, 2.0, 1.0])
    >>> def gradient(point):  # of half the squared distance from the matrix
    ...     core, (left, right) = point.core, point.factors
    ...     residual = point.to_dense() - matrix
    ...     by_factor = [residual @ right @ core.T, residual.T @ left @ core]
    ...     return np.sum(residual**2) / 2, Tucker(left.T @ residual @ right, by_factor)
    >>> start = Tucker([[1.0]], [np.ones((3, 1))] * 2)
    >>> round(solvers.check_gradient(solvers.Problem(gradient), start).slope)
    2
    """
    here = first_iterate(problem, geometry, point)
    return GradientCheck(*_taylor(here, here.space.random(seed), 0.0))


def check_hessian(
    problem: Problem, point: Tucker, *, geometry: Geometry | None = None, hessian: str = "exact", seed: int = 0
) -> HessianCheck:
    """Compare the cost with its quadratic model, along a random tangent vector at `point`.

    The point need not be critical: where the retraction is of first order only, the model takes in the
    retraction's acceleration.

    Parameters
    ----------
    problem : Problem
        The cost and its derivatives.
    point : Tucker
        Where to test them.
    geometry : Geometry, optional
        `Embedded` (the default) or `Quotient`.
    hessian : {"exact", "gauss-newton", "finite-difference"}
        Which of the problem's Hessians to test.
    seed : int
        The seed of the random vectors.

    Returns
    -------
    HessianCheck
        Its ``slope`` is about 3 if the Hessian is right.

    Examples
    --------
    >>> import numpy as np
    >>> from dtucker import Tucker, solvers
    >>> matrix = np.diag([3.0, 2.0, 1.0])
    >>> def gradient(point):  # of half the squared distance from the matrix
    ...     core, (left, right) = point.core, point.factors
    ...     residual = point.to_dense() - matrix
    ...     by_factor = [residual @ right @ core.T, residual.T @ left @ core]
    ...     return np.sum(residual**2) / 2, Tucker(left.T @ residual @ right, by_factor)
    >>> start = Tucker([[1.0]], [np.ones((3, 1))] * 2)
    >>> check = solvers.check_hessian(solvers.Problem(gradient), start, hessian="finite-difference")
    >>> check.asymmetry < 1e-4
    True
    """
    check_hessian_name(hessian)
    here = first_iterate(problem, geometry, point)
    random = np.random.default_rng(seed)
    vector, other = here.space.random(random), here.space.random(random)
    operator = here.hessian(hessian)
    product, other_product = operator(vector), operator(other)
    size = np.linalg.norm(product) + np.linalg.norm(other_product) or 1.0
    acceleration = here.space.__dtucker_acceleration__(vector, here.gradient)
    return HessianCheck(
        *_taylor(here, vector, vector @ product + acceleration),
        asymmetry=float(abs(other @ product - other_product @ vector) / size),
        departure=float(np.linalg.norm(product - here.space.project(product)) / size),
    )


def _taylor(here: Iterate, vector: Array, curvature: float) -> tuple[float, Array, Array]:
    direction = here.space.direction(vector)
    speed = max(np.linalg.norm(direction.core) / here.scale, *map(np.linalg.norm, direction.factors))
    steps = 0.5 ** np.arange(3, 21) / speed
    reached = map(here.retracted, np.outer(steps, vector))
    costs, roundings = np.array([(there.cost, there.rounding) for there in reached]).T
    errors = np.abs(costs - here.cost - steps * (here.gradient @ vector) - steps**2 / 2 * curvature)
    # Estimate the order from the four shortest steps whose error is above rounding error.
    clear = np.flatnonzero(errors > roundings)[-4:]
    slopes = np.diff(np.log(errors[clear])) / np.diff(np.log(steps[clear]))
    return float(np.median(slopes)) if len(slopes) else np.inf, steps, errors
