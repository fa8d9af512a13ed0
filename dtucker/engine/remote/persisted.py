"""Fetch the pieces of a collection that its user has persisted on the cluster."""

from concurrent.futures import CancelledError
from typing import Any

from dask.task_spec import Alias, DataNode
from dask.typing import Key
from distributed import Future, get_client

from dtucker.engine.remote.cluster import make_way
from dtucker.errors import DTuckerError


def with_persisted_values(graph: dict[Key, Any]) -> dict[Key, Any]:
    """The graph with values in place of its futures."""
    # Optimizing a graph can drop a future, and leave only its key among the tasks' dependencies.
    needed = {key for node in graph.values() for key in getattr(node, "dependencies", ())}
    futures: dict[Key, Future | None] = dict.fromkeys(needed.difference(graph))
    futures |= {key: node for key, node in graph.items() if isinstance(node, Future)}
    return graph | {key: DataNode(key, _value(key, future)) for key, future in futures.items()}


def _value(key: Key, future: Future | None) -> Any:
    if future is not None and future.client is not None:
        return future.result()
    # A future loses its client on the way to a worker, which then asks for the piece by its key.
    key, name = key if future is None else future.key, ("dtucker-persisted", str(key))
    try:
        client = get_client()
        make_way()
        return client.get({name: Alias(name, key)}, name)
    except (Exception, CancelledError) as error:
        raise DTuckerError(
            f"The persisted piece {key} failed, was released or lies on another cluster. "
            "Pass the client that persisted it, or the collection without persisting it."
        ) from error
