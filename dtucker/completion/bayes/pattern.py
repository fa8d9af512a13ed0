"""Features from which entries exist: the films that a user chose to rate say much about that user's taste.

X counts the entries of each pair of labels, and each of its rows is divided by the root of its sum. A row's features
are its coordinates along X's leading right singular vectors, and the log of its sum.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtucker.completion.messages import Message, message, reply, start_pass
from dtucker.completion.training.sums import EntrySums
from dtucker.engine import Rows
from dtucker.kernels import FibreTree, PassKind
from dtucker.tensor.products import Array

# The regression needs the span only roughly.
_POWER_STEPS = 2
# Each column of X is divided by this power of its sum, or the few most common labels would set all the vectors.
_DISCOUNT = 0.25


@dataclass(frozen=True, eq=False)
class Pattern:
    partner: int
    """The mode of X's columns."""
    basis: Array
    """Takes a row of X to its coordinates."""
    coordinates: Array
    log_counts: Array


def find_pattern(sums: EntrySums, mode: int, partner: int, width: int, seed: int) -> Pattern:
    """By a randomized range finder (Halko, Martinsson and Tropp), in six passes."""
    counts = sums.statistics.slice_counts[mode][:, None]
    roots = np.sqrt(np.maximum(counts, 1))
    columns = np.random.default_rng([seed, mode]).standard_normal((len(counts), width))
    scales = np.maximum(sums.statistics.slice_counts[partner][:, None], 1) ** -_DISCOUNT
    for _ in range(_POWER_STEPS + 1):
        basis = scales * np.linalg.qr(scales * _product(sums, partner, mode, columns / roots))[0]
        columns = _product(sums, mode, partner, basis) / roots
    return Pattern(partner, basis, columns, np.log1p(counts))


def _product(sums: EntrySums, mode: int, partner: int, block: Array) -> Array:
    """For each row of a mode, the sum over its entries of their rows of the block."""
    width, level = block.shape[1], sums.nesting.index(mode)
    core = np.eye(width).reshape([width if each in (mode, partner) else 1 for each in sums.nesting])
    factors = [block if each == partner else np.ones((sums.shape[each], int(each != mode))) for each in sums.nesting]
    sums.passes += 1
    product = sums.parts.sum(_sum_rows, level, message(core, factors))
    return product.padded(sums.shape[mode]) if isinstance(product, Rows) else product


def _sum_rows(trees: Iterable[FibreTree], level: int, model: Message) -> Any:
    sums = start_pass(PassKind.LINEAR, model, wanted=level)
    for tree in trees:
        sums.add(tree._replace(weights=np.sign(tree.weights)))
    return reply(sums, level)
