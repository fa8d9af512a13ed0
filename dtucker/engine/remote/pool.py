"""The driver's view of a cluster: its workers, whether they can run dtucker, and how to reach them."""

import asyncio
import logging
import math
import time
import uuid
from collections.abc import Awaitable, Callable, Collection
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

import cloudpickle
import dask
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker, LocalCluster, Status

from dtucker.engine.interface import Result
from dtucker.engine.remote.messages import WorkerLostError, call, directly, value_of
from dtucker.engine.remote.worker import install_extension, ping
from dtucker.errors import DTuckerError
from dtucker.version import __version__

logger = logging.getLogger(__name__)

# Seconds between polls of the scheduler, and so the delay before a worker that joins or leaves is noticed.
POLL = 0.5
_PING_TIMEOUT = 3.0
_KEEP_ALIVE = 10.0

WORKER_DEATH_ADVICE = (
    "If they ran out of memory, give them more, or lower the rank or DTUCKER_CACHE; "
    "otherwise their logs give the cause."
)


def _guarded() -> Callable[[str, bytes], tuple[str, str | None, Any]]:
    # A nested function is pickled by value, so this one also runs where dtucker is missing.
    def run(version: str, pickled: bytes) -> tuple:
        from distributed import get_worker

        worker = get_worker()
        try:
            from dtucker import __version__ as found
        except ImportError:
            return worker.address, None, None
        if found != version:
            return worker.address, found, None

        # Dask unpickles the user's own tasks on the event loop. If this thread imported pandas or
        # dask.dataframe meanwhile, one of the two imports would fail, and the worker would close for good.
        async def load() -> Callable[[], Any]:
            from dtucker.engine.remote.worker import prepare

            return prepare(worker, pickled)

        task = asyncio.run_coroutine_threadsafe(load(), worker.loop.asyncio_loop).result()  # type: ignore[attr-defined]
        return worker.address, found, task()

    return run


