"""Features from which entries exist: the films that a user chose to rate say much about that user's taste.

X counts the entries of each pair of labels, and each of its rows is divided by the root of its sum. A row's features
are its coordinates along X's leading right singular vectors, and the log of its sum.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtucker.completion.bayes.draws import normal_rows
from dtucker.completion.messages import Message, message, reply, start_pass
from dtucker.completion.training.kept_rows import Finished, keep_rows, narrow
from dtucker.completion.training.sums import EntrySums
from dtucker.engine import Rows
from dtucker.engine.tall import Tall, by_rows, derived, fetched, times, triangle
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
    basis: Any
    """Takes a row of X to its coordinates."""
    coordinates: Any
    log_counts: Any


def find_pattern(sums: EntrySums, mode: int, partner: int, width: int, seed: int, held: bool = False) -> Pattern:
    """By a randomized range finder (Halko, Martinsson and Tropp), in six passes.

    If `held`, what has a row for each position of the trees' first mode stays on the workers.
    """
    counts, partner_counts = (narrow(sums.statistics.slice_counts[each])[:, None] for each in (mode, partner))
    columns = normal_rows(np.random.default_rng([seed, mode]), 1.0, len(counts), width)
    for _ in range(_POWER_STEPS + 1):
        product = _product(sums, partner, mode, by_rows(_over_roots, columns, counts), held)
        basis = by_rows(_discounted, _orthonormal(by_rows(_discounted, product, partner_counts)), partner_counts)
        columns = by_rows(_over_roots, _product(sums, mode, partner, basis, held), counts)
    log_counts = derived(_log_counts, counts) if isinstance(columns, Tall) else _log_counts(counts)
    return Pattern(partner, basis, columns, log_counts)


def _over_roots(rows: Array, counts: Array) -> Array:
    return rows / np.sqrt(np.maximum(counts, 1, dtype=float))


def _discounted(rows: Array, counts: Array) -> Array:
    return np.maximum(counts, 1, dtype=float) ** -_DISCOUNT * rows


def _log_counts(counts: Array) -> Array:
    return np.log1p(counts, dtype=float)


def _orthonormal(block: Any) -> Any:
    if isinstance(block, Tall):
        return times(block, np.linalg.pinv(triangle(block), 1e-10))
    return np.linalg.qr(block)[0]


def _product(sums: EntrySums, mode: int, partner: int, block: Any, held: bool) -> Any:
    """For each row of a mode, the sum over its entries of their rows of the block."""
    width, level = block.shape[1], sums.nesting.index(mode)
    block = block if partner == sums.nesting[0] else fetched(block)
    core = np.eye(width).reshape([width if each in (mode, partner) else 1 for each in sums.nesting])
    factors = [block if each == partner else np.ones((sums.shape[each], int(each != mode))) for each in sums.nesting]
    sums.passes += 1
    if held and not level:
        return keep_rows(sums, _sum_rows, (level, message(core, factors)), _as_they_are).kept[0]
    [product] = sums.parts.sum(_sum_rows, level, message(core, factors))
    return product.padded(sums.shape[mode]) if isinstance(product, Rows) else product


def _sum_rows(trees: Iterable[FibreTree], level: int, model: Message) -> list[Any]:
    sums = start_pass(PassKind.LINEAR, model, wanted=level)
    for tree in trees:
        sums.add(tree._replace(weights=np.sign(tree.weights)))
    return [reply(sums, level)]


def _as_they_are(partials: list[Array], _: None) -> Finished:
    return Finished(partials)
