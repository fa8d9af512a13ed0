"""The interface between solvers and geometries."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from dtucker.geometry.matrices import Spectrum, polar_factor
from dtucker.geometry.metrics import FactorMetric
from dtucker.tensor.products import Array, contract
from dtucker.tensor.ranks import dimension
from dtucker.tensor.tucker import Tucker

Operator = Callable[[Array], Array]


def core_spectra(core: Array) -> list[Spectrum]:
    """The Gram matrix of each unfolding of the core."""
    return [Spectrum.of(contract(core, core, mode)) for mode in range(core.ndim)]


def split(vector: Array, point: Tucker) -> tuple[Array, list[Array]]:
    """Views of a tangent vector's core block and factor blocks."""
    start, blocks = 0, []
    for part in (point.core, *point.factors):
        blocks.append(vector[start : start + part.size].reshape(part.shape))
        start += part.size
    return blocks[0], blocks[1:]


def join(core: Array, blocks: Sequence[Array]) -> Array:
    """The tangent vector with these blocks."""
    return np.concatenate([core, *blocks], axis=None)


class TangentSpace(ABC):
    """The directions in which one point can move, with the factorizations that they share.

    A tangent *vector* is a flat array whose factor blocks are multiplied by the square root of the metric,
    so that ``u @ v`` is the Riemannian inner product. A *direction* is the same tangent without that scaling: a
    `Tucker` that holds the derivatives of the core and of each factor. Costs take directions.

    Attributes
    ----------
    point : Tucker
        The base point. Its factors are orthonormal.
    """

    def __init__(self, point: Tucker, metrics: Sequence[FactorMetric]) -> None:
        self.point = point
        self._metrics = metrics

    @property
    def dimension(self) -> int:
        """The dimension of the manifold."""
        return dimension(self.point.shape, self.point.rank)

    def direction(self, vector: Array) -> Tucker:
        """Turn a tangent vector into a direction.

        Parameters
        ----------
        vector : ndarray
            A tangent vector.

        Returns
        -------
        Tucker
            The derivatives of the core and of each factor along the vector.
        """
        core, blocks = split(vector, self.point)
        return Tucker(core, self._scaled(blocks, -0.5))

    def vector(self, direction: Tucker) -> Array:
        """Turn a direction into a tangent vector.

        Parameters
        ----------
        direction : Tucker
            A change of the core and of each factor, laid out like the point.

        Returns
        -------
        ndarray
            The tangent vector nearest to the direction.
        """
        return self.project(join(direction.core, self._scaled(direction.factors, 0.5)))

    def random(self, seed: int | np.random.Generator = 0) -> Array:
        """Draw a tangent vector, uniformly from the unit sphere.

        Parameters
        ----------
        seed : int or numpy.random.Generator
            The source of the random numbers.

        Returns
        -------
        ndarray
            A tangent vector of length one.
        """
        size = self.point.core.size + sum(factor.size for factor in self.point.factors)
        vector = self.project(np.random.default_rng(seed).standard_normal(size))
        return vector / np.linalg.norm(vector)

    def retract(self, vector: Array) -> Tucker:
        """Take a step along a tangent vector, and return to the manifold.

        Parameters
        ----------
        vector : ndarray
            The step.

        Returns
        -------
        Tucker
            The point that is reached, with orthonormal factors.
        """
        step = self.direction(vector)
        moved = zip(self.point.factors, step.factors, strict=True)
        return Tucker(self.point.core + step.core, [polar_factor(factor + change) for factor, change in moved])

    @abstractmethod
    def project(self, vector: Array) -> Array:
        """Project orthogonally onto this space.

        Parameters
        ----------
        vector : ndarray
            Any flat array with as many numbers as the point's core and factors have.

        Returns
        -------
        ndarray
            The nearest tangent vector.
        """

    @abstractmethod
    def lift(self, partials: Tucker) -> Array:
        """Turn a cost's partial derivatives into its Riemannian gradient.

        Parameters
        ----------
        partials : Tucker
            The derivatives by the core and by each factor, at the point.

        Returns
        -------
        ndarray
            The gradient, as a tangent vector.
        """

    @abstractmethod
    def hessian(self, partials: Tucker, product: Callable[[Tucker], Tucker]) -> Operator:
        """Make a cost's Riemannian Hessian from its ordinary derivatives.

        Parameters
        ----------
        partials : Tucker
            The derivatives by the core and by each factor, at the point.
        product : callable
            ``product(direction)`` returns the derivative of the partials along a direction.

        Returns
        -------
        callable
            It multiplies a tangent vector by the Hessian.
        """

    @abstractmethod
    def transport_from(self, source: "TangentSpace") -> Operator:
        """Make the vector transport from another tangent space to this one.

        Parameters
        ----------
        source : TangentSpace
            The space at the point before a retraction.

        Returns
        -------
        callable
            It takes a tangent vector of `source`, and returns one of this space.
        """

    @abstractmethod
    def __dtucker_acceleration__(self, vector: Array, other: Array) -> float:
        """The inner product of `other` with the acceleration of the retraction's curve along `vector`.

        It is a hook for `check_hessian`, and not public.
        """

    def _scaled(self, blocks: Sequence[Array], exponent: float) -> list[Array]:
        return [metric.apply(block, exponent) for metric, block in zip(self._metrics, blocks, strict=True)]


class Geometry(ABC):
    """A metric, a retraction and a transport: the base class of `Embedded` and `Quotient`.

    Shape and rank come with the point.

    References
    ----------
    Absil, Mahony and Sepulchre (2008). Optimization Algorithms on Matrix Manifolds.
    """

    @abstractmethod
    def at(self, point: Tucker) -> TangentSpace:
        """Make the tangent space at a point.

        Parameters
        ----------
        point : Tucker
            The base point, with orthonormal factors.

        Returns
        -------
        TangentSpace
            The directions in which the point can move.
        """
