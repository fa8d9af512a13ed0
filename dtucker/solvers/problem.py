"""A cost and its Euclidean derivatives, as the user supplies them."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from dtucker.geometry.space import Operator, TangentSpace
from dtucker.tensor.tucker import Tucker


@dataclass(frozen=True)
class Problem:
    """A smooth cost of a core and orthonormal factors, invariant when a factor and the core rotate together.

    All derivatives are ordinary ones, with respect to the entries of core and factors, and are returned
    in a `Tucker` laid out like the point. The geometry makes them Riemannian.

    Parameters
    ----------
    gradient : callable
        ``gradient(point)`` returns the cost and its partial derivatives.
    hessian : callable, optional
        ``hessian(point, direction)`` returns the derivative of the partials along the direction.
    gauss_newton : callable, optional
        ``gauss_newton(point, direction)`` returns ``JᵀJ`` times the direction, for a sum of squares.
    curvature : callable, optional
        ``curvature(point, direction)`` estimates the second derivative along the direction. Line searches
        take their first step from it. Without it they spend one product with a Hessian.
    preconditioner : callable, optional
        ``preconditioner(space)`` returns a symmetric positive definite map of that `TangentSpace`'s
        vectors, close to the inverse of the Hessian.
    data_norm : float
        The norm of `a`, if the cost is ``½‖x - a‖²``. It tells the solvers how much of a small cost is
        rounding, which lets them reach tight tolerances.

    See Also
    --------
    minimize : Minimize the cost. It has an example.
    check_gradient, check_hessian : Test the derivatives.
    """

    gradient: Callable[[Tucker], tuple[float, Tucker]]
    _: KW_ONLY
    hessian: Callable[[Tucker, Tucker], Tucker] | None = None
    gauss_newton: Callable[[Tucker, Tucker], Tucker] | None = None
    curvature: Callable[[Tucker, Tucker], float] | None = None
    preconditioner: Callable[[TangentSpace], Operator] | None = None
    data_norm: float = 0.0
