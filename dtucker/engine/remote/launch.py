"""Start workers on this machine, or join a running scheduler."""

import logging
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker

import dask
from distributed import Client, LocalCluster

from dtucker.engine.machine import usable_memory
from dtucker.errors import DTuckerError

_CONNECT_TIMEOUT = "10s"

_LOCAL_SETTINGS = {
    # Dask has glibc hand every freed array back to the system, so each round would fault its pages in anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    # The profiler samples only tasks, but wakes a hundred times a second.
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """Single-threaded worker processes that share this machine's memory and listen on loopback alone."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
        with _stop_signals_blocked():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=usable_memory() // workers,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster))


@contextmanager
def _stop_signals_blocked() -> Iterator[None]:
    """Threads and processes started within, and theirs, never see SIGINT or SIGTERM.

    Terminals and batch systems signal the whole process group, yet the driver needs its workers in order
    to stop cleanly. They end when it closes the cluster, or as soon as it dies.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def scheduler_client(address: str) -> Client:
    """A client of a running scheduler. TLS certificates come from Dask's configuration."""
    timeout = dask.config.collect().get("distributed", {}).get("comm", {}).get("timeouts", {}).get("connect")
    try:
        return Client(address, timeout=timeout or _CONNECT_TIMEOUT)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = str(error.__cause__ or error) or "it did not answer"
        raise DTuckerError(
            f"Cannot connect to a Dask scheduler at {address}: {cause}. Check that it is running, that the "
            "address reads like tcp://host:8786, and, for tls://, that Dask's certificates are configured."
        ) from error
