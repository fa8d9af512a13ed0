"""Start workers on this machine, or join a running scheduler."""

import asyncio
import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import dask
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster
from distributed.utils import get_mp_context

from dtucker.engine.machine import usable_memory
from dtucker.engine.remote.processes import stop_signals_blocked
from dtucker.errors import DTuckerError

_CONNECT_TIMEOUT = "10s"

_LOCAL_SETTINGS = {
    # The profiler samples only tasks, but wakes a hundred times a second.
    "distributed.worker.profile.enabled": False,
    # Dask gives up for good on a worker that happens to be restarting this long after an earlier death.
    "distributed.deploy.lost-worker-timeout": "365 days",
}


@contextmanager
def local_client(workers: int, start_method: str) -> Iterator[Client]:
    """Single-threaded worker processes that share this machine's memory and listen on loopback alone.

    They start while the caller goes on with its imports and its input. An engine waits for all of them.
    """
    settings = {**_LOCAL_SETTINGS, "distributed.worker.multiprocessing-method": start_method}
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(settings))
        with stop_signals_blocked():
            cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                memory_limit=usable_memory() // workers,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster))
        get_mp_context()  # It imports pandas, which must not race with the caller's own imports.
        cluster.scale(workers)
        yield client


def scheduler_client(address: str) -> Client:
    """A client of a running scheduler. TLS certificates come from Dask's configuration."""
    configured = dask.config.get("distributed.comm.timeouts.connect", None, config=dask.config.collect())
    timeout = parse_timedelta(configured or _CONNECT_TIMEOUT)
    try:
        # On a thread, because a notebook's own already runs an event loop.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, _probe(address, timeout)).result()
        return Client(address)
    except Exception as error:  # A mistyped address or another kind of server can raise nearly anything.
        cause = str(error.__cause__ or "") or str(error) or f"no answer in {timeout:g} s"
        raise DTuckerError(
            f"Cannot connect to a Dask scheduler at {address}: {cause}. Check that it is running, that the "
            "address reads like tcp://host:8786, and, for tls://, that Dask's certificates are configured."
        ) from error


async def _probe(address: str, timeout: float) -> None:
    # A client's own timeout does not cover the handshake: a port that accepts and stays silent would hang it.
    client = Client(address, asynchronous=True, set_as_default=False, timeout=timeout)
    try:
        async with asyncio.timeout(1.2 * timeout):
            await client
    finally:
        await client.close()
