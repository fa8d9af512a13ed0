"""A batch of entries in memory, column by column."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter, methodcaller

import numpy as np

from dtucker.data.entries.loops import blocks, compiled_for
from dtucker.data.entries.ordering import sorted_order
from dtucker.tensor.products import Array


def index_dtype(size: int) -> np.dtype:
    """The narrowest of three types that holds every position of a mode."""
    return np.dtype(np.uint16 if size <= 2**16 else np.uint32 if size <= 2**32 else np.int64)


def narrowed(numbers: Array) -> Array:
    """The numbers as float32 if that loses nothing, as with ratings and counts; otherwise as float64."""
    with np.errstate(over="ignore"):
        exact = all(np.array_equal(numbers[block].astype(np.float32), numbers[block]) for block in blocks(len(numbers)))
    return numbers.astype(np.float32 if exact else np.float64, copy=False)


@dataclass(frozen=True, eq=False)
class Entries:
    """One index array per mode, in the user's order of modes, with values and perhaps weights.

    The arrays may have narrow types, such as uint16 and float32: widen them before any arithmetic.
    """

    indices: tuple[Array, ...]
    values: Array
    weights: Array | None = None

    @classmethod
    def from_columns(cls, columns: Sequence[Array], order: int) -> "Entries":
        return cls(tuple(columns[:order]), *columns[order:])

    @classmethod
    def concatenate(cls, batches: Sequence["Entries"]) -> "Entries":
        columns = zip(*(batch.columns for batch in batches), strict=True)
        return cls.from_columns([np.concatenate(column) for column in columns], len(batches[0].indices))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, selection: slice | Array) -> "Entries":
        if not isinstance(selection, slice) and selection.dtype == bool:
            if compiled := compiled_for(len(self)):
                return self.from_columns(compiled.select(self.columns, selection), len(self.indices))
            selection = np.flatnonzero(selection)  # once, instead of once per column
        select = itemgetter(selection) if isinstance(selection, slice) else methodcaller("take", selection)
        return self.from_columns(list(map(select, self.columns)), len(self.indices))

    @property
    def columns(self) -> tuple[Array, ...]:
        return (*self.indices, self.values, *([] if self.weights is None else [self.weights]))

    @property
    def nbytes(self) -> int:
        return sum(column.nbytes for column in self.columns)

    @property
    def coords(self) -> Array:
        """The positions as one int64 array of shape (count, order)."""
        return np.stack(self.indices, axis=1, dtype=np.int64)

    def compact(self, shape: Sequence[int]) -> "Entries":
        """The same entries in the narrowest types that hold them exactly."""
        indices = zip(self.indices, shape, strict=True)
        return Entries(
            tuple(index.astype(index_dtype(size), copy=False) for index, size in indices),
            narrowed(self.values),
            None if self.weights is None else narrowed(self.weights),
        )

    def repeats(self) -> Array:
        """Which entries have the same coordinates as the one before."""
        same = np.ones(len(self), dtype=bool)
        same[:1] = False
        for index in self.indices:
            same[1:] &= index[1:] == index[:-1]
        return same

    def sorted(self, nesting: Sequence[int]) -> "Entries":
        """In lexicographic order of the modes in `nesting`. Repeats follow their values, then weights."""
        return self[self.order(nesting)]

    def order(self, nesting: Sequence[int]) -> Array:
        """The rows in the order of `sorted`."""
        return sorted_order([self.indices[mode] for mode in nesting], self.columns[len(self.indices) :])

    def search(self, others: "Entries", nesting: Sequence[int]) -> list[int]:
        """How many of these sorted entries come before the coordinates of each of the others."""
        counts = []
        for row in range(len(others)):
            start, stop = 0, len(self)
            for mode in nesting:
                index, wanted = self.indices[mode][start:stop], others.indices[mode][row]
                start, stop = start + index.searchsorted(wanted), start + index.searchsorted(wanted, "right")
            counts.append(int(start))
        return counts
