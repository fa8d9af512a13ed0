"""The core's prior and posterior.

Any invertible matrix can move between a factor and the core. Here the bases are chosen so that
the core's entries are nearly independent, under the prior and the posterior alike: the rows are white over
the entries, and axis 0 is their mean. The core then reads as an analysis of variance, with the overall
mean in its first entry and main effects along its edges. One variance per entry does as well as a full
covariance, which would cost the cube of the core's size.
"""

import math
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from dtucker.completion.bayes.conjugate_gradients import solve
from dtucker.completion.bayes.posterior import Posterior
from dtucker.completion.bayes.priors import SideInformation
from dtucker.engine.machine import usable_cores
from dtucker.engine.threads import ThreadEngine
from dtucker.kernels import packing
from dtucker.kernels.folded import multiply_core
from dtucker.tensor.products import Array, contract, mode_product, multi_mode_product, unfold

_TINY = 1e-30
_LEAST_PIECE = 2**18


def whitening(mean: Array, square: Array, covariance: Array) -> tuple[Array, Array]:
    """A change of basis, and its inverse, that makes the rows white and puts their mean on axis 0."""
    values, vectors = np.linalg.eigh(square + covariance)
    roots = np.sqrt(np.maximum(values, 1e-14 * values[-1]))
    # The symmetric root and one reflection move the axes least, which the core's variances rely on.
    change, inverse = (vectors / roots) @ vectors.T, (vectors * roots) @ vectors.T
    reflection = np.linalg.qr((mean @ change)[:, None], mode="complete")[0]
    return change @ reflection, reflection.T @ inverse


def standardized(posterior: Posterior, sides: Sequence[SideInformation]) -> tuple[Posterior, list[Array]]:
    """The same model in the bases described above, and the changes that were applied to the factors."""
    pairs = [whitening(*factor.moments(side)) for factor, side in zip(posterior.factors, sides, strict=True)]
    changes, inverses = map(list, zip(*pairs, strict=True))
    core = multi_mode_product(posterior.core, inverses)
    variances = multi_mode_product(posterior.core_variances, [np.square(each) for each in inverses])
    scales = _axis_scales(core**2 + variances)
    for mode, rank in enumerate(core.shape):
        weights = 1 / _outer([np.ones(rank) if other == mode else each for other, each in enumerate(scales)])
        gram = contract(core * weights, core, mode) + np.diag(unfold(variances * weights, mode).sum(axis=1))
        rotation = np.eye(rank)
        rotation[1:, 1:] = np.linalg.eigh(gram[1:, 1:])[1][:, ::-1]
        core, variances = mode_product(core, rotation.T, mode), mode_product(variances, rotation.T**2, mode)
        scales = _axis_scales(core**2 + variances)
        changes[mode], inverses[mode] = changes[mode] @ rotation, rotation.T @ inverses[mode]
    return posterior.in_bases(sides, changes, inverses), changes


def prior_variances(core: Array, variances: Array) -> Array:
    """The most likely variances of the form g₁ ∘ … ∘ g_d, apart from the overall mean, which has its own."""
    squares = core**2 + variances
    prior = _outer(_axis_scales(squares))
    prior.flat[0] = squares.flat[0] + 1.0
    return np.maximum(prior, _TINY)


def infer_core(guess: Array, prior: Array, linear_term: Array, curvature: Array) -> tuple[Array, Array, float]:
    """The core's means and variances, under noise of variance one, and by how much the means lower the sum of squares.

    `curvature` has packed axes.
    """
    diagonal = curvature[packing.core_diagonal(guess.shape)]
    variances = 1 / (diagonal + 1 / prior)

    def coupling(core: Array) -> Array:
        return _curved(curvature, core) - diagonal * core

    steps = int(np.clip(2e7 / guess.size**2, 3, 50))
    step, left = solve(
        partial(np.multiply, variances), coupling, linear_term - guess / variances - coupling(guess), steps
    )
    core = guess + step
    return core, variances, float(np.vdot(core, linear_term + left + core / prior))


def _curved(curvature: Array, core: Array) -> Array:
    """A large product is limited by the time to read it, which threads share."""
    pieces = min(curvature.size // _LEAST_PIECE, usable_cores()) or 1
    tasks = [partial(multiply_core, curvature, core, piece, pieces) for piece in range(pieces)]
    return reduce(np.add, ThreadEngine(pieces).run(tasks))


def _axis_scales(squares: Array) -> list[Array]:
    ratios, scales = squares.copy(), [np.ones(rank) for rank in squares.shape]
    ratios.flat[0] = 0.0
    for _ in range(3):
        for mode, rank in enumerate(squares.shape):
            slices = ratios.reshape(math.prod(squares.shape[:mode]), rank, -1)
            totals, count = np.einsum("ijk->j", slices), squares.size // rank
            correction = np.maximum(totals, _TINY) / count
            correction[0] *= count / max(count - 1, 1)  # Its slice lacks the overall mean.
            correction[totals <= 0] = 1.0
            slices /= correction[:, None]
            scales[mode] *= correction
    return scales


def _outer(vectors: Sequence[Array]) -> Array:
    return reduce(np.multiply.outer, vectors)
