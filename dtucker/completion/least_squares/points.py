"""The default start, and changes of a point's rank."""

import numpy as np

from dtucker.completion.least_squares.objective import Objective
from dtucker.geometry.matrices import polar_factor
from dtucker.geometry.space import core_spectra
from dtucker.tensor.products import multi_mode_product
from dtucker.tensor.ranks import feasible_rank
from dtucker.tensor.tucker import Tucker

# The random part of the start, relative to the data's spread. From 0.003 to 0.3 it matters little.
PERTURBATION = 0.05


def default_start(objective: Objective, rank: tuple[int, ...], seed: int) -> Tucker:
    """The data's mean everywhere, plus a small random tensor of full rank."""
    scaling = objective.scaling
    constant = Tucker(np.full([1] * len(rank), scaling.mean), list(map(np.sqrt, scaling.shares)))
    return padded(constant, rank, PERTURBATION * scaling.spread, seed)


def padded(point: Tucker, rank: tuple[int, ...], size: float, seed: int) -> Tucker:
    """The point at a higher rank, plus a random tensor of norm `size`. Factors stay orthonormal."""
    generator = np.random.default_rng(seed)
    core = generator.standard_normal(rank)
    core *= size / np.linalg.norm(core)
    core[tuple(map(slice, point.rank))] += point.core
    factors = []
    for factor, columns in zip(point.factors, rank, strict=True):
        if columns > factor.shape[1]:
            # Rows with few entries, which stay near the start, then differ from the average as little as any.
            lengths = np.linalg.norm(factor, axis=1, keepdims=True) + 1e-6
            new = lengths * generator.standard_normal((len(factor), columns - factor.shape[1]))
            for _ in range(2):
                new = polar_factor(new - factor @ (factor.T @ new))
            factor = np.hstack([factor, new])
        factors.append(factor)
    return Tucker(core, factors)


def truncated(point: Tucker, threshold: float) -> Tucker:
    """The point without the components whose singular values are under the threshold."""
    spectra = core_spectra(point.core)
    rank = feasible_rank([max(1, int(np.sum(part.values > threshold**2))) for part in spectra], point.shape)
    bases = [part.vectors[:, -size:] for part, size in zip(spectra, rank, strict=True)]
    core = multi_mode_product(point.core, [basis.T for basis in bases])
    return Tucker(core, list(map(np.matmul, point.factors, bases)))
