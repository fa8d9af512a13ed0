"""The offsets of a pass's arrays within one flat block of memory."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from dtucker.kernels.matrices import LARGE
from dtucker.kernels.simd import CACHE_LINE, LANES
from dtucker.tensor.products import Array

# Siblings are handled this many at a time, so that a block of fibres stays in the first-level cache.
_BLOCK = 32
# If the parent's core does not fit in that cache, longer blocks amortize the cost of reading it.
_LONG_BLOCK, _MAX_BLOCK_NUMBERS = 128, 1 << 22
# Cores of at most this many numbers use long blocks too, which gives prefetches more time to complete.
_SMALL_CORE = 12

# A level's sizes: its mode's rank, that rank padded, the numbers in a node's core, the nodes in a block.
_SIZES = ("rank", "width", "size", "block")
# Offsets of the mode's factor, of its tangent (directional derivative), and of its partial derivative.
_TABLES = ("factor", "factor_tangent", "partial")
# Offsets of the rows of those three that belong to the current block.
_ROWS = ("rows", "row_tangents", "row_partials")
# Offsets of each node's contracted core, of its tangent, and of the two sums that come back from the leaves.
_NODES = ("cores", "core_tangents", "sums", "residual_sums")
# The traversal's position: the current block, the end of the siblings, and the node that is being visited.
_WALK = ("first", "count", "stop", "visited")

LEVEL = np.dtype([(name, np.int64) for name in (*_SIZES, *_TABLES, *_ROWS, *_NODES, "scratch", *_WALK)])


def padded(length: int, multiple: int = LANES) -> int:
    return -(-length // multiple) * multiple


def lay_out(heights: Sequence[int], rank: Sequence[int], tables: Sequence[str]) -> tuple[Array, Array]:
    """Describe the root and then each mode, and allocate zeroed memory, with only the `tables` named.

    The root is a level of one node, whose core is the model's and whose sum is the core's partial.
    """
    levels, end = _levels(tuple(heights), tuple(rank), tuple(tables))
    memory = np.zeros(end + CACHE_LINE)
    misalignment = memory.ctypes.data // memory.itemsize % CACHE_LINE
    return levels, memory[-misalignment % CACHE_LINE :]


@lru_cache(maxsize=256)
def _levels(heights: tuple[int, ...], rank: tuple[int, ...], tables: tuple[str, ...]) -> tuple[Array, int]:
    ranks = [1, *rank[:-1], padded(rank[-1])]
    records, end = [], 0
    for depth, (height, level_rank) in enumerate(zip([0, *heights], ranks, strict=True)):
        width, size = padded(level_rank), math.prod(ranks[depth + 1 :])
        short = size > _SMALL_CORE and level_rank * size < 4 * LARGE
        block = _BLOCK if short else min(_LONG_BLOCK, -(-_MAX_BLOCK_NUMBERS // size))
        block = block if depth else 1
        lengths = [height * width * (name in tables) for name in _TABLES]
        lengths += [block * width] * len(_ROWS) + [block * size] * len(_NODES) + [min(width * size, LANES * LARGE)]
        offsets = []
        for length in lengths:
            offsets.append(end)
            end += padded(length, CACHE_LINE)
        records.append((level_rank, width, size, block, *offsets, *[0] * len(_WALK)))
    return np.array(records, dtype=LEVEL), end
