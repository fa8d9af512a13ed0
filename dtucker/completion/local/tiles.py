"""Cut a grid into tiles of bounded size. Each is solved with a halo of cells around it, and apart from all others."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dtucker.completion.neighbors.known import Box
from dtucker.tensor.products import Array

_SHORT_SIDE, _LEAST_HALO = 48, 4
# A halo spans this many long gaps, if that leaves this share of the cells to the tile itself.
_GAPS_IN_HALO, _LEAST_CORE = 1.5, 0.5


@dataclass(frozen=True)
class Tiling:
    """The names of the fields are part of the model format."""

    sides: Sequence[int]
    """Of a tile without its halo."""
    halos: Sequence[int]

    @classmethod
    def plan(cls, shape: Sequence[int], gaps: Mapping[int, float], limits: Sequence[int], most_cells: int) -> "Tiling":
        """`gaps` has the length of a long gap along each ordered mode. The limits are for a tile with its halo."""
        sides = np.minimum(shape, limits).tolist()
        while math.prod(sides) > most_cells:
            # The longest ordered side shrinks first, while that leaves room for a halo.
            mode = max(range(len(sides)), key=lambda n: (n in gaps and sides[n] > _SHORT_SIDE, sides[n]))
            sides[mode] -= math.ceil(sides[mode] / 16)
        halos, cut = [0] * len(shape), [mode for mode in gaps if sides[mode] < shape[mode]]
        for mode in cut:
            room = sides[mode] * (1 - _LEAST_CORE ** (1 / len(cut))) / 2
            halos[mode] = int(min(max(_GAPS_IN_HALO * gaps[mode], _LEAST_HALO), room))
        counts = [
            math.ceil((n - 2 * halo) / (side - 2 * halo)) for n, side, halo in zip(shape, sides, halos, strict=True)
        ]
        return cls(tuple(math.ceil(size / count) for size, count in zip(shape, counts, strict=True)), tuple(halos))

    def counts(self, shape: Sequence[int]) -> Array:
        """A few labels that were appended join the last tile."""
        return np.maximum(np.ceil(np.divide(shape, self.sides) - 0.25), 1).astype(np.int64)

    def numbers(self, coords: Array, shape: Sequence[int]) -> Array:
        """The tile of each cell."""
        counts = self.counts(shape)
        return np.ravel_multi_index(tuple((coords // self.sides).T), tuple(counts), mode="clip")

    def box(self, number: int, shape: Sequence[int]) -> Box:
        """With the halo. Tiles at an end reach further inwards, so that even steps give all the same matrices."""
        counts, spans = self.counts(shape), []
        places = np.unravel_index(number, tuple(counts))
        for place, count, side, halo, size in zip(places, counts, self.sides, self.halos, shape, strict=True):
            start = max(min(int(place) * side - halo, size - side - 2 * halo), 0)
            spans.append(range(start, size if place == count - 1 else min(start + side + 2 * halo, size)))
        return tuple(spans)

    def richest(self, counts: Array, shape: Sequence[int], cells: int) -> Array:
        """The tiles with the highest counts: at least one, and about so many cells' worth."""
        most = max(cells // math.prod(map(len, self.box(0, shape))), 1)
        return np.sort(np.argsort(-counts, kind="stable")[: min(most, np.count_nonzero(counts))])


def corner(box: Box) -> Array:
    return np.array([span.start for span in box])


def coords_in(box: Box, cells: Array) -> Array:
    """From their numbers in the flattened box."""
    return np.column_stack(np.unravel_index(cells, list(map(len, box)))) + corner(box)


def positions(span: range) -> Array:
    return np.arange(span.start, span.stop)
