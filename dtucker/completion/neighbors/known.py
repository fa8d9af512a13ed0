"""Look up the known cells on either side of any cell, or in a box of cells, a shard at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from dtucker.data.entries.entries import Entries
from dtucker.data.entries.shards import Held, Shard
from dtucker.data.observations import Observations
from dtucker.engine.recent import RECENT
from dtucker.tensor.products import Array

# A search along the mode that divides the shards stops after passing about this many entries.
_REACH_ENTRIES = 2**24
_CACHED_SHARDS = 8
MOST_CELLS = 2**62

Box = tuple[range, ...]


class Around(NamedTuple):
    """For cells on lines along one mode. The first axis of `distances` and `values` is before, then after."""

    own: Array
    """The value in the cell itself, or NaN for a gap."""
    distances: Array
    """Steps to the nearest other known cell, or infinity."""
    values: Array
    """Zero where there is no such cell."""

    @property
    def interpolated(self) -> Array:
        """Linearly. Beyond the last known cell its value is repeated, and a line without any gives NaN."""
        with np.errstate(invalid="ignore"):
            return (self.values / self.distances).sum(axis=0) / (1 / self.distances).sum(axis=0)

    def run_lengths(self, positions: Array, size: int) -> Array:
        """For gaps at these positions on lines of this size, the length of the run that each lies in."""
        return np.minimum(self.distances, [positions + 1, size - positions]).sum(axis=0) - 1

    def cells(self, coords: Array, along: int, side: int) -> Array:
        """The positions of the neighbors on one side, or the cell's own where it has none."""
        moved, steps = coords.copy(), np.nan_to_num(self.distances[side], posinf=0).astype(coords.dtype)
        moved[:, along] += steps if side else -steps
        return moved


