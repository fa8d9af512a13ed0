"""Entries from any source, as positions in a model's modes, a bounded batch at a time on the workers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dtucker.completion.model.queries import Translation, as_table, positions_of, refuse_reading
from dtucker.data.modes import Mode
from dtucker.data.observations import Observations
from dtucker.engine import Engine, Parts, ThreadEngine, engine_for
from dtucker.io import Queries, ReadOptions, is_table, open_queries
from dtucker.io.read import read
from dtucker.tensor.products import Array


class Batch(NamedTuple):
    """Some entries. A label that the modes do not have is at position -1."""

    coords: Array
    values: Array
    weights: Array


@dataclass(frozen=True)
class Batches:
    """Recipes for batches, and the function that follows one."""

    recipes: Sequence[Any]
    follow: Callable[[Any], Batch]

    def __iter__(self) -> Iterator[Batch]:
        return map(self.follow, self.recipes)

    def sum(self, engine: Engine, function: Callable[..., Any], *arguments: Any) -> Any:
        """The sum over the workers of ``function(batches, *arguments)``."""
        with deal(self.recipes, engine) as parts:
            return parts.sum(_followed, self.follow, function, *arguments)

    def map(self, engine: Engine, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Each worker's ``function(batches, *arguments)``."""
        with deal(self.recipes, engine) as parts:
            return parts.map(_followed, self.follow, function, *arguments)


@dataclass(frozen=True)
class _Unopened:
    """A source whose part is only a recipe, so that no worker keeps what it needs just once."""

    recipe: Any
    cost: int = 1_000_000  # Reading a piece is always worth a thread.
    rows: None = None

    def load(self) -> Any:
        return self.recipe


def deal(recipes: Sequence[Any], engine: Engine) -> Parts:
    """Share the recipes among the workers, unopened."""
    return engine.hold([_Unopened(recipe) for recipe in recipes])


def open_entries(
    source: Any, modes: Sequence[Mode], value: str | None, reading: Mapping[str, Any], client: Any = None
) -> Any:
    """A table as `Queries`, whose columns the modes name; anything else as `Observations`.

    With no `value`, the table needs only its labels.
    """
    if isinstance(source, Observations | Queries):
        refuse_reading(reading, "Observations, which have been read already")
        return source
    source, options = as_table(source), ReadOptions.of(reading)
    if not is_table(source, options):
        return read(source, client=client, **reading)
    return open_queries(source, modes, options, value=value, client=client)


def engine_of(entries: Any, client: Any) -> Engine:
    """The engine for a pass over `entries`. Those in memory are not worth sending anywhere for it."""
    engine = engine_for(client)
    return ThreadEngine() if isinstance(entries, Observations) and entries.store is None else engine


def batches_of(entries: Any, modes: Sequence[Mode]) -> Batches:
    """The batches of what `open_entries` gave. Rows without a value are left out."""
    if not isinstance(entries, Observations):
        return Batches(entries.partitions, partial(_table_batch, modes))
    return Batches(entries.shards, partial(_shard_batch, Translation.between(entries.modes, modes)))


def _followed(recipes: Iterable[Any], follow: Callable[[Any], Batch], function: Any, *arguments: Any) -> Any:
    return function(map(follow, recipes), *arguments)


def _shard_batch(translation: Translation, shard: Any) -> Batch:
    entries = shard.load()
    weights = np.ones(len(entries)) if entries.weights is None else entries.weights.astype(np.float64)
    return Batch(translation(entries.indices), entries.values.astype(np.float64), weights)


def _table_batch(modes: Sequence[Mode], partition: Callable[[], Any]) -> Batch:
    part = partition()
    known = ~np.isnan(part.values)
    weights = np.ones(len(known)) if part.weights is None else part.weights
    return Batch(positions_of(part.labels, modes)[known], part.values[known], weights[known])
