"""Sorted entries as a tree of shared index prefixes: the compressed sparse fibres of Smith and Karypis."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtucker.tensor.products import Array


class FibreTree(NamedTuple):
    """One level per mode: slices at the top, fibres next to the bottom, entries as leaves.

    The levels above the leaves stand one after another in `rows` and `children`, each closed by one
    spare node, so that node `n` has the children from `children[n]` up to `children[n + 1]`.
    """

    slices: int
    rows: Array
    children: Array
    leaf_rows: Array
    values: Array
    weights: Array
    """Empty where every weight is one."""

    @classmethod
    def build(cls, indices: Sequence[Array], values: Array, weights: Array | None = None) -> "FibreTree":
        """Group runs of equal prefixes. Any order of entries is right; lexicographic order is fastest."""
        count = len(values)
        is_first = np.zeros(count + 1, dtype=bool)
        is_first[[0, count]] = True
        firsts, rows = [], []
        for index in indices[:-1]:
            is_first[1:count] |= index[1:] != index[:-1]
            firsts.append(np.flatnonzero(is_first))
            rows += [index[firsts[-1][:-1]], np.zeros(1, index.dtype)]
        level_starts = np.cumsum([len(level) for level in firsts])
        children = [
            start + np.searchsorted(below, level)
            for start, level, below in zip(level_starts, firsts, firsts[1:], strict=False)
        ]
        return cls(
            slices=len(firsts[0]) - 1,
            rows=np.concatenate(rows, dtype=np.int32, casting="unsafe"),
            children=np.concatenate([*children, firsts[-1]], dtype=np.int32, casting="unsafe"),
            leaf_rows=_plain(indices[-1], np.int32),
            values=_plain(values, np.float64),
            weights=_plain(np.empty(0) if weights is None else weights, np.float64),
        )

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self[1:])


def _plain(array: Array, dtype: type) -> Array:
    # Numba would compile the kernel again for a read-only or strided array.
    return np.require(array, dtype, ["C", "W", "A"])
