"""The manifold of tensors of one Tucker rank, in two geometries."""

from dtucker.geometry.embedded import Embedded
from dtucker.geometry.quotient import Quotient
from dtucker.geometry.space import Geometry, TangentSpace

__all__ = ["Embedded", "Geometry", "Quotient", "TangentSpace"]
