"""Choose a back end. Nothing here imports distributed until it is wanted: that takes half a second."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from numbers import Integral
from typing import TYPE_CHECKING, TypeAlias

from dtucker.engine.interface import Engine
from dtucker.engine.threads import ThreadEngine
from dtucker.errors import DTuckerError

if TYPE_CHECKING:
    from distributed import Client

# A string, so that a signature can name it without importing distributed.
OptionalClient: TypeAlias = "Client | None"


def engine_for(client: OptionalClient = None) -> Engine:
    """The workers of this client, else those of the current client, else threads in this process."""
    if client is None and (client := _current_client()) is None:
        return ThreadEngine()
    from distributed import Client

    from dtucker.engine.remote.engine import DaskEngine

    if not isinstance(client, Client):
        raise DTuckerError(
            f"client must be a distributed.Client or None, not {type(client).__name__}. "
            "Pass Client(address) or Client(cluster)."
        )
    if client.status in ("closing", "closed"):
        raise DTuckerError("The client has been closed. Pass an open one, or None to use threads.")
    if client.asynchronous:
        raise DTuckerError("The client is asynchronous. Pass one made without asynchronous=True.")
    return DaskEngine(client)


def _current_client() -> OptionalClient:
    if "distributed" not in sys.modules:
        return None
    from distributed import default_client, get_worker

    with suppress(ValueError):
        get_worker()
        return None  # A task uses its own cluster only if it says so, with get_client.
    with suppress(ValueError):
        return default_client()
    return None


@contextmanager
def connect(workers: int | None = None, scheduler: str | None = None) -> Iterator[OptionalClient]:
    """Start local workers, or join a scheduler, for the length of a ``with`` block.

    Parameters
    ----------
    workers : int, optional
        The number of worker processes to start on this machine. They listen on 127.0.0.1 alone.
    scheduler : str, optional
        The address of a running Dask scheduler, such as ``tcp://host:8786``. Give this or `workers`, not both.

    Yields
    ------
    distributed.Client or None
        A client, which is the current one within the block; None if neither argument is given.

    Examples
    --------
    In a script, put this under ``if __name__ == "__main__":``, since the workers import the script.

    >>> import dtucker
    >>> with dtucker.connect(workers=1) as client:
    ...     print(len(client.nthreads()))  # Fits in this block use the client.
    1
    """
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise DTuckerError("Give either a number of local workers or a scheduler's address, not both.")
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise DTuckerError(f"The number of workers must be a whole number of at least 1, not {workers!r}.")
    from dtucker.engine.remote.launch import local_client, scheduler_client

    with local_client(int(workers)) if workers else scheduler_client(str(scheduler)) as client:
        yield client
