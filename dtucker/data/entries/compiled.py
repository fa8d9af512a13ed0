"""Compiled loops for sorting, hashing and filtering many entries, each several times faster than NumPy.

They give the same results as the NumPy code beside their calls, which is used below `COMPILED_ROWS` rows.
"""

from collections.abc import Sequence

import numpy as np

from dtucker.kernels.compiler import entry_point
from dtucker.tensor.products import Array

# The first pass scatters through main memory, so it has few buckets; the later ones stay within the cache.
_FIRST_BITS, _DIGIT_BITS = 8, 11


def radix_sort(keys: Array, low: int, high: int) -> None:
    """Sort uint64 keys in place by their bits from `low` up to `high`. Equal ones keep their order."""
    middle = max(high - _FIRST_BITS, low)
    spare = np.empty_like(keys)
    ends = np.empty(2**_FIRST_BITS, np.int64)
    _scatter(keys, spare, middle, ends)
    passes = -(-(middle - low) // _DIGIT_BITS)
    counts = np.empty(2**_DIGIT_BITS, np.int64)
    for start, stop in zip([0, *ends[:-1]], ends, strict=True):
        source, target = spare[start:stop], keys[start:stop]
        for number in range(passes):
            _scatter(source, target, low + number * _DIGIT_BITS, counts)
            source, target = target, source
        if passes % 2 == 0:
            target[:] = source


@entry_point
def _scatter(source: Array, target: Array, shift: int, ends: Array) -> None:
    """A counting sort by one digit in base ``len(ends)``. It leaves the end of each value's run in `ends`."""
    right, mask = np.uint64(shift), np.uint64(len(ends) - 1)
    for digit in range(len(ends)):
        ends[digit] = 0
    for key in source:
        ends[(key >> right) & mask] += 1
    start = 0
    for digit in range(len(ends)):
        start, ends[digit] = start + ends[digit], start
    for key in source:
        run = (key >> right) & mask
        target[np.uint64(ends[run])] = key
        ends[run] += 1


@entry_point
def add_multiples(state: Array, column: Array, multiplier: np.uint64) -> None:
    for row in range(len(state)):
        state[row] += np.uint64(column[row]) * multiplier


@entry_point
def mix(state: Array) -> None:
    for row in range(len(state)):
        word = state[row]
        word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state[row] = word ^ (word >> np.uint64(31))


def select(columns: Sequence[Array], mask: Array) -> list[Array]:
    """Each column's rows where the mask is true."""
    size = np.count_nonzero(mask) + 1
    results = [np.empty(size, column.dtype) for column in columns]
    for column, result in zip(columns, results, strict=True):
        _select(column, mask, result)
    return [result[:-1] for result in results]


@entry_point
def _select(column: Array, mask: Array, result: Array) -> None:
    # Every row is written, as a branch on a random mask would cost far more. So `result` has a spare element.
    end = np.uint64(0)
    for row in range(len(column)):
        result[end] = column[row]
        end += np.uint64(mask[row])
