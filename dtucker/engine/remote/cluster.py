"""The driver's side of a cluster: submit tasks, wait for them, and say why if they cannot finish."""

import logging
import math
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import dask
from dask import task_spec
from dask.typing import Key
from dask.utils import parse_timedelta
from distributed import Client, KilledWorker, get_worker, secede

from dtucker.engine.remote.launch import OwnCluster
from dtucker.engine.remote.tasks import WRONG_VERSION, Packed, Task, guarded, pack
from dtucker.errors import DTuckerError
from dtucker.storage.folder import Folder
from dtucker.version import __version__

logger = logging.getLogger(__name__)

# Seconds between questions to the scheduler about its workers.
POLL = 1.0
# Tasks that are cancelled this many times in a row, as by a restart of the cluster, are not submitted again.
_ATTEMPTS = 8
# Results are fetched this many at a time, since each is copied on its way.
_FETCHED_AT_ONCE = 4


def make_way() -> None:
    """Before waiting for a task. If this is itself a task, its worker may have no other thread for that one."""
    with suppress(AttributeError, KeyError, ValueError):  # This is no task, or it has made way already.
        get_worker()
        secede()


class _Opaque:
    """Arrives as a plain tuple. Dask names a graph by its content, and would spell out megabytes as text for that."""

    def __init__(self, work: Packed) -> None:
        self._content = [work.pickled, work.buffers]

    def __dask_tokenize__(self) -> str:
        return "work"  # The keys already tell our graphs apart.

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._content,)


class Cluster:
    """The workers of one client."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self._address = client.scheduler.address
        self._workers: list[Mapping[str, Any]] = []
        self._asked = -math.inf
        self._seen: dict[Folder, bool] = {}

    @property
    def workers(self) -> list[Mapping[str, Any]]:
        """The scheduler's description of each."""
        if time.monotonic() - self._asked > POLL or not self._workers:
            with self.connected():
                self._workers = list(self.client.scheduler_info(n_workers=-1).get("workers", {}).values())
            self._asked = time.monotonic()
        return self._workers

    @property
    def tasks_per_thread(self) -> int:
        """Dask grows a cluster only while it has more tasks than threads. Elsewhere a second one just costs time."""
        return 1 if isinstance(own := self.client.cluster, OwnCluster) and not own.adapts else 2

    def sees(self, folder: Folder) -> bool:
        """Whether all workers do."""
        if folder not in self._seen:
            with self.connected():
                answers = self.client.run(folder.is_visible, on_error="return").values()
            self._seen[folder] = bool(answers) and all(answer is True for answer in answers)
        return self._seen[folder]

    def task(self, name: str, work: Any) -> Task:
        return Task(name, self.pack(work), self.results)

    def pack(self, work: Any) -> Packed:
        return pack(work, self.sees)

    def submit(self, tasks: Sequence[Task]) -> None:
        """Give each a future, in one graph. What else they depend on is freed as soon as it has been used."""
        token, run = uuid.uuid4().hex, guarded(__version__)
        graph: dict[Key, Any] = {}
        keys: dict[Task, Key] = {}

        def key_of(task: Task) -> Key:
            if task.future is not None and task.is_submitted:
                return task.future.key
            if task not in keys:
                references = [task_spec.TaskRef(key_of(each)) for each in task.work.needs]
                key = keys[task] = f"dtucker-{task.name}-{token}", len(keys)
                graph[key] = task_spec.Task(key, run, _Opaque(task.work), *references)
            return keys[task]

        new = [task for task in tasks if not task.is_submitted]
        if wanted := list(map(key_of, new)):
            # The warning is about graphs that repeat an array in many tasks; each of ours holds its own.
            with self.connected(), dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
                for task, future in zip(new, self.client.get(graph, wanted, sync=False), strict=True):
                    task.future = future

    def results(self, tasks: Sequence[Task], kept: Sequence[Task] = ()) -> list[Any]:
        """Run the tasks, unless that is done, and fetch their results. Those of `kept` stay on the cluster."""
        for attempt in range(_ATTEMPTS):
            self.submit([*kept, *tasks])
            try:
                # All of them, even if one fails: tasks may be writing files, which the caller then removes.
                for task in tasks:
                    while not self.has_ended(task, POLL):
                        self.wait_for_a_worker()
                futures = [task.future for task in tasks]
                waves = (futures[at : at + _FETCHED_AT_ONCE] for at in range(0, len(futures), _FETCHED_AT_ONCE))
                with self._explained():
                    return [done.value for wave in waves for done in self.client.gather(wave)]
            except CancelledError:
                logger.warning("Repeating a step, because the cluster has forgotten it.")
                time.sleep(0.05 * 2**attempt)
        raise DTuckerError(f"The scheduler at {self._address} cancelled a step {_ATTEMPTS} times. Its log says why.")

    def has_ended(self, task: Task, seconds: float) -> bool:
        """Wait that long for a submitted task."""
        assert task.future is not None
        make_way()
        with self.connected(), suppress(TimeoutError, CancelledError):
            task.future.exception(seconds)
        return task.future.done()

    def wait_for_a_worker(self) -> None:
        patience = parse_timedelta(dask.config.get("distributed.scheduler.no-workers-timeout") or "60s")
        began, warned = time.monotonic(), False
        while not any(worker["status"] == "running" for worker in self.workers):
            if time.monotonic() - began > patience:
                paused = len(self.workers)
                raise DTuckerError(
                    f"The scheduler at {self._address} has had no running worker for {patience:g} s. "
                    + (f"{paused} are paused for lack of memory; give them more" if paused else "Start some")
                    + ", or set DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT=1h to wait longer."
                )
            if not warned and time.monotonic() - began > 5 * POLL:
                logger.warning("No worker is running; waiting up to %g s for one.", patience)
                warned = True
            time.sleep(POLL / 10)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except KilledWorker as error:
            raise DTuckerError(
                f"{error.allowed_failures + 1} workers died running the same task. If they ran out of memory, give "
                "them more, or lower the rank or DTUCKER_CACHE; otherwise their logs give the cause."
            ) from error
        except ImportError as error:
            if error.args[:1] != (WRONG_VERSION,):
                raise
            _, address, version = error.args
            raise DTuckerError(
                f"Worker {address} {f'has dtucker {version}' if version else 'cannot import dtucker'}, while this "
                f"process has dtucker {__version__}. Install that version on every worker and restart them."
            ) from None
        except Exception:
            with self.connected():
                raise

    @contextmanager
    def connected(self) -> Iterator[None]:
        """A client without its scheduler raises errors of many kinds."""
        cause = None
        if self.client.status == "running":
            try:
                yield
                return
            except Exception as error:
                if self.client.status == "running":
                    raise
                cause = error
        raise DTuckerError(
            f"The connection to the scheduler at {self._address} is lost or closed. Check that the scheduler "
            "is running, then run the job again; with a checkpoint it resumes where it stopped."
        ) from cause
