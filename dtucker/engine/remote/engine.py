"""The back end that runs on Dask workers. A round is a graph of ordinary tasks.

One task carries the arguments to the cluster. One for each share depends on that and on the held share, and a tree of
tasks adds up their results.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from distributed import Client

from dtucker.engine.cache import cache_setting
from dtucker.engine.interface import Engine, Kept, Link, Parts, Result, Rows, Source
from dtucker.engine.remote.arguments import Arguments
from dtucker.engine.remote.cluster import Cluster
from dtucker.engine.remote.held import Room, RowsAt, hold_share, run_share
from dtucker.engine.remote.relay import run_linked
from dtucker.engine.remote.tasks import Done, Lease, Task, name_of
from dtucker.engine.shares import partition, room_for_parts, share_count, span, total, with_rows
from dtucker.engine.tall import Fetched
from dtucker.storage.folder import Folder
from dtucker.tensor.products import Array

# A task of the tree adds this many results, and so does the driver at its top.
_FAN_IN = 8
# Of independent tasks, no more than this many for each thread wait on the scheduler, and none beyond these bytes.
_WAITING_PER_THREAD, _WAITING_BYTES = 8, 2**26


@dataclass(frozen=True)
class _Share:
    task: Task
    rows: range | None


@dataclass(frozen=True)
class _KeptArray:
    """As `Blocks`, one of the arrays that a task has kept."""

    task: Lease | Done
    number: int
    step: int

    def read(self, start: int, stop: int) -> Array:
        return self.task.result()[0][self.number][start:stop]


class DaskParts(Parts):
    """Parts on Dask workers. They are divided into more shares when the cluster grows."""

    def __init__(self, engine: "DaskEngine", cluster: Cluster, sources: Sequence[Source], spare: int) -> None:
        self._engine, self._cluster, self._spare = engine, cluster, spare
        self._sources: Sequence[Source] | None = list(sources)
        self._setting, self._arguments = cache_setting(), Arguments(cluster)
        self._shares: list[_Share] = []
        self._last_round: Sequence[Task] = ()

    def sum(self, function: Callable[..., Result], *arguments: Any) -> Result:
        call, tasks = self._round(function, arguments)
        while len(tasks) > _FAN_IN:
            groups = (tasks[start : start + _FAN_IN] for start in range(0, len(tasks), _FAN_IN))
            tasks = [self._cluster.task("add", partial(_add, group, call)) for group in groups]
        return total(self._results(tasks))

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        return self._results(self._round(function, arguments)[1])

    def keep(self, function: Callable[..., Kept], *arguments: Any) -> list[Kept]:
        call, tasks = self._round(function, arguments)
        leases = list(map(Lease, tasks))
        replies = self._results([self._cluster.task("reply", partial(_reply, task, call)) for task in tasks], tasks)

        def tall(task: Lease, number: int, shape: tuple[int, ...]) -> Fetched:
            return Fetched(_KeptArray(task, number, max(shape[0], 1)), shape, held_by=self._engine)

        return [
            Kept([tall(task, *each) for each in enumerate(shapes)], reply)
            for task, (shapes, reply) in zip(leases, replies, strict=True)
        ]

    def release(self) -> None:
        self._sources = None
        self._arguments.forget()
        self._release_results(())
        self._drop_shares()

    def _round(self, function: Callable[..., Any], arguments: tuple) -> tuple[Task, list[Task]]:
        """The task with what all shares need, and each share's own."""
        shares, divided = self._current_shares(), []

        def set_aside(rows: Rows) -> RowsAt:
            divided.append(rows)
            return RowsAt(len(divided) - 1)

        if any(share.rows is not None for share in shares):
            arguments = with_rows(arguments, set_aside)
        call, name = self._arguments.call(function, arguments), name_of(function, *arguments)

        def task(share: _Share) -> Task:
            own = [each if share.rows is None else each.within(share.rows) for each in divided]
            return self._cluster.task(name, partial(run_share, share.task, call, own))  # type: ignore[arg-type]

        return call.pickled, list(map(task, shares))

    def _results(self, tasks: Sequence[Task], kept: Sequence[Task] = ()) -> list[Any]:
        staying = [*(share.task for share in self._shares), *self._arguments.tasks, *kept]
        try:
            self._cluster.submit([*staying, *tasks])
            # Only now, since the client sends a message at once only if none has just gone before it.
            self._release_results(tasks)
            return self._cluster.results(tasks, staying)
        except Exception:
            self._drop_shares()  # One that failed to load would fail every later round.
            self._release_results(())
            raise

    def _current_shares(self) -> list[_Share]:
        if (sources := self._sources) is None:
            raise RuntimeError("These parts have been released.")
        costs, threads = [source.cost for source in sources], self._engine.workers
        least = self._cluster.tasks_per_thread * threads
        if len(self._shares) < max(min(least, len(sources)), 1):
            self._drop_shares()
            limits = self._engine.worker_memory
            by_limit = room_for_parts(min(limit or math.inf for limit in limits), self._spare / len(limits))
            for run in partition(costs, max(least, share_count(sum(costs), threads))):
                own = sources[run.start : run.stop]
                fraction = min(len(limits) * sum(costs[run.start : run.stop]) / (sum(costs) or 1), 1.0) or 1.0
                room = Room(by_limit, self._setting, fraction)
                task = self._cluster.task("hold", partial(hold_share, own, room))
                self._shares.append(_Share(task, span(source.rows for source in own)))
        return self._shares

    def _release_results(self, newer: Sequence[Task]) -> None:
        for task in [*self._last_round, *self._arguments.take_expired()]:
            task.release()
        self._last_round = newer

    def _drop_shares(self) -> None:
        while self._shares:
            self._shares.pop().task.release()


# These two take the round's arguments only as a dependency. Dask runs a task where one of its dependencies is, and
# never moves a short one, so without that they would wait for a worker that has meanwhile begun someone's long task.
def _add(results: Sequence[Any], _: Any) -> Any:
    return total([each.value for each in results])


def _reply(kept: Any, _: Any) -> tuple[list[tuple[int, ...]], Any]:
    arrays, reply = kept.value
    return [array.shape for array in arrays], reply


class DaskEngine(Engine):
    """The workers of a Dask client. A cluster without any counts as one, since tasks are what makes it grow."""

    def __init__(self, client: Client) -> None:
        self._cluster = Cluster(client)

    @property
    def workers(self) -> int:
        return sum(worker["nthreads"] for worker in self._cluster.workers) or 1

    @property
    def worker_memory(self) -> list[int | None]:
        return [worker["memory_limit"] or None for worker in self._cluster.workers] or [None]

    def sees(self, folder: Folder) -> bool:
        return self._cluster.sees(folder)

    def hold(self, sources: Sequence[Source], spare: int = 0) -> Parts:
        return DaskParts(self, self._cluster, sources, spare)

    def run(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        results: list[Result] = []
        while len(results) < len(tasks):
            wave: list[Task] = []
            threads, size = self.workers, 0
            for work in tasks[len(results) : len(results) + _WAITING_PER_THREAD * threads]:
                wave.append(self._cluster.task(name_of(work), work))
                if (size := size + wave[-1].work.nbytes) > _WAITING_BYTES and len(wave) >= threads:
                    break
            try:
                results += self._cluster.results(wave)
            finally:
                for task in wave:
                    task.release()
        return results

    def run_linked(self, work: Callable[[Link], Result], link: Link) -> Result:
        return run_linked(self._cluster, work, link)
