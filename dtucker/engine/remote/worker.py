"""What runs on a Dask worker: it holds parts, and answers rounds for itself and the workers below it."""

import asyncio
import pickle
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from distributed import Worker, get_worker
from tornado.ioloop import PeriodicCallback

from dtucker.engine.cache import PartitionCache, cache_setting
from dtucker.engine.interface import Source
from dtucker.engine.machine import one_blas_thread, usable_memory
from dtucker.engine.remote.messages import OPERATION, Failure, WorkerLostError, directly, pack, unpack
from dtucker.engine.remote.tree import Branch, Round, all_of
from dtucker.engine.threads import ThreadParts

# The workers of this process that have run a task of ours. Dask's `get_worker` fails on our own threads.
hosts: "weakref.WeakSet[Worker]" = weakref.WeakSet()


@dataclass(frozen=True)
class Assignment:
    """One worker's place in a deal.

    `lease` is the key of a finished task on that worker. The parts stay for as long as the key does, so
    the scheduler frees them even if the driver is killed. A source is None if it has been sent before.
    """

    name: str
    deal: int
    lease: str
    cache: int | None
    sources: Mapping[int, Source | None]
    branches: Sequence[Branch]


@dataclass
class Holding:
    parts: ThreadParts
    assignment: Assignment


@dataclass
class Post:
    """All that dtucker keeps on one worker."""

    worker: Worker
    holdings: dict[str, Holding] = field(default_factory=dict)

    async def handle(self, frames: Sequence[Any]) -> Any:
        try:
            function, arguments = unpack(frames)
            return pack(await function(self, *arguments))
        except Exception as error:
            return pack(Failure.of(error, self.worker.address))

    def sweep(self) -> None:
        """Drop the parts whose lease has ended."""
        for name, holding in list(self.holdings.items()):
            if holding.assignment.lease not in self.worker.data:
                self.holdings.pop(name).parts.release()

    def close(self) -> None:
        """Called by the worker as it closes. Its process may live on."""
        while self.holdings:
            self.holdings.popitem()[1].parts.release()


def prepare(worker: Worker, pickled: bytes) -> Callable[[], Any]:
    """Unpickle a task. Calling the result gives the task's value, or its `Failure`."""
    hosts.add(worker)
    try:
        return partial(_perform, pickle.loads(pickled), worker.address)
    except Exception as error:
        return partial(Failure.of, error, worker.address)


def _perform(task: Callable[[], Any], address: str) -> Any:
    try:
        with one_blas_thread():
            return task()
    except Exception as error:
        return Failure.of(error, address)


def open_post() -> None:
    """Make the worker that runs this task answer dtucker's calls."""
    worker = get_worker()
    post = worker.extensions.setdefault(OPERATION, fresh := Post(worker))
    worker.handlers[OPERATION] = post.handle
    if post is fresh:
        sweeper = worker.periodic_callbacks[OPERATION] = PeriodicCallback(post.sweep, 1000)
        worker.loop.add_callback(sweeper.start)


async def greet(post: Post) -> None:
    """Do nothing, to show that the worker can be reached."""


async def assign(post: Post, assignment: Assignment) -> None:
    post.sweep()
    holding = post.holdings.get(assignment.name)
    if holding is None:
        memory = post.worker.memory_manager.memory_limit or usable_memory()
        cache = PartitionCache(memory, cache_setting() if assignment.cache is None else assignment.cache)
        holding = Holding(ThreadParts(post.worker.state.nthreads, cache), assignment)
    known = holding.parts.cache.sources
    if any(source is None and number not in known for number, source in assignment.sources.items()):
        raise WorkerLostError(f"worker {post.worker.address} lost its parts")
    holding.parts.assign(
        {number: known[number] if source is None else source for number, source in assignment.sources.items()}
    )
    holding.assignment = assignment
    post.holdings[assignment.name] = holding


async def answer(post: Post, round_: Round) -> list[Any]:
    holding = post.holdings.get(round_.name)
    if holding is None or holding.assignment.deal != round_.deal:
        raise WorkerLostError(f"worker {post.worker.address} lost its parts")

    def own_shares() -> list[Any]:
        with one_blas_thread():
            return round_.combine([holding.parts.map(round_.function, *round_.arguments)])

    below = round_.send_down(directly(post.worker.rpc), holding.assignment.branches, answer)
    answers = await all_of([asyncio.to_thread(own_shares), *below])
    return await asyncio.to_thread(round_.combine, answers) if below else answers[0]
