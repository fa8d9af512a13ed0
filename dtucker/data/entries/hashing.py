"""Seeded hashes of entries. Splits, fingerprints and the nesting depend on them, so they must never change."""

import hashlib
from collections.abc import Sequence

import numpy as np

from dtucker.data.entries.entries import Entries
from dtucker.data.entries.loops import blocks, compiled_for
from dtucker.tensor.products import Array

HASHES = 2**64


def hash_rows(columns: Sequence[Array], salt: str) -> Array:
    """One uniform uint64 per row of the integer columns, whatever their types."""
    *multipliers, offset = _keys(salt, len(columns) + 1)
    hashes = np.empty(len(columns[0]), np.uint64)
    compiled = compiled_for(len(hashes))
    add_multiples, mix = (compiled.add_multiples, compiled.mix) if compiled else (_add_multiples, _mix)
    for block in blocks(len(hashes)):
        state = hashes[block]
        state.fill(offset)
        for column, multiplier in zip(columns, multipliers, strict=True):
            add_multiples(state, column[block], multiplier)
        mix(state)
    return hashes


def digest(entries: Entries) -> int:
    """A hash of the entries that ignores their order: digests of parts add up, modulo `HASHES`."""
    hashes = hash_rows(entries.indices, "digest")
    for block in blocks(len(hashes)):
        state = hashes[block]
        for column in entries.columns[len(entries.indices) :]:
            state ^= np.add(column[block], 0.0, dtype=np.float64).view(np.uint64)  # adding 0 turns -0 into 0
            _mix(state)
    return int(hashes.sum())


def _keys(salt: str, count: int) -> Array:
    return np.frombuffer(hashlib.shake_128(salt.encode()).digest(8 * count), "<u8") | np.uint64(1)


def _add_multiples(state: Array, column: Array, multiplier: np.uint64) -> None:
    state += np.multiply(column, multiplier, dtype=np.uint64, casting="unsafe")


def _mix(state: Array) -> None:
    """The finalizer of SplitMix64, in place."""
    state ^= state >> np.uint64(30)
    state *= np.uint64(0xBF58476D1CE4E5B9)
    state ^= state >> np.uint64(27)
    state *= np.uint64(0x94D049BB133111EB)
    state ^= state >> np.uint64(31)
