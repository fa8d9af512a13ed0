"""Where everything that a pass reads and writes lies, in one flat block of memory."""

import math
from collections.abc import Sequence

import numpy as np

from dtucker.kernels.simd import LANES
from dtucker.tensor.products import Array

_CACHE_LINE = 8
# Siblings are handled this many at a time, so that a block of fibres stays in the first-level cache.
_BLOCK = 32
# A block of very large nodes is cut down to about this many numbers.
_BLOCK_NUMBERS = 1 << 19

# A level's sizes: its mode's rank, that rank padded, the numbers in a node's core, the nodes in a block.
_SIZES = ("rank", "width", "size", "block")
# Offsets of the mode's factor, of its rate along the direction, and of its partial derivative.
_TABLES = ("factor", "factor_rate", "partial")
# Offsets of the rows of those three that belong to the current block.
_ROWS = ("rows", "row_rates", "row_partials")
# Offsets of each node's contracted core, of its rate, and of the two sums that come back from the leaves.
_NODES = ("cores", "core_rates", "sums", "residual_sums")
# The walk's place: the current block, the end of the siblings, and the node that is being visited.
_WALK = ("first", "count", "stop", "visited")

LEVEL = np.dtype([(name, np.int64) for name in (*_SIZES, *_TABLES, *_ROWS, *_NODES, "spare", *_WALK)])


def padded(length: int, multiple: int = LANES) -> int:
    return -(-length // multiple) * multiple


def lay_out(heights: Sequence[int], rank: Sequence[int], tables: Sequence[str]) -> tuple[Array, Array]:
    """Describe the root and then each mode, and allocate zeroed memory, with only the `tables` named.

    The root is a level of one node, whose core is the model's and whose sum is the core's partial.
    """
    ranks = [1, *rank[:-1], padded(rank[-1])]
    records, end = [], 0
    for depth, (height, level_rank) in enumerate(zip([0, *heights], ranks, strict=True)):
        width, size = padded(level_rank), math.prod(ranks[depth + 1 :])
        block = min(_BLOCK, max(4, _BLOCK_NUMBERS // size)) if depth else 1
        lengths = [height * width * (name in tables) for name in _TABLES]
        lengths += [block * width] * len(_ROWS) + [block * size] * len(_NODES) + [width * size]
        offsets = []
        for length in lengths:
            offsets.append(end)
            end += padded(length, _CACHE_LINE)
        records.append((level_rank, width, size, block, *offsets, *[0] * len(_WALK)))
    memory = np.zeros(end + _CACHE_LINE)
    misalignment = memory.ctypes.data // memory.itemsize % _CACHE_LINE
    return np.array(records, dtype=LEVEL), memory[-misalignment % _CACHE_LINE :]
