"""Sweeps over events against a dense twin, which forms every cell."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dtucker
from dtucker.completion.implicit.blocks import Block, Loss, estimate_of_blocks
from dtucker.completion.implicit.events import EventSums
from dtucker.completion.implicit.sweep import popularity, sweep, widened
from dtucker.engine import ThreadEngine

# Users and items, the contexts that get a block, and the shape.
LAYOUTS = [((0, 1), [], (14, 11)), ((2, 0), [1], (12, 4, 15)), ((0, 3), [2, 1], (13, 3, 5, 10))]


def dense(block, shape):
    operands = [each for mode, factor in zip(block.modes, block.factors, strict=True) for each in (factor, [mode, 9])]
    ones = [each for mode, size in enumerate(shape) for each in (np.ones(size), [mode])]
    return np.einsum(*operands, *ones, list(range(len(shape))))


@pytest.mark.parametrize(("pair", "contexts", "shape"), LAYOUTS)
def test_each_block_reaches_a_least_of_the_dense_loss(pair, contexts, shape):
    random = np.random.default_rng(0)
    coords = random.integers(0, shape, (20 * len(shape) ** 2, len(shape)))
    values, weights = random.integers(0, 4, len(coords)), random.uniform(0.5, 2, len(coords))
    amounts = np.zeros(shape)
    np.add.at(amounts, tuple(coords.T), values * weights)
    confidences = 3 * np.sqrt(amounts) / np.sqrt(amounts[amounts > 0]).mean()
    absent = np.ones(shape)
    for mode in contexts:
        others = tuple(other for other in range(len(shape)) if other != mode)
        absent = absent * np.sum(amounts > 0, axis=others, keepdims=True) / np.sum(amounts > 0)
    data = dtucker.Observations.from_coordinates(coords, values, shape, weights)
    loss = Loss(EventSums(data, ThreadEngine(), 1.7, 0.5), *pair, 3.0)

    def twin(earlier, block):
        scores = sum(dense(each, shape) for each in [*earlier, block])
        squares = sum(loss.penalty_weights(pair[side]) @ block.factors[side] ** 2 for side in (0, 1)).sum()
        return np.sum(absent * scores**2 + confidences * (1 - scores) ** 2) + loss.penalty(block) * squares

    blocks = [popularity(loss)]
    for modes in [list(pair), *([*pair, mode] for mode in contexts)]:
        block = widened(loss, Block(modes, [np.zeros((shape[mode], 0), np.float32) for mode in modes], 0.1), 3, random)
        for _ in range(40):
            block, total, _ = sweep(loss, blocks, block)
        assert total == pytest.approx(twin(blocks, block), rel=1e-5) and np.abs(dense(block, shape)).max() > 0.05
        for side in (0, 1):
            step = random.normal(0, 0.02, block.factors[side].shape)
            for sign in (-1, 1):
                factors = [each + sign * step if at == side else each for at, each in enumerate(block.factors)]
                assert twin(blocks, Block(modes, factors, 0.1)) > total
        blocks.append(block)

    estimate, cells = estimate_of_blocks(loss, blocks, False), np.argwhere(np.ones(shape))
    assert_allclose(estimate.predict(cells).reshape(shape), sum(dense(each, shape) for each in blocks), atol=1e-5)
    cells[:, contexts] = -1
    assert_allclose(estimate.predict(cells).reshape(shape), sum(dense(each, shape) for each in blocks[:2]), atol=1e-5)
    own = coords[:, pair[0]] == 5
    again = estimate.with_rows(pair[0], np.array([5]), coords[own], values[own], weights[own], None)
    assert_allclose(*(each.low_rank.modes[pair[0]].means[5] for each in (again, estimate)), atol=2e-3)
