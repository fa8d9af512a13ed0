"""The model of events: a sum of blocks, each of which is fitted to what those before it leave.

The first is popularity, the second taste, and each further one says how taste moves with one context. A context's
factor averages zero, so a query that leaves the context out gets exactly the first two.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dtucker.completion.implicit.events import EventSums
from dtucker.completion.likelihoods.implicit import Implicit
from dtucker.completion.predictors.estimate import NORMAL_WIDTHS, Estimate
from dtucker.completion.predictors.feedback import Feedback, penalty_weights
from dtucker.completion.predictors.low_rank import ModePosterior, TuckerPredictor
from dtucker.completion.training.checkpoint import checkpointed
from dtucker.tensor.products import Array

# With surer events, the best penalty grows about as this power of their confidence.
_CONFIDENCE_POWER = 0.7


@checkpointed("event-block")
@dataclass(frozen=True, eq=False)
class Block:
    """The sum over columns of the product of its factors: those of the users, the items and perhaps one context."""

    modes: Sequence[int]
    factors: Sequence[Array]
    strength: float
    """Its penalty, as a multiple of the one that would just remove what chance alone gives."""

    @property
    def width(self) -> int:
        return self.factors[0].shape[1]

    def factor(self, mode: int) -> Array | None:
        return self.factors[self.modes.index(mode)] if mode in self.modes else None


@dataclass(frozen=True)
class Loss:
    """Σ w·x² over all cells, plus Σ c·(1 − x)² over the events, plus penalties. The mean of c is `confidence`."""

    sums: EventSums
    users: int
    items: int
    confidence: float

    def weights(self, mode: int) -> Array:
        """A cell's w is the product of these. A context counts by its share of the events."""
        counts = self.sums.counts[mode]
        return np.ones(len(counts)) if mode in (self.users, self.items) else counts / self.sums.count

    def penalty(self, block: Block) -> float:
        # About the largest singular value of a random matrix with as many events.
        chance = sum(math.sqrt(self.sums.count / np.count_nonzero(self.sums.counts[mode])) for mode in block.modes[:2])
        return block.strength * chance * self.confidence**_CONFIDENCE_POWER

    def penalty_weights(self, mode: int) -> Array:
        counts = self.sums.counts[mode]
        if mode in (self.users, self.items):
            return penalty_weights(counts, self.typical_count(mode))
        # A rare context must not be cheap to fit.
        return (counts / self.sums.count + 1 / len(counts)) / 2

    def typical_count(self, mode: int) -> float:
        return float(np.average(self.sums.counts[mode] + 1, weights=self.sums.counts[mode]))

    def gram(self, first: Block, second: Block, without: int | None = None) -> Array:
        """Σ w times the products of their columns, over all cells or over those of a row of one mode."""
        gram = np.ones((first.width, second.width))
        for mode in sorted({*first.modes, *second.modes} - {without}):
            left, right = (self._or_ones(each, mode) for each in (first, second))
            gram *= left.T @ (right if mode in first.modes[:2] else right * self.weights(mode)[:, None])
        return gram

    def _or_ones(self, block: Block, mode: int) -> Array:
        factor = block.factor(mode)
        return np.ones((self.sums.shape[mode], 1), np.float32) if factor is None else factor


def estimate_of_blocks(loss: Loss, blocks: Sequence[Block], repeats: bool) -> Estimate:
    """As a Tucker model, whose core is diagonal in users and items."""
    sums, pair = loss.sums, (loss.users, loss.items)
    ends, contexts = np.cumsum([block.width for block in blocks]), [m for m in range(len(sums.shape)) if m not in pair]
    factors = {
        mode: np.hstack([block.factors[side] for block in blocks], dtype=float) for side, mode in enumerate(pair)
    }
    diagonal = np.ones(ends[-1])
    for mode in contexts:
        factors[mode], loadings = _context(blocks, mode, sums.shape[mode])
        diagonal = diagonal[..., None] * np.expand_dims(loadings, tuple(range(1, diagonal.ndim)))
    core = np.zeros((ends[-1], *diagonal.shape))
    core[range(ends[-1]), range(ends[-1])] = diagonal
    modes = [_rows(factors[mode], sums.counts[mode], mode in pair) for mode in range(len(sums.shape))]
    grams = [np.block([[loss.gram(first, second, mode) for second in blocks] for first in blocks]) for mode in pair]
    feedback = Feedback(
        *pair,
        repeats,
        sums.counts[loss.items],
        loss.confidence * sums.scale,
        sums.power,
        ends,
        np.array([loss.penalty(block) for block in blocks]),
        np.array([loss.typical_count(mode) for mode in pair]),
        np.array(grams),
    )
    low_rank = TuckerPredictor(np.ascontiguousarray(core.transpose(np.argsort([*pair, *contexts]))), modes, 0.0)
    return Estimate(low_rank, Implicit(), NORMAL_WIDTHS, feedback=feedback)


def _context(blocks: Sequence[Block], mode: int, size: int) -> tuple[Array, Array]:
    """A factor of as few columns as serve, and each of the blocks' columns in terms of those."""
    columns = [np.ones((size, each.width)) if (own := each.factor(mode)) is None else own for each in blocks]
    factor = np.hstack([np.ones((size, 1)), *(own for each in blocks if (own := each.factor(mode)) is not None)])
    basis = np.linalg.qr(factor)[0]
    return basis, np.hstack(columns).T @ basis


def _rows(factor: Array, counts: Array, in_pair: bool) -> ModePosterior:
    """A label without events is the average one."""
    entered = np.append(counts > 0, False)
    average = np.average(factor, axis=0, weights=counts > 0 if in_pair else counts)
    means = np.vstack([factor, average])
    means[~entered] = average
    return ModePosterior(means, np.ones(len(means)), entered, np.zeros((factor.shape[1],) * 2), entered=entered)
