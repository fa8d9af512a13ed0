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
    """One worker's parts in an epoch, and the branches below it.

    `lease` is the key of a finished task on that worker. The parts stay for as long as the key does, so
    the scheduler frees them even if the driver is killed. A source is None if it has been sent before.
    """

    name: str
    epoch: int
    lease: str
    cache: int | None
    sources: Mapping[int, Source | None]
    branches: Sequence[Branch]


@dataclass
class HeldParts:
    parts: ThreadParts
    assignment: Assignment


@dataclass
class Extension:
    """dtucker's state on one worker, registered among that worker's extensions."""

    worker: Worker
    held: dict[str, HeldParts] = field(default_factory=dict)

    async def handle(self, frames: Sequence[Any]) -> Any:
        try:
            function, arguments = unpack(frames)
            return pack(await function(self, *arguments))
        except Exception as error:
            return pack(Failure.of(error, self.worker.address))

    def drop_expired(self) -> None:
        """Drop the parts whose lease has ended."""
        for name, held in list(self.held.items()):
            if held.assignment.lease not in self.worker.data:
                self.held.pop(name).parts.release()

    def close(self) -> None:
        """Called by the worker as it closes. Its process may live on."""
        while self.held:
            self.held.popitem()[1].parts.release()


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


def install_extension() -> None:
    """Make the worker that runs this task answer dtucker's calls."""
    worker = get_worker()
    extension = worker.extensions.setdefault(OPERATION, fresh := Extension(worker))
    worker.handlers[OPERATION] = extension.handle
    if extension is fresh:
        timer = worker.periodic_callbacks[OPERATION] = PeriodicCallback(extension.drop_expired, 1000)
        worker.loop.add_callback(timer.start)


async def ping(extension: Extension) -> None:
    """Do nothing, to show that the worker can be reached."""


async def assign(extension: Extension, assignment: Assignment) -> None:
    extension.drop_expired()
    held = extension.held.get(assignment.name)
    if held is None:
        memory = extension.worker.memory_manager.memory_limit or usable_memory()
        cache = PartitionCache(memory, cache_setting() if assignment.cache is None else assignment.cache)
        held = HeldParts(ThreadParts(extension.worker.state.nthreads, cache), assignment)
    known = held.parts.cache.sources
    if any(source is None and number not in known for number, source in assignment.sources.items()):
        raise WorkerLostError(f"worker {extension.worker.address} lost its parts")
    held.parts.assign(
        {number: known[number] if source is None else source for number, source in assignment.sources.items()}
    )
    held.assignment = assignment
    extension.held[assignment.name] = held


async def answer(extension: Extension, round_: Round) -> list[Any]:
    held = extension.held.get(round_.name)
    if held is None or held.assignment.epoch != round_.epoch:
        raise WorkerLostError(f"worker {extension.worker.address} lost its parts")

    def own_shares() -> list[Any]:
        with one_blas_thread():
            return round_.combine([held.parts.map(round_.function, *round_.arguments)])

    below = round_.send_down(directly(extension.worker.rpc), held.assignment.branches, answer)
    answers = await all_of([asyncio.to_thread(own_shares), *below])
    return await asyncio.to_thread(round_.combine, answers) if below else answers[0]
