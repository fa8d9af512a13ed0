"""A batch of entries in memory, column by column."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dtucker.tensor.products import Array


def index_dtype(size: int) -> np.dtype:
    """The narrowest of three types that holds every position of a mode."""
    return np.dtype(np.uint16 if size <= 2**16 else np.uint32 if size <= 2**32 else np.int64)


def narrowed(numbers: Array) -> Array:
    """The numbers as float32 if that loses nothing, as with ratings and counts; otherwise as float64."""
    with np.errstate(over="ignore"):
        single = numbers.astype(np.float32, copy=False)
    return single if np.array_equal(single, numbers) else numbers.astype(np.float64, copy=False)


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
            selection = np.flatnonzero(selection)  # once, instead of once per column
        return self.from_columns([column[selection] for column in self.columns], len(self.indices))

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
        keys = _packed([self.indices[mode] for mode in nesting])
        result = self[np.argsort(keys[0]) if len(keys) == 1 else np.lexsort(keys[::-1])]
        repeats = result.repeats()
        tied = np.flatnonzero(repeats | np.roll(repeats, -1))
        measures = result.columns[len(self.indices) :]
        order = np.lexsort([*(column[tied] for column in measures[::-1]), np.cumsum(~repeats[tied])])
        for column in measures:
            column[tied] = column[tied[order]]
        return result


def _packed(indices: Sequence[Array]) -> list[Array]:
    """Sort keys: the bits of the indices side by side, in as many 64-bit words as they need."""
    words: list[Array] = []
    free = 0
    for index in indices:
        bits = max(int(index.max(initial=0)).bit_length(), 1)
        if bits > free:
            words.append(index.astype(np.uint64))
            free = 64
        else:
            words[-1] <<= np.uint64(bits)
            np.bitwise_or(words[-1], index, out=words[-1], dtype=np.uint64, casting="unsafe")
        free -= bits
    return words
