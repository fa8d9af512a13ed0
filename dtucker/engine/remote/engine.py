"""The back end that runs on Dask workers.

Rounds go straight to the workers over Dask's own connections. As tasks, each would cross the scheduler
several times, and take longer than the kernels do on a million entries.
"""

import asyncio
import logging
import time
import uuid
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from distributed import Client, Future

from dtucker.engine.cache import cache_setting
from dtucker.engine.interface import Engine, Parts, Result, Source
from dtucker.engine.remote.messages import WorkerLostError, call
from dtucker.engine.remote.pool import WORKER_DEATH_ADVICE, WorkerPool
from dtucker.engine.remote.tree import Branch, Round, all_of, reduction_tree
from dtucker.engine.remote.worker import Assignment, answer, assign
from dtucker.engine.shares import partition, span
from dtucker.errors import DTuckerError

logger = logging.getLogger(__name__)

# A step that loses a worker this many times in a row is assumed to be the cause, and is not repeated.
ATTEMPTS = 8
# Seconds for which a worker that the scheduler lists, but its peers cannot reach, is left out.
_QUARANTINE = 300.0


async def _with_retries(attempt: Callable[[], Awaitable[Result]]) -> Result:
    """Repeat the attempt, with exponential backoff, if it fails because a worker was lost."""
    for failures in range(ATTEMPTS):
        try:
            return await attempt()
        except WorkerLostError as error:
            reason = str(error)
            logger.warning("Repeating a step, because %s.", reason)
        # Workers often fail together, so give the scheduler time to notice the others.
        await asyncio.sleep(min(0.05 * 2**failures, 2.0))
    raise DTuckerError(f"Workers were lost {ATTEMPTS} times in one step; last, {reason}. {WORKER_DEATH_ADVICE}")


@dataclass
class _Member:
    """A worker that holds some of the parts."""

    lease: Future
    numbers: range = range(0)


class DaskParts(Parts):
    """Parts on Dask workers. They are partitioned again, in a new epoch, whenever a worker joins or leaves."""

    def __init__(self, pool: WorkerPool, sources: Sequence[Source]) -> None:
        self._pool = pool
        self._sources: Sequence[Source] | None = list(sources)
        self._cache = cache_setting()
        self._name = uuid.uuid4().hex
        self._epoch = 0
        self._assigned_to: dict[str, int] = {}
        self._members: dict[str, _Member] = {}
        self._branches: list[Branch] = []
        self._quarantined: dict[str, float] = {}

    def sum(self, function: Callable[..., Result], *arguments: Any) -> Result:
        return self._round(function, arguments, summed=True)[0]

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        return self._round(function, arguments, summed=False)

    def release(self) -> None:
        self._sources = None
        while self._members:
            self._members.popitem()[1].lease.release()

    def _round(self, function: Callable[..., Result], arguments: tuple, summed: bool) -> list[Result]:
        sources = self._sources
        if sources is None:
            raise RuntimeError("These parts have been released.")

        async def attempt() -> list[list]:
            try:
                workers = await self._usable_workers()
                if workers != self._assigned_to:
                    await self._repartition(sources, workers)
                round_ = Round(self._name, self._epoch, function, arguments, summed)
                asked = round_.send_down(self._pool.send, self._branches, answer)
                return await self._pool.watch(all_of(asked), self._members)
            except WorkerLostError as error:
                self._assigned_to = {}
                if error.unreachable:
                    self._quarantined[error.unreachable] = time.monotonic() + _QUARANTINE
                raise

        answers = self._pool.wait_for(_with_retries, attempt)
        return Round(self._name, self._epoch, function, arguments, summed).combine(answers)

    async def _usable_workers(self) -> dict[str, int]:
        running = await self._pool.running(fresh=not self._assigned_to)
        # A worker that left starts afresh if it comes back under the same address.
        self._quarantined = {
            address: until
            for address, until in self._quarantined.items()
            if address in running and time.monotonic() < until
        }
        trusted = {address: threads for address, threads in running.items() if address not in self._quarantined}
        return trusted or running

    async def _repartition(self, sources: Sequence[Source], workers: dict[str, int]) -> None:
        former, self._members, self._assigned_to = self._members, {}, {}
        self._epoch += 1
        # Workers that already hold parts keep their order, so that few parts move.
        order = [address for address in former if address in workers]
        order += sorted(set(workers).difference(order), key=lambda address: (-workers[address], address))
        runs = partition([source.cost for source in sources], [workers[address] for address in order])
        shares = dict(zip(order, runs, strict=False))
        spans = [span(sources[number].rows for number in run) for run in runs]
        below = dict(reduction_tree(list(map(Branch, shares, spans))))

        async def assign_run(address: str, run: range) -> tuple[str, _Member]:
            member = former.get(address) or _Member(await self._pool.lease(address))
            unsent = {number: None if number in member.numbers else sources[number] for number in run}
            place = Assignment(self._name, self._epoch, str(member.lease.key), self._cache, unsent, below[address])
            await call(self._pool.send, address, assign, place)
            return address, _Member(member.lease, run)

        self._members = dict(await self._pool.watch(all_of(map(assign_run, shares, runs)), shares))
        self._branches, self._assigned_to = below[None], workers
        logger.info("Assigned %d parts to %d workers.", len(sources), len(shares))


class DaskEngine(Engine):
    """The workers of a Dask client."""

    def __init__(self, client: Client) -> None:
        self._pool = WorkerPool(client)

    @property
    def workers(self) -> int:
        return sum(self._pool.wait_for(self._pool.running).values())

    @property
    def worker_memory(self) -> list[int | None]:
        return self._pool.wait_for(self._pool.memory_limits)

    def hold(self, sources: Sequence[Source]) -> Parts:
        return DaskParts(self._pool, sources)

    def run(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        return self._pool.wait_for(lambda: self._pool.watch(self._run(tasks)))

    async def _run(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        async def finish(task: Callable[[], Result]) -> Result:
            future = self._pool.submit(task, "task")
            try:
                return await self._pool.result(future)
            finally:
                future.release()

        # A task may carry arrays, so only a few for each thread wait on the scheduler at a time.
        started: list[asyncio.Task] = []
        pending: set[asyncio.Task] = set()
        try:
            for task in tasks:
                while len(pending) >= 2 * sum((await self._pool.running()).values()):
                    done, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
                    await all_of(done)
                started.append(asyncio.create_task(_with_retries(partial(finish, task))))
                pending.add(started[-1])
            return await all_of(started)
        except Exception:
            # Tasks that are under way may be writing files; the caller must be able to clean up after them.
            await asyncio.gather(*pending, return_exceptions=True)
            raise
        finally:
            for unfinished in pending:
                unfinished.cancel()
