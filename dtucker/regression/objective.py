"""The cost of a regression. Workers see coefficients as one flat vector, and know nothing of their rank."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from dtucker.data.blocks import Block
from dtucker.engine import Parts, Rows
from dtucker.errors import DTuckerError
from dtucker.solvers import Problem
from dtucker.tensor.derivatives import pull_back, pull_back_tangent, push_forward
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

# 512 kB of samples stay in cache between their two products, which halves the traffic from memory.
_BATCH = 2**16


class Objective:
    """½ Σ (⟨W, sample⟩ - target)² + ½ ridge ‖W‖², with samples and targets centered if there is an intercept."""

    def __init__(self, parts: Parts, targets: Array, ridge: float, intercept: bool) -> None:
        self._parts, self._ridge = parts, ridge
        mean_sample = check_finite(parts.sum(_total)) / len(targets)
        self.mean_sample: Array = mean_sample if intercept else np.zeros_like(mean_sample)
        self.mean_target = float(targets.mean()) if intercept else 0.0
        self._targets = targets - self.mean_target
        self._latest: tuple[Tucker, float, Array] | None = None

    @property
    def problem(self) -> Problem:
        return Problem(
            self._gradient,
            hessian=self._hessian,
            gauss_newton=lambda point, direction: pull_back(self._normal_tangent(point, direction), point),
            data_norm=float(np.linalg.norm(self._targets)),
        )

    def dense_gradient(self, dense: Array) -> tuple[float, Array]:
        """The cost and its gradient at full coefficients."""
        return self._pass(dense, Rows(0, self._targets))

    def normal_product(self, dense: Array) -> Array:
        """The cost's Hessian with respect to full coefficients, applied to `dense`."""
        return self._pass(dense, None)[1]

    def rmse(self, dense: Array) -> float:
        squares, *_ = self._parts.sum(_residual_sums, dense, self.offset(dense), Rows(0, self._targets))
        return math.sqrt(squares / len(self._targets))

    def offset(self, dense: Array) -> float:
        return float(np.vdot(self.mean_sample, dense))

    def _pass(self, dense: Array, targets: Rows | None) -> tuple[float, Array]:
        squares, total, weighted = self._parts.sum(_residual_sums, dense, self.offset(dense), targets)
        cost = (squares + self._ridge * float(np.vdot(dense, dense))) / 2
        return cost, weighted - total * self.mean_sample + self._ridge * dense

    def _at(self, point: Tucker) -> tuple[float, Array]:
        """The cost and dense gradient at a point, cached because every Hessian product of a step needs them."""
        if self._latest is None or self._latest[0] is not point:
            self._latest = (point, *self.dense_gradient(point.to_dense()))
        return self._latest[1:]

    def _gradient(self, point: Tucker) -> tuple[float, Tucker]:
        cost, gradient = self._at(point)
        return cost, pull_back(gradient, point)

    def _hessian(self, point: Tucker, direction: Tucker) -> Tucker:
        return pull_back_tangent(self._at(point)[1], self._normal_tangent(point, direction), point, direction)

    def _normal_tangent(self, point: Tucker, direction: Tucker) -> Array:
        return self.normal_product(push_forward(point, direction))


def inner_products(blocks: Iterable[Block], dense: Array) -> Array:
    """⟨dense, sample⟩ for each sample."""
    return np.concatenate([samples @ dense.ravel() for _, samples in _batches(blocks)])


def check_finite(total: Array) -> Array:
    if not np.isfinite(total).all():
        raise DTuckerError(
            "The samples hold NaN, masked or infinite values. Fill the gaps first, with dtucker.complete."
        )
    return total


def _total(blocks: Iterable[Block]) -> Array:
    return np.asarray(sum(block.values().sum(axis=0) for block in blocks))


def _residual_sums(
    blocks: Iterable[Block], dense: Array, offset: float, targets: Rows | None
) -> tuple[float, float, Array]:
    """Σ ρ², Σ ρ and Σ ρ·sample, for the residuals ρ = ⟨dense, sample⟩ - offset - target."""
    squares, total, weighted = 0.0, 0.0, np.zeros(dense.size)
    coefficients = dense.ravel()
    for rows, samples in _batches(blocks):
        residuals = samples @ coefficients - offset
        if targets is not None:
            residuals -= targets.within(rows).array
        squares += residuals @ residuals
        total += residuals.sum()
        weighted += residuals @ samples
    return squares, total, weighted.reshape(dense.shape)


def _batches(blocks: Iterable[Block]) -> Iterator[tuple[range, Array]]:
    for block in blocks:
        samples = block.values().reshape(len(block.rows), -1)
        step = max(_BATCH // samples.shape[1], 16)
        for start in range(0, len(samples), step):
            yield block.rows[start : start + step], samples[start : start + step]
