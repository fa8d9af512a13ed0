"""Which multilinear ranks a tensor of a given shape can have."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from dtucker.errors import DTuckerError

MAX_ORDER = 16
# 512 MB in float64. Solvers keep about ten arrays of the core's size.
MAX_CORE_SIZE = 2**26


def feasible_rank(rank: int | Sequence[int], shape: Sequence[int]) -> tuple[int, ...]:
    """Lower `rank` until no mode's exceeds that mode's size or the product of the other modes' ranks."""
    wanted = np.broadcast_to(np.asarray(rank, dtype=object), len(shape))
    ranks = [int(min(value, size)) for value, size in zip(wanted, shape, strict=True)]
    # Only the largest can exceed the product of the others, and lowering it to that leaves it the largest.
    return tuple(min(value, _product_of_others(ranks, mode)) for mode, value in enumerate(ranks))


def check_rank(rank: int | Sequence[int], shape: Sequence[int]) -> tuple[int, ...]:
    """One rank per mode. A single number is lowered to what is feasible; a sequence must be feasible."""
    if len(shape) > MAX_ORDER:
        raise DTuckerError(
            f"The data has {len(shape)} modes, and the limit is {MAX_ORDER}. Merge or leave out some modes."
        )
    if is_positive_integer(rank):
        ranks = feasible_rank(rank, shape)
    elif isinstance(rank, Sequence | np.ndarray) and np.iterable(rank) and all(map(is_positive_integer, rank)):
        ranks = tuple(int(value) for value in rank)
        _check_feasible(ranks, tuple(shape))
    else:
        raise DTuckerError(f"The rank must be a positive whole number, or one per mode, not {rank!r}.")
    if math.prod(ranks) > MAX_CORE_SIZE:
        raise DTuckerError(
            f"Rank {ranks} makes a core of {math.prod(ranks):,} numbers, and the limit is "
            f"{MAX_CORE_SIZE:,}. Lower the rank."
        )
    return ranks


def dimension(shape: Sequence[int], rank: Sequence[int]) -> int:
    """The number of free parameters: the dimension of the manifold of tensors of this shape and rank."""
    factors = sum(int(value) * (int(size) - int(value)) for size, value in zip(shape, rank, strict=True))
    return math.prod(map(int, rank)) + factors


def _check_feasible(ranks: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if len(ranks) != len(shape):
        raise DTuckerError(
            f"Rank {ranks} has {len(ranks)} numbers, but shape {shape} has {len(shape)} modes. "
            "Give one number per mode, or a single number for all."
        )
    for mode, (value, size) in enumerate(zip(ranks, shape, strict=True)):
        others = _product_of_others(ranks, mode)
        if value > min(size, others):
            bound = f"the mode's size, {size}" if value > size else f"the product of the others, {others}"
            raise DTuckerError(
                f"The rank of mode {mode}, {value}, is above {bound}. "
                f"The nearest possible rank is {feasible_rank(ranks, shape)}."
            )


def _product_of_others(ranks: Sequence[int], mode: int) -> int:
    return math.prod(ranks[:mode]) * math.prod(ranks[mode + 1 :])


def is_positive_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0
