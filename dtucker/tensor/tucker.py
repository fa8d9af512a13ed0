"""A tensor held as a small core and one factor matrix per mode."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dtucker.errors import import_extra
from dtucker.tensor.checks import check_factors, check_fits_memory, check_positions, foreign_parts, real_array
from dtucker.tensor.products import Array, multi_mode_product, unfold

# Numbers in the work array of `Tucker.at`: 8 MB, whatever the rank.
_BLOCK = 2**20


@dataclass(frozen=True, eq=False, repr=False)
class Tucker:
    """The tensor ``core ×₁ factors[0] ×₂ factors[1] …``, in TensorLy's and pyttb's layout.

    Parameters
    ----------
    core : array
        The core. Its shape is the rank.
    factors : sequence of matrices
        One per mode, of shape ``(shape[mode], rank[mode])``. They need not be orthonormal.

    References
    ----------
    Tucker (1966). Some mathematical notes on three-mode factor analysis.

    Kolda and Bader (2009). Tensor decompositions and applications.

    Examples
    --------
    >>> import numpy as np
    >>> from dtucker import Tucker
    >>> tensor = Tucker([[2.0]], [np.array([[1.0], [2.0]]), np.array([[1.0], [0.0], [3.0]])])
    >>> tensor
    Tucker(shape=(2, 3), rank=(1, 1))
    >>> tensor.to_dense()
    array([[ 2.,  0.,  6.],
           [ 4.,  0., 12.]])
    >>> tensor.at([[1, 2]])
    array([12.])
    """

    core: Array
    factors: Sequence[Array]

    def __post_init__(self) -> None:
        core = real_array(self.core, "The core")
        object.__setattr__(self, "core", core)
        object.__setattr__(self, "factors", check_factors(self.factors, core.shape, "the core"))

    def __repr__(self) -> str:
        return f"Tucker(shape={self.shape}, rank={self.rank})"

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each mode."""
        return tuple(len(factor) for factor in self.factors)

    @property
    def rank(self) -> tuple[int, ...]:
        """The shape of the core."""
        return self.core.shape

    def orthonormalized(self) -> "Tucker":
        """Make the factors orthonormal, by QR decompositions.

        Returns
        -------
        Tucker
            The same tensor, with another core and other factors.
        """
        bases, triangles = zip(*(np.linalg.qr(factor) for factor in self.factors), strict=True)
        return Tucker(multi_mode_product(self.core, triangles), bases)

    def norm(self) -> float:
        """Compute the norm without forming the tensor.

        Returns
        -------
        float
            The Frobenius norm.
        """
        triangles = [np.asarray(np.linalg.qr(factor, mode="r")) for factor in self.factors]
        return float(np.linalg.norm(multi_mode_product(self.core, triangles)))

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
        values = np.zeros(len(positions))
        if not self.core.size:
            return values
        core = unfold(self.core, 0)
        step = max(1, _BLOCK // core.shape[1])
        for start in range(0, len(positions), step):
            block = positions[start : start + step].T
            partial = self.factors[0][block[0]] @ core
            for factor, index in zip(self.factors[1:], block[1:], strict=True):
                partial = factor[index][:, None, :] @ partial.reshape(len(index), factor.shape[1], -1)
            values[start : start + step] = partial.ravel()
        return values

    def to_dense(self) -> Array:
        """Form the full array. One that is larger than the free memory is refused.

        Returns
        -------
        ndarray
            All values of the tensor.
        """
        check_fits_memory(self.shape)
        return multi_mode_product(self.core, self.factors)

    @classmethod
    def from_tensorly(cls, tensor: Any) -> "Tucker":
        """Convert from TensorLy.

        Parameters
        ----------
        tensor : tensorly.tucker_tensor.TuckerTensor
            The tensor to convert.

        Returns
        -------
        Tucker
            The same tensor.
        """
        return cls(*foreign_parts(tensor, "a TensorLy TuckerTensor", "core", "factors"))

    def to_tensorly(self) -> Any:
        """Convert to TensorLy. This needs the extra ``tensorly``.

        Returns
        -------
        tensorly.tucker_tensor.TuckerTensor
            The same tensor, in TensorLy's current back end.
        """
        tensorly = import_extra("tensorly", "tensorly", "Conversion to TensorLy")
        factors = [tensorly.tensor(factor) for factor in self.factors]
        return tensorly.tucker_tensor.TuckerTensor((tensorly.tensor(self.core), factors))

    @classmethod
    def from_pyttb(cls, tensor: Any) -> "Tucker":
        """Convert from pyttb.

        Parameters
        ----------
        tensor : pyttb.ttensor
            The tensor to convert.

        Returns
        -------
        Tucker
            The same tensor.
        """
        core, factors = foreign_parts(tensor, "a pyttb.ttensor", "core", "factor_matrices")
        return cls(core.double(), factors)

    def to_pyttb(self) -> Any:
        """Convert to pyttb. This needs the extra ``pyttb``.

        Returns
        -------
        pyttb.ttensor
            The same tensor.
        """
        pyttb = import_extra("pyttb", "pyttb", "Conversion to pyttb")
        return pyttb.ttensor(pyttb.tensor(self.core), list(self.factors))