@dataclass(frozen=True, eq=False)
class KnownEntries:
    """Entries stay in their shards. The shape must have fewer than `MOST_CELLS` cells."""

    shards: Sequence[Shard]
    nesting: tuple[int, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, data: Observations) -> "KnownEntries":
        return cls(data.shards, data.nesting, data.shape)

    @property
    def stored(self) -> bool:
        return not all(isinstance(shard.load, Held) for shard in self.shards)

    def around(self, coords: Array, along: int, reach: float | None = None) -> Around:
        """A cell outside the shape has no neighbors. None is found beyond `reach` steps, which has a wide default."""
        count, major = len(coords), self.nesting[0]
        own, distances, values = np.full(count, np.nan), np.full((2, count), np.inf), np.zeros((2, count))
        inside = np.flatnonzero(((coords >= 0) & (coords < self.shape)).all(axis=1))
        if not (len(inside) and self.shards):
            return Around(own, distances, values)
        if reach is None:
            entries = sum(shard.count for shard in self.shards)
            reach = max(self.shape[major] * _REACH_ENTRIES // entries, 1) if along == major else math.inf
        rows, keys = coords[inside, major], _keys(coords[inside].T, self.shape, along)
        middle = np.median(rows)
        for number in sorted(range(len(self.shards)), key=lambda each: abs(self.shards[each].rows.start - middle)):
            span = self.shards[number].rows
            away = np.maximum(span.start - rows, rows - (span.stop - 1))
            wanted = away <= 0
            if along == major:
                wanted |= (away <= reach) & (away < distances[(rows < span.start).astype(np.intp), inside])
            if wanted.any():
                where, lines = inside[wanted], self._lines(number, along)
                _look_up(lines, keys[wanted], self.shape[along], reach, where, Around(own, distances, values))
        return Around(own, distances, values)

    def within(self, box: Box) -> Array:
        """The values of a box of cells, with NaN in its gaps. Repeats are averaged."""
        values, major = np.full(list(map(len, box)), np.nan), self.nesting[0]
        for shard in self.shards:
            if shard.rows.start < box[major].stop and box[major].start < shard.rows.stop:
                entries = _cropped(_recently_loaded(shard, len(box)), box, self.nesting)
                places = [index.astype(np.intp) - span.start for index, span in zip(entries.indices, box, strict=True)]
                cells, own = _averaged(np.ravel_multi_index(places, values.shape), entries, shard)
                values.reshape(-1)[cells] = own
        return values

    @property
    def key(self) -> Any:
        """Equal for equal entries."""
        return self.shape, [(shard.digest, shard.count) for shard in self.shards]

    @cached_property
    def _lines(self) -> Callable[[int, int], tuple[Array, Array]]:
        return lru_cache(_CACHED_SHARDS if self.stored else None)(partial(_sorted_lines, self.shards, self.shape))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lines"}


def blank(values: Array, box: Box, coords: Array) -> None:
    """Make gaps of those of these cells that lie in the box."""
    places = coords - [span.start for span in box]
    values[tuple(places[((places >= 0) & (places < values.shape)).all(axis=1)].T)] = np.nan


def _keys(indices: Any, shape: Sequence[int], along: int) -> Array:
    """Numbers for cells that run on along each line."""
    order = [*(mode for mode in range(len(shape)) if mode != along), along]
    return np.ravel_multi_index(tuple(indices[mode] for mode in order), [shape[mode] for mode in order])


def _sorted_lines(shards: Sequence[Shard], shape: Sequence[int], number: int, along: int) -> tuple[Array, Array]:
    """A shard's keys and values, with repeats averaged, between two keys that lie on no line."""
    entries = shards[number].load()
    keys = _keys(entries.indices, shape, along)
    order = np.argsort(keys, kind="stable")  # It is quick on the long rising runs of sorted entries.
    keys, values = _averaged(keys[order], replace(entries, indices=())[order], shards[number])
    return np.concatenate([[-1], keys, [math.prod(shape)]]), np.pad(values, 1)


def _averaged(keys: Array, entries: Entries, shard: Shard) -> tuple[Array, Array]:
    """A key and a value for each cell that has any weight. Repeats must be adjacent."""
    values = entries.values.astype(np.float64)
    if not (len(keys) and (shard.repeated or entries.weights is not None)):
        return keys, values
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    weights = np.ones(len(keys)) if entries.weights is None else entries.weights.astype(np.float64)
    totals, sums = np.add.reduceat(weights, starts), np.add.reduceat(weights * values, starts)
    return keys[starts[totals > 0]], sums[totals > 0] / totals[totals > 0]


def _recently_loaded(shard: Shard, order: int) -> Entries:
    """Many boxes lie in the same shards."""
    if isinstance(shard.load, Held):
        return shard.load()
    return Entries.from_columns(
        RECENT.get((shard.digest, shard.count, shard.rows), lambda: shard.load().columns), order
    )


def _cropped(entries: Entries, box: Box, nesting: Sequence[int]) -> Entries:
    index, span = entries.indices[nesting[0]], box[nesting[0]]
    # A bound of the index's own type saves a widened copy of it.
    first, last = (index.dtype.type(min(end, int(index[-1]))) for end in (span.start, span.stop - 1))
    entries = entries[index.searchsorted(first) : index.searchsorted(last, "right")]
    inside = [(entries.indices[mode] >= box[mode].start) & (entries.indices[mode] < box[mode].stop) for mode in nesting]
    return entries[np.logical_and.reduce(inside)]


def _look_up(lines: tuple[Array, Array], asked: Array, size: int, reach: float, where: Array, found: Around) -> None:
    """Enter one shard's cells into `found`, at `where`, if they are nearer than those it has."""
    keys, values = lines
    place = np.searchsorted(keys, asked)
    hit = keys[place] == asked
    found.own[where[hit]] = values[place[hit]]
    for side, other in enumerate([place - 1, place + hit]):
        steps = np.abs(keys[other] - asked)
        nearer = (keys[other] // size == asked // size) & (steps <= reach) & (steps < found.distances[side, where])
        found.distances[side, where[nearer]], found.values[side, where[nearer]] = steps[nearer], values[other[nearer]]
