"""Cores and orthonormal factors, up to a rotation in each mode (Kasai and Mishra; Zhou et al.)."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from dtucker.errors import DTuckerError
from dtucker.geometry.features import FeatureSpan
from dtucker.geometry.matrices import Spectrum, symmetric_part
from dtucker.geometry.metrics import FactorMetric, SideMetric
from dtucker.geometry.rotations import RotationSystem, sum_of_mode_products
from dtucker.geometry.space import Geometry, Operator, TangentSpace, core_spectra, join, split
from dtucker.tensor.products import Array, contract
from dtucker.tensor.tucker import Tucker


class Quotient(Geometry):
    """Cores and orthonormal factors up to a rotation in each mode, with polar retraction and transport by projection.

    Parameters
    ----------
    metric : {"scaled", "euclidean"}
        "scaled" weighs a factor's change by the core, which suits least squares. "euclidean" is a baseline.
    features : dict, optional
        ``{mode: (matrix, stiffness)}``. Adds to the scaled metric `stiffness` times the squared part of a
        factor's change that the matrix's columns cannot explain. Rows with NaN are left free.

    References
    ----------
    Kasai and Mishra (2016). Low-rank tensor completion: a Riemannian manifold preconditioning approach.

    Zhou et al. (2017). Riemannian tensor completion with side information.

    Examples
    --------
    >>> import numpy as np
    >>> from dtucker import Tucker, geometry
    >>> space = geometry.Quotient().at(Tucker(np.eye(2), [np.eye(5, 2), np.eye(4, 2)]))
    >>> vector = space.random(seed=0)
    >>> np.allclose(space.project(vector), vector)
    True
    """

    def __init__(
        self, *, metric: str = "scaled", features: Mapping[int, tuple[Array | FeatureSpan, float]] | None = None
    ) -> None:
        if metric not in ("scaled", "euclidean"):
            raise DTuckerError(f"The metric must be 'scaled' or 'euclidean', not {metric!r}.")
        features = features or {}
        if features and metric == "euclidean":
            raise DTuckerError("Features extend the scaled metric; leave them out, or use metric='scaled'.")
        if not all(0 <= stiffness < np.inf for _, stiffness in features.values()):
            raise DTuckerError("The stiffness of features must be a finite number, zero or more.")
        self._is_scaled = metric == "scaled"
        self._sides = {
            mode: (given if isinstance(given, FeatureSpan) else FeatureSpan(given), stiffness)
            for mode, (given, stiffness) in features.items()
        }

    def at(self, point: Tucker) -> "QuotientSpace":
        if self._is_scaled:
            weights = core_spectra(point.core)
        else:
            weights = [Spectrum(np.ones(size), np.eye(size)) for size in point.rank]
        metrics = list(map(FactorMetric, point.factors, weights))
        for mode, (span, stiffness) in self._sides.items():
            if mode not in range(len(metrics)) or len(span.basis) != point.shape[mode]:
                raise DTuckerError(
                    f"The features of mode {mode!r} have {len(span.basis)} rows, which does not fit a tensor "
                    f"of shape {point.shape}. Give one row for each position of the mode."
                )
            metrics[mode] = SideMetric(point.factors[mode], weights[mode], span, stiffness)
        return QuotientSpace(point, metrics, self._is_scaled)


class QuotientSpace(TangentSpace):
    """The horizontal space: changes that keep the factors orthonormal and are orthogonal to rotations."""

    def __init__(self, point: Tucker, metrics: list[FactorMetric], scaled: bool) -> None:
        super().__init__(point, metrics)
        self._metric_follows_core = scaled

    def project(self, vector: Array) -> Array:
        core, blocks = split(vector, self.point)
        return self._horizontal(core, self._tangent(blocks))

    def lift(self, partials: Tucker) -> Array:
        # A cost is invariant under rotations, so its gradient is horizontal already.
        return join(partials.core, self._tangent(self._scaled(partials.factors, -0.5)))

    def hessian(self, partials: Tucker, product: Callable[[Tucker], Tucker]) -> Operator:
        core = self.point.core
        gradient = self.direction(self.lift(partials))
        multipliers = [
            metric.multiplier(metric.gather(partial, -1))
            for metric, partial in zip(self._metrics, partials.factors, strict=True)
        ]

        def apply(vector: Array) -> Array:
            direction = self.direction(vector)
            second = product(direction)
            blocks, cross_terms = [], []
            for mode, (change, grad) in enumerate(zip(direction.factors, gradient.factors, strict=True)):
                block = second.factors[mode] - change @ multipliers[mode]
                if self._metric_follows_core:
                    block += change @ symmetric_part(contract(gradient.core, core, mode))
                    block -= grad @ symmetric_part(contract(direction.core, core, mode))
                    cross_terms.append(symmetric_part(change.T @ grad))
                blocks.append(block)
            core_part = second.core - sum_of_mode_products(core, cross_terms)
            return self._horizontal(core_part, self._tangent(self._scaled(blocks, -0.5)))

        return apply

    def transport_from(self, source: TangentSpace) -> Operator:
        return lambda vector: self.vector(source.direction(vector))

    def __dtucker_acceleration__(self, vector: Array, other: Array) -> float:
        core, total = self.point.core, 0.0
        direction, against = self.direction(vector), self.direction(other)
        for mode, (change, second) in enumerate(zip(direction.factors, against.factors, strict=True)):
            square = change.T @ change
            total -= np.vdot(square, self._metrics[mode].gather(second, 1))
            if self._metric_follows_core:
                total += 2 * np.vdot(change.T @ second, symmetric_part(contract(direction.core, core, mode)))
                total -= np.vdot(square, contract(against.core, core, mode))
        return float(total)

    def _tangent(self, blocks: list[Array]) -> list[Array]:
        """Project each block onto the tangent space of the Stiefel manifold, in the factor's metric."""
        return [
            block - metric.spread(metric.multiplier(metric.gather(block, -0.5)), -0.5)
            for metric, block in zip(self._metrics, blocks, strict=True)
        ]

    def _horizontal(self, core: Array, blocks: list[Array]) -> Array:
        """Project onto the horizontal space: remove the rotations, which do not change the tensor."""
        pairs = list(zip(self._metrics, blocks, strict=True))
        skews = self._rotations.solve(
            [metric.gather(block, 0.5) - contract(core, self.point.core, i) for i, (metric, block) in enumerate(pairs)]
        )
        kept = [block - metric.spread(skew, 0.5) for (metric, block), skew in zip(pairs, skews, strict=True)]
        return join(core + sum_of_mode_products(self.point.core, skews), kept)

    @cached_property
    def _rotations(self) -> RotationSystem:
        return RotationSystem(self.point.core, [metric.rotation_weight() for metric in self._metrics])
