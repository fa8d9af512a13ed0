"""Tensors of one rank as a submanifold of all tensors, with the Frobenius metric (Heidel and Schulz)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgeqrf, dormqr

from dtucker.errors import DTuckerError
from dtucker.geometry.matrices import polar_factor, symmetric_part
from dtucker.geometry.metrics import FactorMetric
from dtucker.geometry.rotations import sum_of_mode_products
from dtucker.geometry.space import Geometry, Operator, TangentSpace, core_spectra, join, split
from dtucker.tensor.products import Array, contract, mode_product, multi_mode_product, unfold
from dtucker.tensor.tucker import Tucker


@dataclass(frozen=True, kw_only=True)
class Embedded(Geometry):
    """Tensors of one rank as a submanifold of all tensors, with the Frobenius metric.

    Parameters
    ----------
    retraction : {"hosvd", "polar"}
        "hosvd" truncates the sum of point and step, and is of second order. "polar" is cheaper.
    transport : {"isometric", "projection"}
        "isometric" keeps inner products, which L-BFGS relies on, and is cheaper.

    References
    ----------
    Kressner, Steinlechner and Vandereycken (2014). Low-rank tensor completion by Riemannian optimization.

    Heidel and Schulz (2018). A Riemannian trust-region method for low-rank tensor completion.

    Examples
    --------
    >>> import numpy as np
    >>> from dtucker import Tucker, geometry
    >>> space = geometry.Embedded().at(Tucker(np.eye(2), [np.eye(5, 2), np.eye(4, 2)]))
    >>> vector = space.random(seed=0)
    >>> space.dimension, space.to_coordinates(vector).shape
    (14, (14,))
    >>> space.retract(0.1 * vector)
    Tucker(shape=(5, 4), rank=(2, 2))
    """

    retraction: str = "hosvd"
    transport: str = "isometric"

    def __post_init__(self) -> None:
        if self.retraction not in ("hosvd", "polar"):
            raise DTuckerError(f"The retraction must be 'hosvd' or 'polar', not {self.retraction!r}.")
        if self.transport not in ("isometric", "projection"):
            raise DTuckerError(f"The transport must be 'isometric' or 'projection', not {self.transport!r}.")

    def at(self, point: Tucker) -> "EmbeddedSpace":
        """Make the tangent space at a point.

        Parameters
        ----------
        point : Tucker
            The base point, with orthonormal factors.

        Returns
        -------
        TangentSpace
            It has two more methods. ``to_coordinates(vector)`` gives a tangent vector's ``dimension`` coordinates in an
            orthonormal basis of the space, and ``from_coordinates(coordinates)`` gives the vector back.
        """
        return EmbeddedSpace(point, self)


def _tangent_tensor(point: Tucker, direction: Tucker, weight: float) -> Tucker:
    """``weight * point`` plus the tensor that the direction stands for, at twice the rank."""
    leading = tuple(slice(size) for size in point.rank)
    core = np.zeros([2 * size for size in point.rank])
    core[leading] = weight * point.core + direction.core
    factors = []
    for mode, (factor, change) in enumerate(zip(point.factors, direction.factors, strict=True)):
        # Columns of similar length keep the factor well conditioned, however short the step.
        length = np.linalg.norm(change) or 1.0
        core[(*leading[:mode], slice(point.rank[mode], None), *leading[mode + 1 :])] = length * point.core
        factors.append(np.hstack([factor, change / length]))
    return Tucker(core, factors)


class EmbeddedSpace(TangentSpace):
    """Tangents with any core block, and with factor blocks that are orthogonal to their factors."""

    def __init__(self, point: Tucker, geometry: Embedded) -> None:
        super().__init__(point, list(map(FactorMetric, point.factors, core_spectra(point.core))))
        self._geometry = geometry

    def project(self, vector: Array) -> Array:
        core, blocks = split(vector, self.point)
        return join(core, self._orthogonal(blocks))

    def lift(self, partials: Tucker) -> Array:
        return join(partials.core, self._orthogonal(self._scaled(partials.factors, -0.5)))

    def hessian(self, partials: Tucker, product: Callable[[Tucker], Tucker]) -> Operator:
        core = self.point.core
        gradients = self.direction(self.lift(partials)).factors
        # Zero for a cost of the tensor alone, but not for one that assumes orthonormal factors.
        multipliers = [
            symmetric_part(factor.T @ partials.factors[mode] - contract(partials.core, core, mode))
            for mode, factor in enumerate(self.point.factors)
        ]

        def apply(vector: Array) -> Array:
            direction = self.direction(vector)
            second = product(direction)
            pairs = list(zip(direction.factors, gradients, strict=True))
            blocks = [
                second.factors[mode] - gradient @ contract(core, direction.core, mode) - change @ multipliers[mode]
                for mode, (change, gradient) in enumerate(pairs)
            ]
            weingarten = sum_of_mode_products(core, [change.T @ gradient for change, gradient in pairs])
            return self.lift(Tucker(second.core - weingarten, blocks))

        return apply

    def retract(self, vector: Array) -> Tucker:
        if self._geometry.retraction == "polar":
            return super().retract(vector)
        total = _tangent_tensor(self.point, self.direction(vector), 1.0)
        bases = [polar_factor(factor) for factor in total.factors]
        triangles = [basis.T @ factor for basis, factor in zip(bases, total.factors, strict=True)]
        core = multi_mode_product(total.core, triangles)
        kept = []
        for mode, size in enumerate(self.point.rank):
            leading = np.linalg.svd(unfold(core, mode), full_matrices=False)[0][:, :size]
            # The SVD's basis is arbitrary. The one nearest to the old factor keeps transports continuous.
            kept.append(leading @ polar_factor(leading.T @ triangles[mode][:, :size]))
        return Tucker(multi_mode_product(core, [part.T for part in kept]), list(map(np.matmul, bases, kept)))

    def transport_from(self, source: TangentSpace) -> Operator:
        if self._geometry.transport == "projection":
            return lambda vector: self._nearest(_tangent_tensor(source.point, source.direction(vector), 0.0))
        # The smallest rotation that takes the old factor to the new one, applied to its orthogonal complement.
        rotations = [
            (old + new) @ np.linalg.inv(np.eye(new.shape[1]) + new.T @ old)
            for old, new in zip(source.point.factors, self.point.factors, strict=True)
        ]

        def rotate(vector: Array) -> Array:
            vector = vector.copy()
            for block, rotation, new in zip(split(vector, self.point)[1], rotations, self.point.factors, strict=True):
                block -= rotation @ (new.T @ block)
            return vector

        return rotate

    def to_coordinates(self, vector: Array) -> Array:
        """Express a tangent vector in an orthonormal basis of this space.

        Parameters
        ----------
        vector : ndarray
            A tangent vector.

        Returns
        -------
        ndarray of shape (dimension,)
            Its coordinates.
        """
        core, blocks = split(vector, self.point)
        return join(core, [self._reflect(mode, block, "T")[block.shape[1] :] for mode, block in enumerate(blocks)])

    def from_coordinates(self, coordinates: Array) -> Array:
        """Make a tangent vector from its coordinates.

        Parameters
        ----------
        coordinates : ndarray of shape (dimension,)
            As `to_coordinates` gives them.

        Returns
        -------
        ndarray
            The tangent vector.
        """
        start, blocks = self.point.core.size, []
        for mode, (rows, size) in enumerate(zip(self.point.shape, self.point.rank, strict=True)):
            block, end = np.zeros((rows, size)), start + (rows - size) * size
            block[size:] = coordinates[start:end].reshape(rows - size, size)
            blocks.append(self._reflect(mode, block, "N"))
            start = end
        return join(coordinates[: self.point.core.size], blocks)

    def __dtucker_acceleration__(self, vector: Array, other: Array) -> float:
        if self._geometry.retraction == "hosvd":
            return 0.0
        core, total = self.point.core, 0.0
        direction, against = self.direction(vector), self.direction(other)
        for mode, (change, second) in enumerate(zip(direction.factors, against.factors, strict=True)):
            total += 2 * np.vdot(change.T @ second, contract(direction.core, core, mode))
            total -= np.vdot(change.T @ change, contract(against.core, core, mode))
        return float(total)

    def _reflect(self, mode: int, block: Array, transpose: str) -> Array:
        return dormqr("L", transpose, *self._reflectors[mode], block, 64 * block.shape[1])[0]

    @cached_property
    def _reflectors(self) -> list[tuple[Array, Array]]:
        """The Householder reflectors that make each factor triangular, in LAPACK's packed form."""
        return [dgeqrf(factor)[:2] for factor in self.point.factors]

    def _orthogonal(self, blocks: list[Array]) -> list[Array]:
        return [block - factor @ (factor.T @ block) for factor, block in zip(self.point.factors, blocks, strict=True)]

    def _nearest(self, tensor: Tucker) -> Array:
        """The orthogonal projection of a tensor onto this space."""
        overlaps = [own.T @ other for own, other in zip(self.point.factors, tensor.factors, strict=True)]
        partly = [multi_mode_product(tensor.core, overlaps, skip=mode) for mode in range(len(overlaps))]
        blocks = [tensor.factors[mode] @ contract(part, self.point.core, mode) for mode, part in enumerate(partly)]
        return self.lift(Tucker(mode_product(partly[0], overlaps[0], 0), blocks))
