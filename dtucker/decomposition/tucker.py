"""Three Tucker approximations of a full array, from the quickest to the most exact."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dtucker.decomposition.subspaces import leading_vectors
from dtucker.decomposition.sums import ArraySums
from dtucker.decomposition.sweeps import check_stopping, sweep_until_converged
from dtucker.engine import OptionalClient
from dtucker.errors import warn_if_unconverged
from dtucker.solvers import Problem, minimize
from dtucker.tensor.products import Array, mode_product, unfold
from dtucker.tensor.ranks import check_rank
from dtucker.tensor.rounding import left_singular
from dtucker.tensor.tucker import Tucker


def hosvd(array: Any, rank: int | Sequence[int], *, client: OptionalClient = None) -> Tucker:
    """The truncated higher-order SVD, whose error is within √order of the least at this rank.

    Parameters
    ----------
    array : NumPy, Dask, Zarr or xarray array, or the path of a Zarr array
        The full tensor, with no gaps. A Dask or Zarr array is read block by block.
    rank : int or sequence of int
        The shape of the core. A single number is lowered where a mode is too short for it.
    client : distributed.Client, optional
        The workers that hold the array's blocks. By default the current client, or else threads.

    Returns
    -------
    Tucker
        Each factor holds the leading left singular vectors of that mode's unfolding.

    References
    ----------
    De Lathauwer, De Moor and Vandewalle (2000a). A multilinear singular value decomposition.

    Examples
    --------
    >>> import numpy as np
    >>> from dtucker import decomposition
    >>> array = np.fromfunction(lambda i, j, k: 1 / (1 + i + j + k), (10, 9, 8))
    >>> tensor = decomposition.hosvd(array, 3)
    >>> tensor
    Tucker(shape=(10, 9, 8), rank=(3, 3, 3))
    >>> decomposition.relative_error(array, tensor) < 0.01
    True
    """
    with ArraySums(array, client, keep=False) as sums:
        factors = _leading_factors(sums, rank)
        return Tucker(sums.project(factors), factors)


def hooi(
    array: Any,
    rank: int | Sequence[int],
    *,
    tol: float = 1e-8,
    max_iterations: int = 200,
    client: OptionalClient = None,
) -> Tucker:
    """Tucker-ALS, the higher-order orthogonal iteration, started from the HOSVD.

    Parameters
    ----------
    array : NumPy, Dask, Zarr or xarray array, or the path of a Zarr array
        The full tensor, with no gaps. A Dask or Zarr array is read block by block.
    rank : int or sequence of int
        The shape of the core. A single number is lowered where a mode is too short for it.
    tol : float
        Stop when a sweep lowers the relative error by less than this. With 0, take every sweep.
    max_iterations : int
        The most sweeps. Reaching it before `tol` gives a warning.
    client : distributed.Client, optional
        The workers that hold the array's blocks. By default the current client, or else threads.

    Returns
    -------
    Tucker
        With orthonormal factors.

    References
    ----------
    De Lathauwer, De Moor and Vandewalle (2000b). On the best rank-1 and rank-(R₁, R₂, …, Rₙ) approximation of
    higher-order tensors.

    Examples
    --------
    >>> import numpy as np
    >>> from dtucker import decomposition
    >>> array = np.fromfunction(lambda i, j, k: 1 / (1 + i + j + k), (10, 9, 8))
    >>> start, refined = decomposition.hosvd(array, 2), decomposition.hooi(array, 2)
    >>> decomposition.relative_error(array, refined) < decomposition.relative_error(array, start)
    True
    """
    check_stopping(tol, max_iterations)
    with ArraySums(array, client) as sums:
        return sweep_until_converged(_sweeps(sums, _leading_factors(sums, rank)), tol, max_iterations)


def best_approximation(
    array: Any,
    rank: int | Sequence[int],
    *,
    tol: float = 1e-10,
    max_iterations: int = 100,
    client: OptionalClient = None,
) -> Tucker:
    """A local minimum of the error at this rank, by Riemannian trust region with the exact Hessian.

    It converges superlinearly, where `hooi` is very slow on singular values with no clear gap.

    Parameters
    ----------
    array : NumPy, Dask, Zarr or xarray array, or the path of a Zarr array
        The full tensor, with no gaps. A Dask or Zarr array is read block by block.
    rank : int or sequence of int
        The shape of the core. A single number is lowered where a mode is too short for it.
    tol : float
        Stop when the norm of the gradient is below this times the norm of the array.
    max_iterations : int
        The most steps. Stopping before `tol` gives a warning.
    client : distributed.Client, optional
        The workers that hold the array's blocks. By default the current client, or else threads.

    Returns
    -------
    Tucker
        With orthonormal factors.

    References
    ----------
    Absil, Baker and Gallivan (2007). Trust-region methods on Riemannian manifolds.

    Examples
    --------
    >>> import numpy as np
    >>> from dtucker import decomposition
    >>> array = np.fromfunction(lambda i, j, k: 1 / (1 + i + j + k), (10, 9, 8))
    >>> decomposition.best_approximation(array, (3, 2, 2))
    Tucker(shape=(10, 9, 8), rank=(3, 2, 2))
    """
    check_stopping(tol, max_iterations)
    with ArraySums(array, client) as sums:
        start, _ = next(_sweeps(sums, _leading_factors(sums, rank)))
        problem = approximation_problem(sums)
        state = minimize(problem, start, tol=0.0, atol=tol * sums.norm, max_iterations=max_iterations)
    warn_if_unconverged("decomposition", state.status)
    return state.point


def approximation_problem(sums: ArraySums) -> Problem:
    """½‖X - A‖² less its constant term, which for orthonormal factors is ½‖core‖² - ⟨A, X⟩."""

    def gradient(point: Tucker) -> tuple[float, Tucker]:
        pulled = sums.pull_back(point)
        return float(np.vdot(point.core, point.core / 2 - pulled.core)), subtract(point.core, pulled)

    def hessian(point: Tucker, direction: Tucker) -> Tucker:
        return subtract(direction.core, sums.pull_back(point, direction))

    def subtract(core: Array, pulled: Tucker) -> Tucker:
        return Tucker(core - pulled.core, [-factor for factor in pulled.factors])

    return Problem(gradient, hessian=hessian)


def _leading_factors(sums: ArraySums, rank: int | Sequence[int]) -> list[Array]:
    return [leading_vectors(sums, mode, count) for mode, count in enumerate(check_rank(rank, sums.shape))]


def _sweeps(sums: ArraySums, factors: list[Array]) -> Iterator[tuple[Tucker, float]]:
    while True:
        for mode, factor in enumerate(factors):
            partly = sums.project([*factors[:mode], None, *factors[mode + 1 :]])
            factors[mode] = left_singular(unfold(partly, mode))[0][:, : factor.shape[1]]
        core = mode_product(partly, factors[-1].T, len(factors) - 1)
        yield Tucker(core, factors), 1 - float(np.linalg.norm(core) / (sums.norm or 1.0)) ** 2
