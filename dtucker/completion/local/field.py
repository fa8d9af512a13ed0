"""What a model keeps of its local fields, and which of their cells the checks of a fit can afford."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from dtucker.completion.local.residuals import truncated_core
from dtucker.completion.local.slices import SliceStatistics
from dtucker.completion.local.tiles import Tiling
from dtucker.data.entries.entries import Entries
from dtucker.data.observations import Observations, mapped
from dtucker.engine import OptionalClient
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

# A known cell is predicted without the entries whose positions have the same sum modulo this. No usual cycle is a
# multiple of it, and the four nearest cells in each direction stay.
_FOLDS = 5
_ENTRIES_IN_ALL_FOLDS, _SCORED_TILES = 20_000, 8


@dataclass(frozen=True, eq=False)
class Field:
    """The names of the fields are part of the model format."""

    rank: int | None
    """To which the low-rank model is truncated for the base. With 0 the base is each series' typical value."""
    slices: Sequence[SliceStatistics]
    parameters: Array
    """As in `Covariance`."""
    core: Array | None = None
    """Of the base, with the low-rank model's own rows."""


def base_core(model: Tucker, rank: int | None) -> Array | None:
    return model.core if rank is None else truncated_core(model, rank) if rank else None


@dataclass(frozen=True, eq=False)
class Fields:
    """Labels that are folded in make a new generation. A cell sees the entries of its own and of earlier ones."""

    members: Sequence[Field]
    tiling: Tiling
    sample: Array | None = None
    """The tiles at which the checks of a fit look, unless they can afford all. They are not stored."""
    generations: Sequence[Array] = ()
    """By mode and label."""
    shapes: Sequence[Sequence[int]] = ()
    """Of the known entries, in each generation but the last."""

    def with_new_labels(self, labels: Mapping[int, Array], before: Sequence[int], sizes: Sequence[int]) -> "Fields":
        generations = [self.generations_at(mode, np.arange(size)) for mode, size in enumerate(sizes)]
        for mode, own in labels.items():
            generations[mode][own] = len(self.shapes) + 1
        return replace(self, generations=generations, shapes=[*self.shapes, tuple(before)])

    def generations_at(self, mode: int, labels: Array) -> Array:
        own = self.generations[mode] if self.generations else np.empty(0, np.int64)
        return np.append(own, 0)[np.minimum(labels, len(own))]

    def on(self, model: Tucker) -> "Fields":
        """With the bases that this low-rank model gives."""
        return replace(self, members=[replace(each, core=base_core(model, each.rank)) for each in self.members])

    def in_sample(self, coords: Array, shape: Sequence[int]) -> Array:
        if self.sample is None:
            return np.ones(len(coords), bool)
        return np.isin(self.tiling.numbers(coords, shape), self.sample)

    def sampled_shards(self, data: Observations) -> list[int]:
        """The numbers of those that reach into the `sample`."""
        if self.sample is None:
            return list(range(len(data.shards)))
        spans = {self.tiling.box(number, data.shape)[data.nesting[0]] for number in self.sample}
        rows = enumerate(shard.rows for shard in data.shards)
        return [n for n, own in rows if any(own.start < span.stop and span.start < own.stop for span in spans)]

    def sampled(self, data: Observations, client: OptionalClient) -> Observations:
        """The entries in the `sample`."""
        if self.sample is None:
            return data
        data = replace(data, shards=tuple(data.shards[number] for number in self.sampled_shards(data)))
        return mapped(data, partial(_in_sample, replace(self, members=()), data.shape), client)

    def sampled_known(self, data: Observations, client: OptionalClient) -> Observations:
        """Of the entries that the fields themselves hold. Each fold of each tile takes a solve, so many keep few."""
        data = self.sampled(data, client) or data
        if len(data) <= _ENTRIES_IN_ALL_FOLDS:
            return data
        tiles = np.arange(self.tiling.counts(data.shape).prod()) if self.sample is None else self.sample
        data = replace(self, sample=tiles[:: max(len(tiles) // _SCORED_TILES, 1)]).sampled(data, client) or data
        return mapped(data, _first_fold, client) or data


def _in_sample(fields: Fields, shape: Sequence[int], entries: Entries) -> Entries:
    return entries[fields.in_sample(entries.coords, shape)]


def _first_fold(entries: Entries) -> Entries:
    return entries[folds(entries.coords.T) == 0]


def folds(indices: Iterable[Array]) -> Array:
    """Of the cells with these positions along each mode."""
    return reduce(np.add, indices) % _FOLDS
