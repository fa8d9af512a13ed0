"""Which known entries belong to which query."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from dtucker.completion.model.batches import Batch
from dtucker.tensor.products import Array


class Keys:
    """Numbers the distinct combinations of positions that some queries have in the `given` modes."""

    def __init__(self, coords: Array, given: Sequence[int]) -> None:
        self.numbers, self._steps = np.zeros(len(coords), np.int64), []
        for mode in given:
            # An unseen label, at -1, matches nothing: not even another unseen label.
            size = int(coords[:, mode].max(initial=0)) + 2
            self.numbers, distinct = pd.factorize(self.numbers * size + coords[:, mode] + 1)
            self._steps.append((mode, size, pd.Index(distinct)))
        self.count = int(self.numbers.max(initial=-1)) + 1

    def find(self, coords: Array) -> Array:
        """The number of each entry's combination, or -1."""
        numbers = np.zeros(len(coords), np.int64)
        for step, (mode, size, distinct) in enumerate(self._steps):
            if step:
                known = (coords[:, mode] >= 0) & (coords[:, mode] < size - 1)
                numbers = np.where(known, distinct.get_indexer(pd.Index(numbers * size + coords[:, mode] + 1)), -1)
            else:
                table = np.full(size + 1, -1)
                table[distinct] = np.arange(len(distinct))
                numbers = np.append(table[1:], -1).take(np.minimum(coords[:, mode], size - 1))
        return numbers


def matches(batches: Iterable[Batch], keys: Keys, ranked: int, columns: Array) -> sparse.csr_array:
    """The entries of each combination. `columns` has one for each position of the ranked mode, or -1."""
    shape, lookup = (keys.count, int(columns.max()) + 1), np.append(columns, -1).astype(np.int32)
    pairs = [np.empty((2, 0), np.int32)]
    for batch in batches:
        pair = np.array([keys.find(batch.coords), lookup.take(batch.coords[:, ranked])], np.int32)
        pairs.append(pair if pair.min(initial=0) >= 0 else pair[:, (pair >= 0).all(axis=0)])
    rows, found = np.concatenate(pairs, axis=1)
    return sparse.csr_array((np.ones(len(rows), bool), (rows, found)), shape)
