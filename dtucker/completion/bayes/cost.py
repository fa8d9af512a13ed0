"""What a sweep costs, and the order of modes in the trees that makes it cheapest."""

import itertools
import math
from collections.abc import Sequence

from dtucker.kernels.packing import packed_size

# 64 MB for each copy of the core's second moment.
MOST_PACKED_CORE = 8_000_000
# Sorting anew makes every worker read all entries, so it is for small data only.
_MOST_RESORTED_ENTRIES = 2_000_000
_LEAST_SAVING, _LEAST_WORK = 1.5, 3e7


def packed_core_size(rank: Sequence[int]) -> int:
    return math.prod(map(packed_size, rank))


def cheapest_nesting(shape: Sequence[int], count: int, rank: Sequence[int], given: Sequence[int]) -> tuple[int, ...]:
    """The `given` order, unless another saves much. A mode of low rank belongs at the leaves."""
    work = _pass_work(shape, count, rank, given)
    if count > _MOST_RESORTED_ENTRIES or work < _LEAST_WORK:
        return tuple(given)
    by_rank = sorted(given, key=lambda mode: -rank[mode])
    orders = itertools.permutations(given) if len(shape) < 6 else [tuple(by_rank)]
    best = min(orders, key=lambda order: _pass_work(shape, count, rank, order))
    return best if _pass_work(shape, count, rank, best) * _LEAST_SAVING < work else tuple(given)


def sweep_work(shape: Sequence[int], count: int, rank: Sequence[int], given: Sequence[int]) -> float:
    """About how many multiply-adds a sweep takes. A core's square counts extra, as it runs at memory speed."""
    passes = (len(shape) + 1) * _pass_work(shape, count, rank, cheapest_nesting(shape, count, rank, given))
    return (
        passes + 40 * math.prod(rank) ** 2 + 3 * sum(size * width**3 for size, width in zip(shape, rank, strict=True))
    )


def _pass_work(shape: Sequence[int], count: int, rank: Sequence[int], nesting: Sequence[int]) -> float:
    """Each node contracts what is left of the core. Nodes are counted as if entries fell at random."""
    work, cells = 0.0, 1.0
    for level, mode in enumerate(nesting):
        cells *= shape[mode]
        nodes = -cells * math.expm1(-count / cells)
        work += nodes * packed_core_size([rank[below] for below in nesting[level:]])
    return work
