"""Fit a regression, and predict with it."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dtucker.data.blocks import hold_blocks, open_array
from dtucker.engine import OptionalClient, engine_for
from dtucker.errors import DTuckerError, DTuckerWarning, warn_if_unconverged
from dtucker.geometry import Geometry
from dtucker.regression.objective import Objective, check_finite, inner_products
from dtucker.solvers import minimize
from dtucker.solvers.interrupts import pass_on_sigterm
from dtucker.solvers.state import Solver
from dtucker.solvers.status import Status
from dtucker.tensor.checks import real_array
from dtucker.tensor.products import Array, mode_product, unfold
from dtucker.tensor.ranks import check_rank, dimension
from dtucker.tensor.rounding import left_singular
from dtucker.tensor.tucker import Tucker


@dataclass(frozen=True, eq=False)
class Regression:
    """A fitted regression: ``target ≈ ⟨coefficients, sample⟩ + intercept``.

    Attributes
    ----------
    coefficients : Tucker
        Of one sample's shape, with orthonormal factors.
    intercept : float
    train_rmse : float
    status : Status
        Why the fit stopped.
    iterations : int
    """

    coefficients: Tucker
    intercept: float
    train_rmse: float
    status: Status
    iterations: int

    @property
    def converged(self) -> bool:
        """Whether the fit met its tolerance."""
        return self.status.converged

    def predict(self, samples: Any, *, client: OptionalClient = None) -> Array:
        """Predict the target of each sample.

        Parameters
        ----------
        samples : NumPy, Dask, Zarr or xarray array, or the path of a Zarr array
            Stacked along the first axis, each of the shape that was fitted.
        client : distributed.Client, optional
            The workers that hold the array's blocks. By default the current client, or else threads.

        Returns
        -------
        ndarray of shape (count,)
            One prediction for each sample.
        """
        samples = open_array(samples, "The samples", least_order=1)
        if samples.shape[1:] != self.coefficients.shape:
            raise DTuckerError(
                f"The samples have shape {samples.shape}, but each was of shape {self.coefficients.shape} "
                "in the fit. Stack them along a first axis, even if there is only one."
            )
        with hold_blocks(samples, engine_for(client), whole=range(1, samples.ndim), keep=False) as parts:
            products = np.concatenate(parts.map(inner_products, self.coefficients.to_dense()))
        return check_finite(products) + self.intercept


def regress(
    samples: Any,
    targets: ArrayLike,
    rank: int | Sequence[int],
    *,
    ridge: float = 0.0,
    intercept: bool = True,
    solver: Solver | None = None,
    geometry: Geometry | None = None,
    tol: float = 1e-8,
    max_iterations: int = 250,
    client: OptionalClient = None,
) -> Regression:
    """Fit ``targets[m] ≈ ⟨W, samples[m]⟩ + intercept`` by least squares, with W of low Tucker rank.

    Parameters
    ----------
    samples : NumPy, Dask, Zarr or xarray array, or the path of a Zarr array
        Of shape (count, n₁, n₂, …). Workers each read their own samples.
    targets : array of shape (count,)
        The value to predict for each sample.
    rank : int or sequence of int
        The rank of W. A single number is lowered where a mode is too short for it.
    ridge : float
        Adds ``ridge * ‖W‖²`` to the sum of squared errors, as scikit-learn's `alpha` does.
    intercept : bool
        Whether to fit a constant term. It is not penalized.
    solver : TrustRegion, Newton, ConjugateGradient, LBFGS or SteepestDescent, optional
        A method from `dtucker.solvers`. By default the trust region.
    geometry : Geometry, optional
        A geometry from `dtucker.geometry`. By default the embedded one.
    tol : float
        Stop when the norm of the gradient is below this times its norm at W = 0.
    max_iterations : int
        Stopping before `tol` gives a warning.
    client : distributed.Client, optional
        The workers that hold the samples. By default the current client, or else threads in this process.

    Returns
    -------
    object
        The fitted regression, which has:

        - ``coefficients``: W, as a `Tucker` of one sample's shape, with orthonormal factors.
        - ``intercept`` and ``train_rmse``: the constant term, and the error on the samples that were fitted.
        - ``status``, ``converged`` and ``iterations``: the `Status` with which the fit stopped, whether it met
          its tolerance, and how many steps it took.
        - ``predict(samples, *, client=None)``: an array with one prediction for each sample. Both arguments are as
          above.

    References
    ----------
    Li et al. (2018). Tucker tensor regression and neuroimaging analysis.

    Examples
    --------
    >>> import numpy as np
    >>> import dtucker
    >>> samples = np.random.default_rng(0).normal(size=(100, 4, 5))
    >>> fitted = dtucker.regress(samples, 2 * samples[:, 0, 0] + 7, rank=1)
    >>> fitted.predict(np.ones((1, 4, 5))).round(3)
    array([9.])
    """
    pass_on_sigterm()
    samples = open_array(samples, "The samples, stacked along a first axis,", least_order=3)
    count, *shape = samples.shape
    values, ranks = _check_targets(targets, count), check_rank(rank, shape)
    if not (0 <= ridge < math.inf and tol >= 0):
        raise DTuckerError(f"ridge and tol must be finite and 0 or more, not {ridge} and {tol}.")
    if not ridge and count < dimension(shape, ranks) + intercept:
        warnings.warn(
            f"{count:,} samples cannot determine the {dimension(shape, ranks) + intercept:,} parameters of "
            f"rank {ranks}. Lower the rank or set a ridge.",
            DTuckerWarning,
            stacklevel=2,
        )
    with hold_blocks(samples, engine_for(client), whole=range(1, samples.ndim)) as parts:
        objective = Objective(parts, values, ridge, intercept)
        _, gradient = objective.dense_gradient(np.zeros(shape))
        state = minimize(
            objective.problem,
            _start(objective, gradient, ranks),
            solver=solver,
            geometry=geometry,
            tol=0.0,
            atol=tol * float(np.linalg.norm(gradient)),
            max_iterations=max_iterations,
        )
        dense = state.point.to_dense()
        constant, rmse = objective.mean_target - objective.offset(dense), objective.rmse(dense)
    assert state.status is not None, "the minimization has ended"
    warn_if_unconverged("regression", state.status)
    return Regression(state.point, constant, rmse, state.status, state.iteration)


def _check_targets(targets: ArrayLike, count: int) -> Array:
    values = real_array(targets, "The targets").astype(np.float64)
    if values.shape != (count,):
        raise DTuckerError(f"The targets have shape {values.shape}. Give one for each of {count:,} samples.")
    if not np.isfinite(values).all():
        raise DTuckerError(
            f"Target {np.flatnonzero(~np.isfinite(values))[0]} is NaN or infinite. Leave that sample out."
        )
    return values


def _start(objective: Objective, gradient: Array, rank: tuple[int, ...]) -> Tucker:
    """The best multiple of the gradient at zero, truncated to the rank."""
    core, factors = gradient, []
    for mode, count in enumerate(rank):
        factors.append(left_singular(unfold(core, mode))[0][:, :count])
        core = mode_product(core, factors[-1].T, mode)
    dense = Tucker(core, factors).to_dense()
    curvature = np.vdot(dense, objective.normal_product(dense))
    return Tucker(-core * (np.vdot(core, core) / curvature if curvature > 0 else 0.0), factors)
