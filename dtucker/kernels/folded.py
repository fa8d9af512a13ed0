"""A core's second moment, folded so that it has one packed axis for each mode.

Each row along its last axis belongs to a few pairs of the core's fibres, and each element of the row to one pair of
their entries. The rows are visited in the order of memory, since a large moment fits in no cache.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from dtucker.kernels.compiler import address_of, machine_code
from dtucker.kernels.packing import core_diagonal, multiplicities, packed_size, places, upper
from dtucker.kernels.records import Indices, Reals, Record
from dtucker.kernels.simd import load, store
from dtucker.kernels.target import LANES, NARROW
from dtucker.kernels.writing import Value, loop, runs
from dtucker.tensor.products import Array

_RUNS = sorted({LANES, NARROW, 2, 1}, reverse=True)


class _Operands(Record):
    # Triples of offsets, which add up to those of a row and its two fibres: for the first mode and the middle ones.
    outer: Indices
    inner: Indices
    outer_length: Value
    inner_length: Value
    width: Value
    folded: Reals
    # For each fibre, the first and the second entry of each pair; and the sums that go to those entries.
    firsts: Reals
    seconds: Reals
    to_firsts: Reals
    to_seconds: Reals


def _vectors(given: _Operands) -> Iterator[tuple[Value, Value, Value, int]]:
    """Where a vector starts in the moment, and in the left and the right fibre; and its lanes."""
    outer, inner, width, inner_length = given.outer, given.inner, given.width, given.inner_length
    for first in loop(0, given.outer_length, 3):
        bases = [outer[first + each] for each in range(3)]
        for second in loop(0, inner_length, 3):
            row, left, right = (base + inner[second + each] for each, base in enumerate(bases))
            for start, lanes in runs(width, _RUNS):
                yield row + start, left + start, right + start, lanes


def _fold(address: Value) -> None:
    given = _Operands(address)
    folded, firsts, seconds = given.folded, given.firsts, given.seconds
    for row, left, right, lanes in _vectors(given):
        store(folded + row, load(folded + row, lanes) + load(firsts + left, lanes) * load(seconds + right, lanes))


def _multiply(address: Value) -> None:
    given = _Operands(address)
    folded, ends = given.folded, [(given.to_firsts, given.seconds), (given.to_seconds, given.firsts)]
    for row, left, right, lanes in _vectors(given):
        elements = load(folded + row, lanes)
        for target, source in ends:
            store(target + left, load(target + left, lanes) + elements * load(source + right, lanes))


def core_moment(mean: Array, variances: Array) -> Array:
    """The folded second moment of a core with independent entries."""
    moment, (firsts, seconds) = np.zeros(list(map(packed_size, mean.shape))), _paired(mean)
    _run(_fold, _offsets(mean.shape), moment, firsts * multiplicities(mean.shape[-1]), seconds)
    moment[core_diagonal(mean.shape)] += variances
    return moment


def multiply_core(folded: Array, core: Array, piece: int = 0, pieces: int = 1) -> Array:
    """Apply to a core the matrix Σ S₁ ⊗ … ⊗ S_d, given with packed axes. The products of all `pieces` add up to it."""
    firsts, seconds = _paired(core)
    sums = np.zeros((2, *firsts.shape))
    outer, inner = _offsets(core.shape)
    outer = outer[len(outer) * piece // pieces : len(outer) * (piece + 1) // pieces]
    _run(_multiply, (outer, inner), np.ascontiguousarray(folded, np.float64), firsts, seconds, *sums)
    return np.add(*(sums @ _spreading(core.shape[-1]))).reshape(core.shape)


def _paired(core: Array) -> list[Array]:
    fibres = core.reshape(-1, core.shape[-1]).astype(np.float64, copy=False)
    return [fibres.take(each, axis=1) for each in upper(core.shape[-1])]


@lru_cache(maxsize=4)
def _spreading(rank: int) -> Array:
    """From the pairs to their first and their second entries. An entry that is paired with itself counts once."""
    to_first, to_second = np.eye(rank)[np.array(upper(rank))]
    return np.array([to_first, to_second * (1 - to_first)])


def _run(write: Callable[[Value], None], tables: tuple[Array, Array], *arrays: Array) -> None:
    sizes = *(table.size for table in tables), arrays[0].shape[-1]
    record = np.array([*map(address_of, tables), *sizes, *map(address_of, arrays)], np.int64)
    machine_code(write).ctypes(address_of(record))


@lru_cache(maxsize=4)
def _offsets(rank: tuple[int, ...]) -> tuple[Array, Array]:
    strides, by_mode = np.full(3, packed_size(rank[-1])), []
    for width in rank[-2::-1]:
        triples = np.stack([places(width), *np.indices((width, width))], axis=-1).reshape(-1, 3)
        by_mode.append(triples[np.argsort(triples[:, 0], kind="stable")] * strides)
        strides = strides * [packed_size(width), width, width]
    inner = np.zeros((1, 3), np.int64)
    for triples in by_mode[:-1]:
        inner = (triples[:, None] + inner).reshape(-1, 3)
    return by_mode[-1].astype(np.int32), inner.astype(np.int32)
