"""Which arrays each level of a pass needs, and their offsets within one block of working memory."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from dtucker.kernels.compiler import address_of
from dtucker.kernels.leaves import PassKind
from dtucker.kernels.matrices import PACKED_NUMBERS
from dtucker.kernels.records import Level, Plan
from dtucker.kernels.simd import padded
from dtucker.kernels.target import CACHE_LINE, LANES
from dtucker.tensor.products import Array

# With at least this many numbers in a parent's core, products with it gain more from packing than that costs.
_LARGE = 1 << 16
# Siblings are handled this many at a time, so that a block of fibres stays in the first-level cache.
_BLOCK = 32
# If the parent's core does not fit in that cache, longer blocks amortize the cost of reading it.
_LONG_BLOCK, _MAX_BLOCK_NUMBERS = 192, 1 << 22
# Cores of at most this many numbers use long blocks too, which gives prefetches more time to complete.
_SMALL_CORE = 12
# Factors of more numbers than this are prefetched.
_FAR = 1 << 15


class Layout(NamedTuple):
    records: Array
    """A `Plan` and its levels. Working arrays are given by their offsets in bytes."""

    is_offset: Array
    length: int
    pads_core: bool
    """A large core is taken as it is, which spares a copy of what may be millions of numbers."""


@cache
def place_of(depth: int, field: str) -> int:
    return len(Plan.places) + depth * len(Level.places) + Level.places[field]


def aligned_empty(length: int) -> Array:
    memory = np.empty(length + CACHE_LINE)
    start = -(address_of(memory) // memory.itemsize) % CACHE_LINE
    return memory[start : start + length]


@lru_cache(maxsize=512)
def lay_out(heights: tuple[int, ...], rank: tuple[int, ...], kind: PassKind, wanted: int, has_tangent: bool) -> Layout:
    """`wanted` is the depth whose partial a linear pass returns. The core's is 0."""
    order, linear, end = len(rank), kind == PassKind.LINEAR, 0
    records, is_offset = np.zeros((2, place_of(order + 1, "rank")), np.int64)
    records[Plan.places["order"]] = order
    for depth, (height, own) in enumerate(zip(heights, rank, strict=True), start=1):
        width, size = padded(own), math.prod(rank[depth:-1]) * padded(rank[-1])
        large = own * size >= _LARGE
        stride = math.prod(rank[1:]) if large and depth == 1 else size
        block = _BLOCK if size > _SMALL_CORE and not large else min(_LONG_BLOCK, -(-_MAX_BLOCK_NUMBERS // size))
        block = max(min(block, height), 1)
        sizes = {"rank": own, "width": width, "size": size, "stride": stride, "block": block}
        for field, number in (sizes | {"far": height * own > _FAR}).items():
            records[place_of(depth, field)] = number
        if depth == order:
            break
        has_sums = kind >= PassKind.GRADIENT and depth >= wanted
        transpose = width * size * (has_sums and not large)
        lengths = dict.fromkeys(("rows", "row_tangents", "row_partials"), block * width) | {
            "cores": block * size * (not linear or depth < wanted),
            "core_tangents": block * size * has_tangent,
            "sums": block * size * has_sums,
            "residual_sums": block * size * (kind == PassKind.HESSIAN),
            "unpadded": (block * stride + LANES) * (stride != size),
            "transpose": transpose,
            "tangent_transpose": transpose * (kind == PassKind.HESSIAN),
            "packed": PACKED_NUMBERS * large,
        }
        for field, length in lengths.items():
            if length:
                records[place_of(depth, field)], is_offset[place_of(depth, field)] = 8 * end, 1
                end += -(-length // CACHE_LINE) * CACHE_LINE
    return Layout(records, is_offset, end, pads_core=not is_offset[place_of(1, "packed")])