class WorkerPool:
    """The workers of one client. The coroutines run on that client's event loop."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self._address = client.scheduler.address
        self._running: dict[str, int] = {}
        self._limits: dict[str, int | None] = {}
        self._asked = -math.inf
        self._kept_alive = time.monotonic()
        self._keep_alive_task: Future | None = None
        self._relayed: set[str] = set()

    def wait_for(self, work: Callable[..., Awaitable[Result]], *arguments: Any) -> Result:
        """Run a coroutine from the user's thread."""
        if self.client.status in ("closing", "closed"):
            raise self._no_scheduler()
        return self.client.sync(work, *arguments)

    async def running(self, *, fresh: bool = False) -> dict[str, int]:
        """The threads of each worker that is neither paused nor leaving. With none, it waits for one."""
        if not fresh and time.monotonic() - self._asked < POLL:
            return self._running
        if not self._running and isinstance(self.client.cluster, LocalCluster):
            await self._local_workers()
        patience = parse_timedelta(dask.config.get("distributed.scheduler.no-workers-timeout") or "60s")
        began = time.monotonic()
        if not (running := await self._ask("ncores_running")):
            logger.warning("No worker is running; waiting up to %g s for one.", patience)
            self._keep_alive()
        while not (running or (running := await self._ask("ncores_running"))):
            if time.monotonic() - began > patience:
                paused = len(await self._ask("ncores"))
                raise DTuckerError(
                    f"The scheduler at {self._address} has had no running worker for {patience:g} s. "
                    + (f"{paused} are paused for lack of memory; give them more" if paused else "Start some")
                    + ", or set DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT=1h to wait longer."
                )
            await asyncio.sleep(POLL / 5)
        self._running, self._asked = running, time.monotonic()
        if self._asked - self._kept_alive > _KEEP_ALIVE:
            self._keep_alive()
        return running

    async def memory_limits(self) -> list[int | None]:
        running = await self.running()
        if running.keys() - self._limits.keys():
            described = (await self._ask("identity"))["workers"]
            self._limits = {address: worker["memory_limit"] or None for address, worker in described.items()}
        return [self._limits.get(address) for address in running]

    async def watch(self, work: Awaitable[Result], needed: Collection[str] = ()) -> Result:
        """Await the work, but not beyond the loss of a needed worker, of all workers or of the scheduler."""
        task = asyncio.ensure_future(work)
        try:
            while not (await asyncio.wait([task], timeout=POLL))[0]:
                if not needed:
                    await self.running()
                elif gone := set(needed).difference(await self._ask("ncores")):
                    raise WorkerLostError(f"worker {min(gone)} left the cluster")
            return task.result()
        finally:
            task.cancel()

    def submit(self, task: Callable[[], Any], label: str, address: str | None = None) -> Future:
        key = f"dtucker-{label}-{uuid.uuid4().hex}"
        # The warning is about graphs that repeat an array in many tasks; each of ours holds its own.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            return self.client.submit(_guarded(), __version__, cloudpickle.dumps(task), key=key, workers=address)

    async def result(self, future: Future) -> Any:
        """What a submitted task returned; or raise what it raised."""
        try:
            address, version, outcome = await self.client.gather(future, asynchronous=True)
        except KilledWorker as error:
            deaths = error.allowed_failures + 1
            raise DTuckerError(f"{deaths} workers died running the same task. {WORKER_DEATH_ADVICE}") from error
        except (CancelledError, OSError) as error:
            if self.client.status != "running":
                raise self._no_scheduler() from error
            raise WorkerLostError("the cluster was restarted") from error
        if version != __version__:
            has = "cannot import dtucker" if version is None else f"has dtucker {version}"
            raise DTuckerError(
                f"Worker {address} {has}, while this process has dtucker {__version__}. "
                "Install that version on every worker and restart them."
            )
        return value_of(outcome)

    async def lease(self, address: str) -> Future:
        """Prepare a worker for rounds. It keeps our parts for as long as the returned future lives."""
        future = self.submit(install_extension, "hold", address)
        await self.result(future)
        if address not in self._relayed and not await self._reachable(address):
            logger.info("Worker %s cannot be reached directly; the scheduler relays its rounds.", address)
            self._relayed.add(address)
        return future

    async def send(self, address: str, request: dict[str, Any]) -> Any:
        if address not in self._relayed:
            return await directly(self.client.rpc)(address, request)
        try:
            return await self.client.scheduler.proxy(msg=request, worker=address)
        except Exception as error:  # Whatever went wrong between the scheduler and the worker.
            raise ConnectionError(str(error)) from error

    def _keep_alive(self) -> None:
        """Submit an empty task, since rounds neither hold off an idle timeout nor wake an adaptive cluster."""
        self._kept_alive, self._keep_alive_task = time.monotonic(), self.client.submit(int, pure=False)

    async def _local_workers(self) -> None:
        # Wait for all of them: partitioning among those that happen to be ready would make runs differ in rounding.
        with suppress(RuntimeError):
            await self.client.cluster
        statuses = {nanny.status for nanny in self.client.cluster.workers.values()}
        if statuses == {Status.failed}:
            raise DTuckerError(
                "The local workers did not start. Unless their output gives another cause, put the script's "
                'work under `if __name__ == "__main__":`, because each of them imports it again.'
            )

    async def _reachable(self, address: str) -> bool:
        if self.client.direct_to_workers is False:
            return False
        try:
            await asyncio.wait_for(call(self.send, address, ping), _PING_TIMEOUT)
        except (WorkerLostError, TimeoutError):
            return False
        return True

    async def _ask(self, question: str) -> dict[str, Any]:
        if self.client.status != "running":
            raise self._no_scheduler()
        timeout = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        try:
            return await asyncio.wait_for(getattr(self.client.scheduler, question)(), timeout)
        except (OSError, RuntimeError) as error:  # The latter comes from a closed connection pool.
            raise self._no_scheduler() from error

    def _no_scheduler(self) -> DTuckerError:
        return DTuckerError(
            f"The connection to the scheduler at {self._address} is lost or closed. Check that the scheduler "
            "is running, then run the job again; with a checkpoint it resumes where it stopped."
        )
