"""Where predictions run. An estimate may hold entries, or read them from a store, and those should not travel."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.observations import engine_of
from dtucker.engine import Engine, Parts, Source, ThreadEngine, engine_for
from dtucker.engine.interface import Result

# Every task carries the estimate. With more entries than this, that costs more than the task's own block.
_MOST_SHIPPED_ENTRIES = 1_000_000


def lightened(estimate: Estimate, level: float | None) -> Estimate:
    """Without its entries, if only intervals need them and none are wanted."""
    idle = level is None and estimate.blend and not estimate.blend.moves_predictions
    return replace(estimate, blend=None) if idle else estimate


def prediction_engine(estimate: Estimate, queries: Any, client: Any, more: KnownEntries | None = None) -> Engine:
    """For a pass over a table or `Observations`, or with None over positions that are in this process.

    Tasks look up the estimate's entries, and any `more`.
    """
    known, workers = [each for each in (estimate.known, more) if each], engine_for(client)
    if any(each.stored for each in known):
        return workers if isinstance(workers, ThreadEngine) else _NeverHere(workers)
    if queries is None or any(sum(shard.count for shard in each.shards) > _MOST_SHIPPED_ENTRIES for each in known):
        return ThreadEngine()
    return engine_of(queries, client)


class _NeverHere(Engine):
    """Workers that get a lone task too, which would otherwise load a store's entries into this process."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    @property
    def workers(self) -> int:
        return self._engine.workers

    @property
    def worker_memory(self) -> list[int | None]:
        return self._engine.worker_memory

    def hold(self, sources: Sequence[Source], spare: int = 0) -> Parts:
        return self._engine.hold(sources, spare)

    def run(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        return self._engine.run(tasks)

    def in_waves(self, tasks: Sequence[Callable[[], Result]]) -> Iterator[Result]:
        return iter(self.run(tasks)) if len(tasks) == 1 else self._engine.in_waves(tasks)
