"""A tensor held as a weighted sum of outer products."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dtucker.errors import DTuckerError, import_extra
from dtucker.tensor.checks import check_factors, check_fits_memory, check_positions, foreign_parts, real_array
from dtucker.tensor.products import Array, khatri_rao

# Numbers in a work array: 8 MB, whatever the rank.
_BLOCK = 2**20


@dataclass(frozen=True, eq=False, repr=False)
class CP:
    """The tensor ``Σₖ weights[k] · factors[0][:, k] ⊗ factors[1][:, k] …``, as in TensorLy and pyttb.

    Parameters
    ----------
    weights : array of shape (rank,)
        The weight of each term.
    factors : sequence of matrices
        One per mode, of shape ``(shape[mode], rank)``. Their columns need not have unit length.

    References
    ----------
    Kolda and Bader (2009). Tensor decompositions and applications.

    Examples
    --------
    >>> import numpy as np
    >>> from dtucker import CP
    >>> tensor = CP([3.0, 4.0], [np.eye(2), np.eye(2), np.eye(2)])
    >>> tensor
    CP(shape=(2, 2, 2), rank=2)
    >>> tensor.norm(), tensor.at([[1, 1, 1]])
    (5.0, array([4.]))
    """

    weights: Array
    factors: Sequence[Array]

    def __post_init__(self) -> None:
        weights = real_array(self.weights, "The weights")
        if weights.ndim != 1:
            raise DTuckerError(f"The weights have shape {weights.shape}. Give one number per term.")
        columns = [len(weights)] * len(self.factors)
        object.__setattr__(self, "weights", weights)
        object.__setattr__(self, "factors", check_factors(self.factors, columns, "the weights"))

    def __repr__(self) -> str:
        return f"CP(shape={self.shape}, rank={self.rank})"

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each mode."""
        return tuple(len(factor) for factor in self.factors)

    @property
    def rank(self) -> int:
        """The number of terms."""
        return len(self.weights)

    def norm(self) -> float:
        """Compute the norm without forming the tensor. Where terms cancel, half the digits are lost.

        Returns
        -------
        float
            The Frobenius norm.
        """
        gram = math.prod(factor.T @ factor for factor in self.factors)
        return math.sqrt(max(float(np.dot(self.weights, gram) @ self.weights), 0.0))

    def at(self, coords: ArrayLike) -> Array:
        """Compute the values at some positions, without forming the tensor.

        Parameters
        ----------
        coords : array of int, shape (count, order)
            Positions, from 0.

        Returns
        -------
        ndarray of shape (count,)
            The value at each position.
        """
        positions = check_positions(coords, self.shape)
        values = np.empty(len(positions))
        step = max(1, _BLOCK // max(self.rank, 1))
        for start in range(0, len(positions), step):
            block = positions[start : start + step].T
            rows = math.prod(factor[index] for factor, index in zip(self.factors, block, strict=True))
            values[start : start + step] = np.dot(rows, self.weights)
        return values

    def to_dense(self) -> Array:
        """Form the full array. One that is larger than the free memory is refused.

        Returns
        -------
        ndarray
            All values of the tensor.
        """
        check_fits_memory(self.shape)
        *leading, last = self.factors
        dense = np.empty((math.prod(self.shape[:-1]), len(last)))
        step = max(1, _BLOCK // max(self.rank, 1))
        # A Khatri-Rao product over all leading modes would be rank / len(last) times the result's size.
        if len(dense) <= step:
            return (khatri_rao([self.weights[None, :], *leading]) @ last.T).reshape(self.shape)
        dense = dense.reshape(self.shape)
        for position, row in enumerate(self.factors[0]):
            dense[position] = CP(self.weights * row, self.factors[1:]).to_dense()
        return dense

    @classmethod
    def from_tensorly(cls, tensor: Any) -> "CP":
        """Convert from TensorLy.

        Parameters
        ----------
        tensor : tensorly.cp_tensor.CPTensor
            The tensor to convert.

        Returns
        -------
        CP
            The same tensor.
        """
        weights, factors = foreign_parts(tensor, "a TensorLy CPTensor", "weights", "factors")
        return cls(np.ones(factors[0].shape[1]) if weights is None else weights, factors)

    def to_tensorly(self) -> Any:
        """Convert to TensorLy. This needs the extra ``tensorly``.

        Returns
        -------
        tensorly.cp_tensor.CPTensor
            The same tensor, in TensorLy's current back end.
        """
        tensorly = import_extra("tensorly", "tensorly", "Conversion to TensorLy")
        factors = [tensorly.tensor(factor) for factor in self.factors]
        return tensorly.cp_tensor.CPTensor((tensorly.tensor(self.weights), factors))

    @classmethod
    def from_pyttb(cls, tensor: Any) -> "CP":
        """Convert from pyttb.

        Parameters
        ----------
        tensor : pyttb.ktensor
            The tensor to convert.

        Returns
        -------
        CP
            The same tensor.
        """
        return cls(*foreign_parts(tensor, "a pyttb.ktensor", "weights", "factor_matrices"))

    def to_pyttb(self) -> Any:
        """Convert to pyttb. This needs the extra ``pyttb``.

        Returns
        -------
        pyttb.ktensor
            The same tensor.
        """
        pyttb = import_extra("pyttb", "pyttb", "Conversion to pyttb")
        return pyttb.ktensor(list(self.factors), self.weights)
