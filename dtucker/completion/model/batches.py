"""Entries from any source, as positions in a model's modes, a bounded batch at a time on the workers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dtucker.completion.history import Choice, Record
from dtucker.completion.model.queries import Translation, as_table, refuse_reading
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.modes import Mode, positions_of
from dtucker.data.observations import Observations, engine_of
from dtucker.engine import Engine, Parts, engine_for
from dtucker.io import ReadOptions, open_queries
from dtucker.io.read import read
from dtucker.io.tables.partitions import TableReader
from dtucker.solvers.status import Status
from dtucker.tensor.products import Array


class Fitted(NamedTuple):
    """The arguments of `Model`, which is all that the modules behind its methods work with."""

    estimate: Estimate
    modes: tuple[Mode, ...]
    status: Status
    history: Sequence[Record]
    choices: Sequence[Choice]
    summary: Mapping[str, Any]
    evaluation: Any

    @property
    def chose_family(self) -> bool:
        """Whether it has one that the fit chose, as opposed to one that the user named."""
        return any(choice.subject == "likelihood" for choice in self.choices)

    def open(self, source: Any, reading: Mapping[str, Any], client: Any = None, *, values: bool = True) -> Any:
        """A table as a `TableReader`, anything else as `Observations`. Without `values`, a table needs only labels."""
        if isinstance(source, Observations | TableReader):
            refuse_reading(reading, "Observations, which have been read already")
            return source
        value = self.summary["value_name"] if values else None
        opened = open_queries(
            as_table(source), self.modes, ReadOptions.of(reading), value, client, events=bool(self.estimate.feedback)
        )
        return opened if isinstance(opened, TableReader) else read(opened, client=client)

    def entries_of(self, opened: Any) -> "Batches":
        """The batches of what `open` gave. For a model of events, a zero is no entry."""
        batches = batches_of(opened, self.modes)
        return Batches(batches.items, partial(_events_of, batches.load)) if self.estimate.feedback else batches


class Batch(NamedTuple):
    """Some entries. A label that the modes do not have is at position -1."""

    coords: Array
    values: Array
    weights: Array


@dataclass(frozen=True)
class Batches:
    """Shards or partitions of a table, and the function that loads one as a batch."""

    items: Sequence[Any]
    load: Callable[[Any], Batch]

    def __iter__(self) -> Iterator[Batch]:
        return map(self.load, self.items)

    def sum(self, engine: Engine, function: Callable[..., Any], *arguments: Any) -> Any:
        """The sum over the workers of ``function(batches, *arguments)``."""
        with partition(self.items, engine) as parts:
            return parts.sum(_on_batches, self.load, function, *arguments)

    def map(self, engine: Engine, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Each worker's ``function(batches, *arguments)``."""
        with partition(self.items, engine) as parts:
            return parts.map(_on_batches, self.load, function, *arguments)


@dataclass(frozen=True)
class _Unread:
    """An engine `Source` that hands over its item unread, so that workers cache nothing for a single pass."""

    item: Any
    cost: int = 1_000_000  # Reading a piece is always worth a thread.
    rows: None = None

    def load(self) -> Any:
        return self.item


def partition(items: Sequence[Any], engine: Engine) -> Parts:
    """Divide the items among the workers, without reading them."""
    return engine.hold([_Unread(item) for item in items])


def once_per_worker(engine: Engine, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """As `run_each`, in any order, for a function that carries a model and so is too large to send with each item."""
    return [result for share in Batches(items, function).map(engine, list) for result in share]


def batches_of(entries: Any, modes: Sequence[Mode], *, blanks: bool = False) -> Batches:
    """The batches of what `Fitted.open` gave. Rows without a value are left out, unless `blanks` is set."""
    if not isinstance(entries, Observations):
        return Batches(entries.partitions, partial(_table_batch, modes, blanks))
    return Batches(entries.shards, partial(_shard_batch, Translation.between(entries.modes, modes)))


def engine_beside(entries: Any, known: KnownEntries | None, client: Any) -> Engine:
    """For a pass over `entries` that looks up their neighbors. If those are in a store, the workers read them."""
    return engine_for(client) if known and known.stored else engine_of(entries, client)


def _on_batches(items: Iterable[Any], load: Callable[[Any], Batch], function: Any, *arguments: Any) -> Any:
    return function(map(load, items), *arguments)


def _events_of(load: Callable[[Any], Batch], item: Any) -> Batch:
    batch = load(item)
    happened = batch.values * batch.weights > 0
    return batch if happened.all() else Batch(*(column[happened] for column in batch))


def _shard_batch(translation: Translation, shard: Any) -> Batch:
    entries = shard.load()
    weights = np.ones(len(entries)) if entries.weights is None else entries.weights.astype(np.float64)
    return Batch(translation(entries.indices), entries.values.astype(np.float64), weights)


def _table_batch(modes: Sequence[Mode], blanks: bool, load: Callable[[], Any]) -> Batch:
    part = load()
    known = slice(None) if blanks else ~np.isnan(part.values)
    weights = np.ones(len(part.values)) if part.weights is None else part.weights
    return Batch(positions_of(part.labels, modes)[known], part.values[known], weights[known])
