"""Cells of which the data says nothing: those of an empty slice, or of a line that is empty at all times."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from dtucker.completion.series.samples import counted
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.loops import blocks
from dtucker.engine import Parts
from dtucker.tensor.products import Array

_MOST_FIBRES = 2**24
# Where the usual fibre has fewer entries than this, as with ratings over time, an empty one is the rule.
_FEWEST_ENTRIES = 3


@dataclass(frozen=True, eq=False)
class Support:
    """Which slices have entries and, if some never do, which fibres `along` one mode."""

    slices: Sequence[Array]
    along: int | None = None
    fibres: Array | None = None
    """Has an axis for each other mode."""
    tested: bool = False
    """Whether validation held out such fibres, and so knows how well they are predicted."""

    def in_empty_slices(self, coords: Array) -> Array:
        """For each mode, whether each position's label has no entry. A label that the mode lacks has none."""
        return np.array([~_padded(known, index) for known, index in zip(self.slices, coords.T, strict=True)])

    def in_empty_fibres(self, coords: Array) -> Array:
        if self.fibres is None or self.along is None:
            return np.zeros(len(coords), bool)
        others = np.delete(coords, self.along, axis=1)
        inside: Array = np.logical_and.reduce((others >= 0) & (others < self.fibres.shape), axis=1)
        return inside & ~self.fibres[tuple((others * inside[:, None]).T)]

    def lacks(self, coords: Array) -> Array:
        return self.in_empty_slices(coords).any(axis=0) | self.in_empty_fibres(coords)

    def with_entries(self, coords: Array, shape: Sequence[int]) -> "Support":
        """In a shape that may have grown."""
        slices = [np.pad(known, (0, size - len(known))) for known, size in zip(self.slices, shape, strict=True)]
        for known, index in zip(slices, coords.T, strict=True):
            known[index] = True
        if self.fibres is None or self.along is None:
            return replace(self, slices=slices)
        more = np.delete(shape, self.along) - self.fibres.shape
        fibres = np.pad(self.fibres, [(0, each) for each in more])
        fibres[tuple(np.delete(coords, self.along, axis=1).T)] = True
        return replace(self, slices=slices, fibres=fibres)


def count_fibres(parts: Parts, shape: Sequence[int], entries: int) -> dict[int, Array]:
    """The entries in each fibre, along the modes that have few enough fibres. Sparse data has no such mode."""
    # All modes count once a twentieth of the cells are known, since gaps may then be whole fibres.
    limits = [min(_MOST_FIBRES, entries * max(4, 20 / size)) for size in shape]
    modes = [mode for mode, size in enumerate(shape) if math.prod(shape) // size <= limits[mode]]
    return dict(zip(modes, parts.sum(_fibre_counts, shape, modes), strict=True)) if modes else {}


def find_support(slice_counts: Sequence[Array], fibres: Mapping[int, Array], time: int | None) -> Support:
    """Without a mode that is known to be `time`, fibres count along the mode that has most cells in empty ones."""
    slices, cells = [counts > 0 for counts in slice_counts], {}
    for mode, counts in fibres.items():
        filled = counts.take(np.flatnonzero(counts > 0))
        empty = math.prod(np.count_nonzero(known) for known in (*slices[:mode], *slices[mode + 1 :])) - len(filled)
        usual = np.median(filled)
        # Where chance or clouds leave fibres empty, they leave more of them nearly so.
        standing = mode == time or (time is None and empty > np.count_nonzero(filled <= max(usual / 4, 1)))
        if empty and standing and usual >= _FEWEST_ENTRIES:
            cells[mode] = empty * len(slices[mode])
    along = max(cells, key=cells.__getitem__, default=None)
    return Support(slices) if along is None else Support(slices, along, fibres[along] > 0)


def _padded(known: Array, index: Array) -> Array:
    return np.append(known, False)[np.minimum(index, len(known))]


def _fibre_counts(shards: Iterable[Entries], shape: Sequence[int], modes: Sequence[int]) -> list[Array]:
    tables = [np.zeros([*shape[:mode], *shape[mode + 1 :]], np.int32) for mode in modes]
    for entries in map(counted, shards):
        is_first = ~entries.repeats()
        for block, (mode, table) in product(blocks(len(entries)), zip(modes, tables, strict=True)):
            others = (index[block].astype(np.intp) for index in (*entries.indices[:mode], *entries.indices[mode + 1 :]))
            fibre = sum(index * (stride // table.itemsize) for index, stride in zip(others, table.strides, strict=True))
            np.add.at(table.reshape(-1), fibre, is_first[block].astype(np.int32))
    return tables
