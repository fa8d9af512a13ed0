"""Compute a piece of a user's Dask collection in the thread that needs it."""

import sys
from collections.abc import Mapping
from typing import Any


def compute_here(collection: Any) -> Any:
    """The value of a Dask array or delayed object, whose graph should be small and already optimized.

    Unlike Dask's synchronous scheduler, it fetches whatever the user has persisted on a cluster.
    """
    finish, arguments = collection.__dask_postcompute__()
    return finish(get_here(collection, collection.__dask_keys__()), *arguments)


def get_here(work: Any, keys: Any, **_: Any) -> Any:
    """The same as a Dask scheduler, for a graph or for something that has one."""
    import dask
    from dask.core import flatten
    from dask.optimization import cull

    graph = dict(work if isinstance(work, Mapping) else work.__dask_graph__())
    if "distributed" in sys.modules:
        from dtucker.engine.remote.persisted import with_persisted_values

        graph = with_persisted_values(cull(graph, list(flatten(keys)))[0])
    return dask.get(graph, keys)
