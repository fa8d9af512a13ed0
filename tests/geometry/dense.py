"""Slow, simple references on full tensors, and the points at which they are compared."""

import numpy as np

from dtucker.geometry import Embedded, Quotient
from dtucker.solvers import Problem
from dtucker.tensor.products import multi_mode_product, unfold
from dtucker.tensor.tucker import Tucker

# Orders 2 to 5, with unequal ranks, a rank of one, a full mode, and modes under twice their rank.
SIZES = [
    ((7, 6), (3, 3)),
    ((8, 7, 6), (3, 2, 4)),
    ((6, 3, 5), (2, 3, 2)),
    ((5, 4, 6, 4), (2, 1, 3, 2)),
    ((4, 3, 4, 3, 4), (2, 2, 3, 1, 2)),
]
GEOMETRIES = ["embedded", "polar", "scaled", "euclidean", "side"]


def geometry_for(name, shape):
    features = np.random.default_rng(5).standard_normal((shape[0], 2))
    features[1] = np.nan
    return {
        "embedded": Embedded(),
        "polar": Embedded(retraction="polar", transport="projection"),
        "scaled": Quotient(),
        "euclidean": Quotient(metric="euclidean"),
        "side": Quotient(features={0: (features, 3.0)}),
    }[name]


def random_direction(shape, rank, seed):
    random = np.random.default_rng(seed)
    factors = [random.standard_normal(size) for size in zip(shape, rank, strict=True)]
    return Tucker(random.standard_normal(rank), factors)


def random_point(shape, rank, seed=0):
    raw = random_direction(shape, rank, seed)
    return Tucker(raw.core, raw.orthonormalized().factors)


def flat(tensor):
    return np.concatenate([tensor.core, *tensor.factors], axis=None)


def shifted(point, direction, step):
    moved = [factor + step * change for factor, change in zip(point.factors, direction.factors, strict=True)]
    return Tucker(point.core + step * direction.core, moved)


def derivative(function, step=1e-3):
    """Five-point differences at zero."""
    return (8 * (function(step) - function(-step)) - function(2 * step) + function(-2 * step)) / (12 * step)


def replaced(factors, mode, factor):
    return [*factors[:mode], factor, *factors[mode + 1 :]]


def tangent_tensor(point, direction):
    total = multi_mode_product(direction.core, point.factors)
    for mode, change in enumerate(direction.factors):
        total = total + multi_mode_product(point.core, replaced(point.factors, mode, change))
    return total


def pulled_back(point, tensor):
    """The adjoint of `tangent_tensor`."""
    transposes = [factor.T for factor in point.factors]
    factors = [
        unfold(multi_mode_product(tensor, transposes, skip=mode), mode) @ unfold(point.core, mode).T
        for mode in range(tensor.ndim)
    ]
    return Tucker(multi_mode_product(tensor, transposes), factors)


def least_squares(target, weights):
    """The cost ``½ Σ weights (x - target)²``."""

    def gradient(point):
        residual = multi_mode_product(point.core, point.factors) - target
        return np.sum(weights * residual**2) / 2, pulled_back(point, weights * residual)

    def gauss_newton(point, direction):
        return pulled_back(point, weights * tangent_tensor(point, direction))

    def hessian(point, direction):
        # The pull-back is linear in each part of the point, so its derivative is a sum of differences.
        residual = weights * (multi_mode_product(point.core, point.factors) - target)
        bend = pulled_back(Tucker(direction.core, point.factors), residual)
        total = shifted(gauss_newton(point, direction), Tucker(0 * bend.core, bend.factors), 1)
        for mode, change in enumerate(direction.factors):
            bend = pulled_back(Tucker(point.core, replaced(point.factors, mode, change)), residual)
            total = shifted(total, Tucker(bend.core, replaced(bend.factors, mode, 0 * change)), 1)
        return total

    data_norm = np.sqrt(np.sum(weights * target**2))
    return Problem(gradient, hessian=hessian, gauss_newton=gauss_newton, data_norm=data_norm)


def random_problem(shape, seed=1):
    """Weighted, partly observed noise: far from critical at any random point."""
    random = np.random.default_rng(seed)
    return least_squares(random.standard_normal(shape), random.random(shape) * (random.random(shape) < 0.7))
