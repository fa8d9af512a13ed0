"""Conversions between the CP and Tucker formats that never form the full tensor."""

import math
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np

from dtucker.errors import DTuckerError
from dtucker.tensor.cp import CP
from dtucker.tensor.products import Array, unfold
from dtucker.tensor.ranks import check_rank, feasible_rank
from dtucker.tensor.rounding import kept_count, left_singular, reduced_svd, thin_qr, truncate
from dtucker.tensor.tucker import Tucker

_ROUNDING = 1e-14


def cp_to_tucker(
    tensor: CP, rank: int | Sequence[int] | None = None, *, tol: float | None = None, sweeps: int = 2
) -> Tucker:
    """Convert a CP tensor to the Tucker format by the reduced HOSVD, which needs only the SVDs of the factors.

    Parameters
    ----------
    tensor : CP
        The tensor to convert. It is never formed in full.
    rank : int or sequence of int, optional
        The rank of the result. It is lower where the tensor has too few terms to fill it.
    tol : float, optional
        In place of `rank`, a bound on the relative error. With neither, the result is exact up to rounding.
    sweeps : int
        Sweeps of alternating least squares that refine a result of given `rank`.

    Returns
    -------
    Tucker
        With orthonormal factors.

    Examples
    --------
    >>> import numpy as np
    >>> from dtucker import CP, decomposition
    >>> decomposition.cp_to_tucker(CP([3.0, 4.0], [np.eye(5, 2)] * 3))
    Tucker(shape=(5, 5, 5), rank=(2, 2, 2))
    """
    _check(tensor, CP, tol)
    if rank is not None and tol is not None:
        raise DTuckerError("Give either rank or tol: each of them settles the other.")
    if not isinstance(sweeps, Integral) or sweeps < 0:
        raise DTuckerError(f"sweeps must be a whole number, 0 or more, not {sweeps!r}.")
    if not tensor.rank:
        tensor = CP(np.zeros(1), [np.zeros((size, 1)) for size in tensor.shape])
    if rank is not None:
        return _of_rank(tensor, check_rank(rank, tensor.shape), sweeps)
    # If terms cancel, the factors' singular values do not bound the error well, so truncate the exact core instead.
    exact = _exact(tensor)
    return truncate(exact, max(tol or 0.0, _ROUNDING) * float(np.linalg.norm(exact.core)))


def tucker_to_cp(tensor: Tucker, *, tol: float | None = None) -> CP:
    """Convert a Tucker tensor to the CP format, by an SVD of every slice of the core along its two longest modes.

    The number of terms is at most the core's size over its longest side. It is not the least possible.

    Parameters
    ----------
    tensor : Tucker
        The tensor to convert. It is never formed in full.
    tol : float, optional
        A bound on the relative error. Without it, the result is exact up to rounding.

    Returns
    -------
    CP
        With orthogonal terms in order of falling weight, and columns of unit length.

    Examples
    --------
    >>> import numpy as np
    >>> from dtucker import Tucker, decomposition
    >>> decomposition.tucker_to_cp(Tucker(np.diag([3.0, 4.0]), [np.eye(5, 2)] * 2)).weights
    array([4., 3.])
    """
    _check(tensor, Tucker, tol)
    tensor = tensor.orthonormalized()
    if len(tensor.shape) == 1:
        tensor = truncate(tensor, 0.0)
        return CP(tensor.core, tensor.factors)
    modes = np.argsort(tensor.rank, kind="stable")
    left, values, right = np.linalg.svd(tensor.core.transpose(modes), full_matrices=False)
    order = np.argsort(-values, axis=None, kind="stable")
    weights = values.ravel()[order]
    count = kept_count(weights, max(tol or 0.0, _ROUNDING) * float(np.linalg.norm(weights)))
    terms = np.unravel_index(order[:count], values.shape)
    columns = [tensor.factors[mode][:, index] for mode, index in zip(modes[:-2], terms[:-1], strict=True)]
    columns.append(tensor.factors[modes[-2]] @ left.swapaxes(-1, -2)[terms].T)
    columns.append(tensor.factors[modes[-1]] @ right[terms].T)
    return CP(weights[:count], [columns[position] for position in np.argsort(modes)])


def _check(tensor: CP | Tucker, kind: type, tol: float | None) -> None:
    if not isinstance(tensor, kind):
        raise DTuckerError(f"Expected a dtucker.{kind.__name__}, not {type(tensor).__name__}.")
    numbers = tensor.weights if isinstance(tensor, CP) else tensor.core
    if not all(np.isfinite(array).all() for array in (numbers, *tensor.factors)):
        raise DTuckerError("The tensor holds NaN or infinity. Replace those values with finite ones.")
    if tol is not None and not (isinstance(tol, Real) and 0 <= tol < 1):
        raise DTuckerError(f"tol is a relative error, at least 0 and below 1, not {tol!r}.")


def _side_vectors(tensor: CP) -> list[tuple[Array, Array]]:
    """The left singular vectors and values of each factor, with each column scaled to its term's norm."""
    lengths = [np.linalg.norm(factor, axis=0) for factor in tensor.factors]
    return [
        left_singular(factor * tensor.weights * math.prod(lengths[:mode] + lengths[mode + 1 :]))
        for mode, factor in enumerate(tensor.factors)
    ]


def _projected(tensor: CP, bases: Sequence[Array]) -> Tucker:
    small = [basis.T @ factor for basis, factor in zip(bases, tensor.factors, strict=True)]
    return Tucker(CP(tensor.weights, small).to_dense(), bases)


def _exact(tensor: CP) -> Tucker:
    if len(tensor.shape) == 2:
        return reduced_svd(tensor.factors[0] * tensor.weights, tensor.factors[1], 0.0)
    sides = _side_vectors(tensor)
    bases = [vectors[:, : kept_count(values, 1e-15 * values[0])] for vectors, values in sides]
    return _projected(tensor, bases)


def _of_rank(tensor: CP, rank: tuple[int, ...], sweeps: int) -> Tucker:
    rank = feasible_rank([min(count, tensor.rank) for count in rank], tensor.shape)
    bases = [vectors[:, :count] for (vectors, _), count in zip(_side_vectors(tensor), rank, strict=True)]
    spans = [thin_qr(factor)[0] for factor in tensor.factors]
    for _ in range(sweeps):
        for mode, span in enumerate(spans):
            core = _projected(tensor, [*bases[:mode], span, *bases[mode + 1 :]]).core
            bases[mode] = span @ left_singular(unfold(core, mode))[0][:, : rank[mode]]
    return _projected(tensor, bases)
