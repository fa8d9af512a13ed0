"""A tensor held as a small core and one factor matrix per mode."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dtucker.tensor.products import Array, multi_mode_product


@dataclass(frozen=True, eq=False)
class Tucker:
    """The tensor ``core ×₁ factors[0] ×₂ factors[1] …``, in TensorLy's and pyttb's layout."""

    core: Array
    factors: Sequence[Array]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(factor) for factor in self.factors)

    @property
    def rank(self) -> tuple[int, ...]:
        return self.core.shape

    def orthonormalized(self) -> "Tucker":
        """The same tensor with orthonormal factors."""
        bases, triangles = zip(*(np.linalg.qr(factor) for factor in self.factors), strict=True)
        return Tucker(multi_mode_product(self.core, triangles), list(bases))

    def to_dense(self) -> Array:
        return multi_mode_product(self.core, self.factors)
