"""The CP decomposition of a full array by alternating least squares."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg

from dtucker.decomposition.subspaces import leading_vectors
from dtucker.decomposition.sums import ArraySums
from dtucker.decomposition.sweeps import check_stopping, sweep_until_converged
from dtucker.engine import OptionalClient
from dtucker.errors import DTuckerError
from dtucker.tensor.checks import check_fits_memory
from dtucker.tensor.cp import CP
from dtucker.tensor.products import Array


def cp_als(
    array: Any,
    rank: int,
    *,
    tol: float = 1e-8,
    max_iterations: int = 1000,
    seed: int = 0,
    client: OptionalClient = None,
) -> CP:
    """A sum of `rank` outer products, by alternating least squares from each mode's singular vectors.

    Parameters
    ----------
    array : NumPy, Dask, Zarr or xarray array, or the path of a Zarr array
        The full tensor, with no gaps. A Dask or Zarr array is read block by block.
    rank : int
        The number of terms. It may exceed the size of a mode.
    tol : float
        Stop when a sweep lowers the relative error by less than this. With 0, take every sweep.
    max_iterations : int
        The most sweeps. Reaching it before `tol` gives a warning.
    seed : int
        For the starting columns of modes that are shorter than `rank`.
    client : distributed.Client, optional
        The workers that hold the array's blocks. By default the current client, or else threads.

    Returns
    -------
    CP
        With terms in order of falling weight, and columns of unit length.

    References
    ----------
    Kolda and Bader (2009). Tensor decompositions and applications.

    Examples
    --------
    >>> import numpy as np
    >>> from dtucker import decomposition
    >>> array = np.fromfunction(lambda i, j, k: 1 / (1 + i + j + k), (10, 9, 8))
    >>> decomposition.cp_als(array, 2, tol=1e-5)
    CP(shape=(10, 9, 8), rank=2)
    """
    if not isinstance(rank, int | np.integer) or rank < 1:
        raise DTuckerError(f"The rank of a CP decomposition is one positive whole number, not {rank!r}.")
    check_stopping(tol, max_iterations)
    random = np.random.default_rng(seed)
    with ArraySums(array, client) as sums:
        check_fits_memory([max(rank, *sums.shape), rank])
        factors = [random.normal(size=(size, rank)) / math.sqrt(size) for size in sums.shape]
        # The first sweep solves for mode 0 before it reads it.
        for mode, size in list(enumerate(sums.shape))[1:]:
            factors[mode][:, :size] = leading_vectors(sums, mode, min(rank, size))
        tensor = sweep_until_converged(_sweeps(sums, factors), tol, max_iterations)
    order = np.argsort(-tensor.weights, kind="stable")
    return CP(tensor.weights[order], [factor[:, order] for factor in tensor.factors])


def _sweeps(sums: ArraySums, factors: list[Array]) -> Iterator[tuple[CP, float]]:
    while True:
        for mode in range(len(factors)):
            gram = math.prod(factor.T @ factor for factor in factors[:mode] + factors[mode + 1 :])
            target = sums.mttkrp(factors, mode)
            solution = target @ linalg.pinvh(gram)
            weights = np.linalg.norm(solution, axis=0)
            factors[mode] = solution / np.where(weights > 0, weights, 1.0)
        # After a least-squares solve, the tensor's squared norm equals its inner product with the array.
        yield CP(weights, factors), 1 - float(np.vdot(solution, target)) / (sums.norm**2 or 1.0)
