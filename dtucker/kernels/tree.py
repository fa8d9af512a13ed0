"""Sorted entries as a tree of shared index prefixes: the compressed sparse fibres of Smith and Karypis."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dtucker.tensor.products import Array


class FibreTree(NamedTuple):
    """One level per mode: slices at the top, fibres next to the bottom, entries as leaves.

    The levels above the leaves are concatenated in `rows` and `children`, each closed by one
    sentinel node, so that node `n` has the children from `children[n]` up to `children[n + 1]`.
    """

    level_starts: Array
    rows: Array
    children: Array
    leaf_rows: Array
    opens_fibre: Array
    """Whether each entry is the first of its fibre."""
    values: Array
    weights: Array
    """Empty where every weight is one."""

    @classmethod
    def build(
        cls, indices: Sequence[Array], values: Array, weights: Array | None = None, breaks: Sequence[int] = ()
    ) -> "FibreTree":
        """Group runs of equal prefixes. Entries may come in any order; lexicographic order is fastest.

        The entries at the `breaks` start new nodes, whatever their prefixes.
        """
        count = len(values)
        is_first = np.zeros(count + 1, dtype=bool)
        is_first[[0, *breaks, count]] = True
        firsts, rows = [], []
        for index in indices[:-1]:
            is_first[1:count] |= index[1:] != index[:-1]
            firsts.append(np.flatnonzero(is_first))
            rows += [index[firsts[-1][:-1]], np.zeros(1, index.dtype)]
        level_starts = np.cumsum([0, *map(len, firsts)])
        children = [
            start + np.searchsorted(below, level)
            for start, level, below in zip(level_starts[1:], firsts, firsts[1:], strict=False)
        ]
        return cls(
            level_starts=level_starts,
            rows=np.concatenate(rows, dtype=np.int32, casting="unsafe"),
            children=np.concatenate([*children, firsts[-1]], dtype=np.int32, casting="unsafe"),
            leaf_rows=np.ascontiguousarray(indices[-1], np.int32),
            opens_fibre=is_first[:count],
            values=np.ascontiguousarray(values, np.float64),
            weights=np.ascontiguousarray(np.empty(0) if weights is None else weights, np.float64),
        )

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)

    def entry_weights(self) -> Array:
        return self.weights if len(self.weights) else np.ones(len(self.values))

    def sums_by_level(self, terms: Array) -> Iterator[tuple[Array, Array]]:
        """From the leaves up: each level's rows, and the sums of `terms` (… × entries) under its nodes."""
        yield self.leaf_rows, terms
        for start, stop in reversed(list(pairwise(self.level_starts))):
            children = self.children[start : stop - 1]
            terms = np.add.reduceat(terms, children - self.children[start], axis=-1)
            yield self.rows[start : stop - 1], terms

    def top_nodes(self) -> Array:
        """The number of each entry's node at the top level."""
        *_, (_, counts) = self.sums_by_level(np.ones(len(self.values), np.intp))
        return np.repeat(np.arange(len(counts)), counts)

    def indices(self) -> list[Array]:
        """The entries' rows at each level: what the tree was built from."""
        levels = self.sums_by_level(np.ones(len(self.values), np.intp))
        return [np.repeat(rows, counts) for rows, counts in levels][::-1]
