"""The leading left singular vectors of an unfolding of a full array."""

import logging
from collections.abc import Iterable

import numpy as np
from scipy import linalg

from dtucker.data.blocks import Block, hold_blocks, spans_cheaply
from dtucker.decomposition.sums import ArraySums, check_finite
from dtucker.tensor.products import Array, contract, mode_product, unfold

logger = logging.getLogger(__name__)

# Above this size, a mode's Gram matrix and its eigenvectors cost more than the passes of an iteration.
MAX_GRAM_SIZE = 2048
OVERSAMPLING = 4
MAX_ITERATIONS = 50


def leading_vectors(sums: ArraySums, mode: int, count: int) -> Array:
    """`count` orthonormal columns, strongest first, each with its largest entry positive."""
    size, width = sums.shape[mode], count + OVERSAMPLING
    # The iteration gathers 3 * width slices of the array, so it suits only modes much longer than that.
    if size > 30 * width and (size > MAX_GRAM_SIZE or not spans_cheaply(sums.array, [mode])):
        vectors = _iterate(sums, mode, count, width)
    else:
        with hold_blocks(sums.array, sums.engine, whole=[mode], keep=False) as fibres:
            gram = check_finite(fibres.sum(_gram, mode))
        vectors = linalg.eigh(gram, subset_by_index=(size - count, size - 1))[1][:, ::-1]
    return vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(count)])


def _iterate(sums: ArraySums, mode: int, count: int, width: int) -> Array:
    """Knyazev's locally optimal block iteration (LOBPCG) on the Gram matrix, which is applied in two passes."""
    search = np.random.default_rng(0).normal(size=(sums.shape[mode], 3 * width))
    previous = search[:, :width]
    for _ in range(MAX_ITERATIONS):
        basis = np.linalg.qr(search)[0]
        slices = sums.project([basis if other == mode else None for other in range(len(sums.shape))])
        values, rotation = np.linalg.eigh(check_finite(contract(slices, slices, mode)))
        values, rotation = values[::-1][:width], rotation[:, ::-1][:, :width]
        vectors = basis @ rotation
        image = sums.parts.sum(_contract_slices, mode_product(slices, rotation.T, mode), mode, len(basis))
        residual = (image - vectors * values) / (values[0] or 1.0)
        goal = 1e-13 + 1e-8 * values / (values[0] or 1.0)
        if (np.linalg.norm(residual, axis=0) <= goal)[:count].all():
            break
        search, previous = np.hstack([vectors, residual, previous]), vectors
    else:
        # Convergence is this slow only for clustered singular values, whose vectors all fit about equally well.
        logger.info("The singular values of mode %d have no clear gap after the first %d.", mode, count)
    return vectors[:, :count]


def _gram(blocks: Iterable[Block], mode: int) -> Array:
    unfoldings = (unfold(block.values(), mode) for block in blocks)
    return np.asarray(sum(matrix @ matrix.T for matrix in unfoldings))


def _contract_slices(blocks: Iterable[Block], slices: Array, mode: int, size: int) -> Array:
    total = np.zeros((size, slices.shape[mode]))
    for block in blocks:
        where = (*block.where[:mode], slice(None), *block.where[mode + 1 :])
        total[block.where[mode]] += contract(block.values(), slices[where], mode)
    return total
