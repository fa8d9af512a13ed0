"""Inverses of many small packed matrices, one in each lane of a vector."""

from __future__ import annotations

import numpy as np

from dtucker.kernels.compiler import address_of, machine_code
from dtucker.kernels.layout import aligned_empty
from dtucker.kernels.records import Indices, Reals, Record
from dtucker.kernels.simd import broadcast, load, store
from dtucker.kernels.target import LANES
from dtucker.kernels.writing import Value, Variable, loop, minimum, raw
from dtucker.tensor.products import Array


def invert_all(packed: Array, places: Array) -> float:
    """Invert positive definite matrices in place, and return the sum of the inverses' log-determinants.

    `places[i, j]` is where element (i, j) is packed. The method is Gauss-Jordan's, as the sweep operator.
    """
    (count, size), rank = packed.shape, len(places)
    matrices, table = np.require(packed, np.float64, ["C", "W"]), np.ascontiguousarray(places, np.int32)
    pivots, work, column = np.empty((count, rank)), aligned_empty(size * LANES), aligned_empty(rank * LANES)
    job = np.array([*map(address_of, (matrices, table, pivots, work, column)), count, size, rank], np.int64)
    machine_code(_invert).ctypes(address_of(job))
    if matrices is not packed:
        packed[...] = matrices
    with np.errstate(invalid="ignore", divide="ignore"):
        return -float(np.log(pivots, out=pivots).sum())


class _Job(Record):
    matrices: Reals
    table: Indices
    pivots: Reals
    work: Reals
    column: Reals
    count: Value
    size: Value
    rank: Value


def _invert(address: Value) -> None:
    job = _Job(address)
    matrices, pivots, work, column, size, rank = job.matrices, job.pivots, job.work, job.column, job.size, job.rank
    one, minus_one = (broadcast(Value(raw(number)), LANES) for number in (1.0, -1.0))
    for first in loop(0, job.count, LANES):
        # Spare lanes repeat the last matrix.
        items = [minimum(first + lane, job.count - 1) for lane in range(LANES)]
        for place in loop(0, size):
            for lane, item in enumerate(items):
                work[place * LANES + lane] = matrices[item * size + place]
        for pivot in loop(0, rank):
            places = job.table + pivot * rank
            for row in loop(0, rank):
                store(column + row * LANES, load(work + places[row] * LANES, LANES))
            for lane, item in enumerate(items):
                pivots[item * rank + pivot] = column[pivot * LANES + lane]
            reciprocal, element = one / load(column + pivot * LANES, LANES), Variable(work)
            for row in loop(0, rank):
                scaled = load(column + row * LANES, LANES) * reciprocal
                for other in loop(row, rank):
                    store(element.value, load(element.value, LANES) - scaled * load(column + other * LANES, LANES))
                    element.value += LANES
            for row in loop(0, rank):
                store(work + places[row] * LANES, load(column + row * LANES, LANES) * reciprocal)
            store(work + places[pivot] * LANES, reciprocal * minus_one)
        for place in loop(0, size):
            for lane, item in enumerate(items):
                matrices[item * size + place] = work[place * LANES + lane] * -1.0
