"""Fetch the pieces of a collection that its user has persisted on the cluster."""

import asyncio
from contextlib import suppress
from typing import Any

from dask.task_spec import DataNode
from dask.typing import Key
from distributed import Future, Worker, default_client, secede
from distributed.utils_comm import gather_from_workers
from distributed.worker import WORKER_ANY_RUNNING

from dtucker.engine.remote.worker import hosts
from dtucker.errors import DTuckerError

_POLL = 0.05


def with_persisted_values(graph: dict[Key, Any]) -> dict[Key, Any]:
    """The graph with values in place of its futures."""
    # Optimizing a graph can drop a future, and leave only its key among the tasks' dependencies.
    needed = {key for node in graph.values() for key in getattr(node, "dependencies", ())}
    futures: dict[Key, Future] = {key: Future(key) for key in needed.difference(graph)}
    futures |= {key: node for key, node in graph.items() if isinstance(node, Future)}
    return graph | {key: DataNode(key, _value(future)) for key, future in futures.items()}


def _value(future: Future) -> Any:
    with suppress(ValueError):
        if future.client is None and future.key in default_client().futures:
            future = Future(future.key, default_client())
    if future.client is not None:
        return future.result()
    # A future loses its client on the way to a worker. If it is still to be computed, that needs this thread.
    with suppress(AttributeError, KeyError, ValueError):
        secede()
    for worker in [host for host in hosts if host.status in WORKER_ANY_RUNNING]:
        fetching = asyncio.run_coroutine_threadsafe(_fetch(worker, future.key), worker.loop.asyncio_loop)  # type: ignore[attr-defined]
        if found := fetching.result():
            return found[future.key]
    raise DTuckerError(
        f"The persisted piece {future.key} failed, was released or lies on another cluster. "
        "Pass the client that persisted it, or the collection without persisting it."
    )


async def _fetch(worker: Worker, key: Key) -> dict[Key, Any]:
    while key not in worker.data:
        [state] = (await worker.scheduler.get_task_status(keys=[key])).values()
        if state in (None, "erred", "forgotten"):
            return {}
        holders = await worker.scheduler.who_has(keys=[key])
        if found := (await gather_from_workers(holders, worker.rpc, who=worker.address))[0]:
            return found
        await asyncio.sleep(_POLL)
    return {key: worker.data[key]}
