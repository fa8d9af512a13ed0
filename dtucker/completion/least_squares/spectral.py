"""New columns for a model of sparse data, from the spectrum of its residual.

Gradient steps from random components act like a power iteration with the Gram matrix of each zero-filled
unfolding. When entries are few, its diagonal outweighs the rest, and the factors settle on single rows.
Leaving the diagonal out removes that bias.
"""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from dtucker.completion.least_squares.objective import Objective
from dtucker.completion.least_squares.points import extended
from dtucker.completion.messages import Message, message, start_pass, values_at
from dtucker.data.entries.hashing import hash_rows
from dtucker.kernels import FibreTree, PassKind, nested
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

KRYLOV_STEPS = 8
# With this many entries in each fibre, random columns do as well, at no cost.
FULL_FIBRE = 10


def is_sparse(objective: Objective) -> bool:
    sizes = sorted(objective.sums.shape)
    return objective.sums.statistics.count < FULL_FIBRE * math.prod(sizes[1:])


def within_span(objective: Objective, mode: int, block: Array) -> Array:
    span = objective.spans.get(mode)
    return block - 0.9 * span.unexplained(block) if span else block


def leading_vectors(objective: Objective, base: Tucker, kept: Sequence[int], residual: float) -> list[Array]:
    """Rayleigh-Ritz on a block Krylov space, for all modes but the major one in the same passes.

    Entries that differ only in the major mode lie in different shards, so that factor must follow the others.
    """
    sums, scales = objective.sums, objective.scaling.scales
    modes = sums.nesting[1:]
    model = message(*nested(objective.scaling.stretched(base), sums.nesting))
    bases = {mode: base.factors[mode] for mode in modes}
    images = {mode: bases[mode][:, :0] for mode in modes}
    for step in range(KRYLOV_STEPS):
        newest = {mode: bases[mode][:, kept[mode] + images[mode].shape[1] :] for mode in modes}
        blocks = [scales[mode] * within_span(objective, mode, newest[mode]) for mode in modes]
        sums.passes += 1
        products = sums.parts.sum(_gram_products, model, sums.residuals, residual * objective.scaling.rms, blocks)
        for mode, product in zip(modes, products, strict=True):
            image = within_span(objective, mode, scales[mode] * product)
            images[mode] = np.hstack([images[mode], image])
            if step + 1 < KRYLOV_STEPS:
                bases[mode] = extended(bases[mode], image)
    leading = []
    for mode in modes:
        krylov = bases[mode][:, kept[mode] :]
        leading.append(krylov @ np.linalg.eigh(-krylov.T @ images[mode])[1][:, : base.rank[mode] - kept[mode]])
    return leading


def _gram_products(
    trees: Iterable[FibreTree],
    model: Message,
    residuals: Callable[[Array, Array], Array],
    scale: float,
    blocks: Sequence[Array],
) -> list[Array]:
    """On a worker: for each level but the top, the residual's Gram matrix less its diagonal, times a block."""
    prediction, totals = start_pass(PassKind.PREDICT, model), [np.zeros_like(block) for block in blocks]
    for tree in trees:
        # Entries are paired only within a shard, also where a thread has joined several.
        indices = [tree.top_nodes(), *tree.indices()[1:]]
        # A few large residuals would draw the eigenvectors to their own rows.
        values = tree.entry_weights() * np.tanh(residuals(tree.values, values_at(prediction, tree)) / scale)
        for level, (block, total) in enumerate(zip(blocks, totals, strict=True), start=1):
            if block.size:
                fibres, _ = pd.factorize(hash_rows([*indices[:level], *indices[level + 1 :]], "fibres"))
                paired = np.flatnonzero(np.bincount(fibres)[fibres] > 1)
                fibres, distinct = pd.factorize(fibres[paired])
                places = fibres, indices[level][paired]
                unfolding = sparse.csr_array((values[paired], places), (len(distinct), len(block)))
                total += unfolding.T @ (unfolding @ block) - unfolding.power(2).sum(axis=0)[:, None] * block
    return totals
