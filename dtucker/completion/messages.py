"""A Tucker model on its way to the workers, and its passes over their trees."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dtucker.engine import Rows
from dtucker.kernels import Factored, FibreTree, Pass, PassKind
from dtucker.tensor.products import Array

Message = tuple[Array, Rows, list[Array]]
"""In the trees' order: the core, the first factor, of which a worker gets only its own rows, and the others."""


def rank_one(columns: Sequence[Array], scale: float = 1.0) -> Factored:
    return Factored(np.full([1] * len(columns), scale), [column[:, None] for column in columns])


def message(core: Array, factors: Sequence[Array]) -> Message:
    return core, Rows(0, factors[0]), list(factors[1:])


def start_pass(kind: PassKind, *messages: Message, **options: Any) -> Pass:
    """On a worker: a pass for its rows of a model and, if there is a second message, of a direction."""
    model, *direction = ((core, [first.array, *others]) for core, first, others in messages)
    return Pass(kind, model, *direction, first_row=messages[0][1].start, **options)


def values_at(prediction: Pass, tree: FibreTree) -> Array:
    """On a worker: a model's value at each of the tree's entries."""
    values = np.empty(len(tree.values))
    prediction.add(tree, values)
    return values


def reply(sums: Pass, level: int) -> Array | Rows:
    """On a worker: a partial derivative, ready to be added to those of the other workers."""
    return Rows(sums.first_row, sums.partial(0)) if level == 0 else sums.partial(level)
