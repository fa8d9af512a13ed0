"""Where a fit begins."""

import math

import numpy as np

from dtucker.completion.least_squares.objective import Objective
from dtucker.completion.least_squares.points import padded, truncated
from dtucker.completion.least_squares.spectral import grown
from dtucker.errors import DTuckerError
from dtucker.tensor.tucker import Tucker

# The norm of random new components, relative to the residual. From 0.003 to 0.3 it matters little.
PERTURBATION = 0.05
# A mean this large, relative to the data's RMS, is a good enough start for gradient steps.
LEAST_MEAN = 0.3
# With this many entries in each fibre, random components do as well as spectral ones, at no cost.
FULL_FIBRE = 10


def first_point(objective: Objective, start: Tucker | None) -> Tucker:
    """The given model, or else the data's mean, raised to the fit's rank."""
    scaling, shape, rank = objective.scaling, objective.sums.shape, objective.settings.rank
    centred = abs(scaling.mean) < LEAST_MEAN
    if start is not None:
        if start.shape != shape or any(have > want for have, want in zip(start.rank, rank, strict=True)):
            raise DTuckerError(
                f"The start has shape {start.shape} and rank {start.rank}. It must have the data's shape, "
                f"{shape}, and at most rank {rank}."
            )
        point = scaling.point(start)
        point = truncated(point, 1e-7 * float(np.linalg.norm(point.core)))
    elif centred and _is_sparse(objective):
        point = Tucker(np.zeros([0] * len(shape)), [np.zeros((size, 0)) for size in shape])
    else:
        point = Tucker(np.full([1] * len(shape), scaling.mean), list(map(np.sqrt, scaling.shares)))
    return raised(objective, point, spectral=centred)


def raised(objective: Objective, point: Tucker, spectral: bool) -> Tucker:
    """The point with small new components, up to the fit's rank."""
    settings = objective.settings
    if point.rank == settings.rank and point.core.any():
        return point
    base = padded(point, settings.rank, 0.0, settings.seed, objective.spans)
    residual = objective.residual(base)
    if spectral and residual > 1e-12 and _is_sparse(objective):
        return grown(objective, base, point.rank, residual)
    return padded(point, settings.rank, PERTURBATION * residual, settings.seed, objective.spans)


def _is_sparse(objective: Objective) -> bool:
    sizes = sorted(objective.sums.shape)
    return objective.sums.statistics.count < FULL_FIBRE * math.prod(sizes[1:])
