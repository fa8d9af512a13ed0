"""One update of each factor of a block. All rows of a factor take their conjugate-gradient steps in the same passes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtucker.completion.implicit.blocks import Block, Loss
from dtucker.completion.implicit.events import Product
from dtucker.tensor.products import Array

_STEPS = 3
# Rows are padded with zeros to whole vectors, since the kernel takes any rest one number at a time.
_LANES = 16


class Swept(NamedTuple):
    block: Block
    loss: float
    """With the penalty of this block alone."""
    misses: float
    """Σ c·(1 − x)², before the users' update."""


def popularity(loss: Loss) -> Block:
    """Each item's share of the confidence, times the number that suits each user best."""
    shares = loss.sums.totals[loss.items] / np.linalg.norm(loss.sums.totals[loss.items])
    factors = np.zeros((loss.sums.shape[loss.users], 1), np.float32), shares[:, None].astype(np.float32)
    return _updated(loss, [], Block([loss.users, loss.items], factors, 0.0), 0, steps=1).block


def sweep(loss: Loss, earlier: Sequence[Block], block: Block) -> Swept:
    """The users come last, so that their rows are those that folding them in would give."""
    width = block.width
    block = replace(block, factors=[np.pad(each, [(0, 0), (0, -width % _LANES)]) for each in block.factors])
    if len(block.modes) > 2:
        block = _balanced(loss, _updated(loss, earlier, block, 2).block)
    swept = _updated(loss, earlier, _updated(loss, earlier, block, 1).block, 0)
    return swept._replace(block=replace(block, factors=[each[:, :width].copy() for each in swept.block.factors]))


def widened(loss: Loss, block: Block, width: int, generator: np.random.Generator) -> Block:
    """At this width, and with a little noise in every column: one that a penalty has removed would stay zero."""
    factors = []
    for side, (mode, old) in enumerate(zip(block.modes, block.factors, strict=True)):
        factor = generator.standard_normal((len(old), width), np.float32) * (loss.sums.counts[mode] > 0)[:, None]
        factor *= np.float32(0.3 / np.sqrt(len(old)) if side < 2 else 1.0)
        factor[:, : block.width] = old if side == 2 else old + factor[:, : block.width]
        factors.append(factor)
    block = replace(block, factors=factors)
    return _balanced(loss, block) if len(factors) > 2 else block


def _balanced(loss: Loss, block: Block) -> Block:
    """The context's columns average zero and have norm one, so that only users and items carry a penalty."""
    users, items, context = block.factors
    context = (context - loss.weights(block.modes[2]) @ context) * (loss.sums.counts[block.modes[2]] > 0)[:, None]
    norms = np.maximum(np.sqrt(loss.penalty_weights(block.modes[2]) @ context**2), 1e-12)
    roots = np.sqrt(norms).astype(np.float32)
    return replace(block, factors=[users * roots, items * roots, (context / norms).astype(np.float32)])


def _updated(loss: Loss, earlier: Sequence[Block], block: Block, side: int, steps: int = _STEPS) -> Swept:
    mode, rows, confidence = block.modes[side], block.factors[side], np.float32(loss.confidence)
    partners = [pair for pair in _product(block) if pair[0] != mode]
    gram, weights = loss.gram(block, block, mode).astype(np.float32), _column(loss.weights(mode))
    penalties = _column(loss.penalty(block) * loss.penalty_weights(mode))
    if side == 2:
        # The penalty is that of users and items times the context's norm. A parabola lies above that norm.
        penalties = penalties * _squares(loss, block).astype(np.float32) / 2

    def on_all_cells(direction: Array) -> Array:
        product = direction @ gram
        if side == 2:
            product *= weights
        product += penalties * direction
        return product

    residual, misses = loss.sums.pulls([(mode, rows), *partners], [_product(each) for each in earlier])
    residual *= confidence
    residual -= on_all_cells(rows)
    for each in earlier:
        shared, own = loss.gram(each, block, mode).astype(np.float32), each.factor(mode)
        residual -= weights * (shared.sum(axis=0) if own is None else own @ shared)
    blocks, misses = [*earlier, block], misses * loss.confidence
    total = misses + loss.penalty(block) * _squares(loss, block).sum() if side == 0 else 0.0
    total += sum(loss.gram(first, second).sum() for first in blocks for second in blocks) if side == 0 else 0.0

    rows, direction, squares = rows.copy(), residual.copy(), _row_dots(residual, residual)
    for _ in range(steps):
        product = on_all_cells(direction)
        product -= confidence * loss.sums.pulls([(mode, direction), *partners], None)[0]
        lengths = _ratio(squares, _row_dots(direction, product))
        total -= float(np.sum(lengths * squares, dtype=float))
        rows += lengths * direction
        product *= lengths
        residual -= product
        before, squares = squares, _row_dots(residual, residual)
        direction *= _ratio(squares, before)
        direction += residual
    # Numbers that are about to underflow would make every later product slow.
    rows[np.abs(rows) < 1e-10] = 0.0
    return Swept(
        replace(block, factors=[*block.factors[:side], rows, *block.factors[side + 1 :]]), float(total), misses
    )


def _squares(loss: Loss, block: Block) -> Array:
    """Each column's weighted squares in users and items."""
    pairs = _product(block)[:2]
    return np.sum(
        [loss.penalty_weights(mode).astype(np.float32) @ np.square(factor) for mode, factor in pairs],
        axis=0,
        dtype=float,
    )


def _product(block: Block) -> Product:
    return list(zip(block.modes, block.factors, strict=True))


def _column(numbers: Array) -> Array:
    return numbers.astype(np.float32)[:, None]


def _row_dots(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->i", first, second)[:, None]


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 1e-25)
