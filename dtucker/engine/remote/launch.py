"""Start workers on this machine, or join a running scheduler."""

import asyncio
import logging
import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster, Nanny, Status

from dtucker.errors import DTuckerError

_CONNECT_TIMEOUT = "10s"

_LOCAL_SETTINGS = {
    # The profiler wakes a hundred times a second, and local workers have no dashboard to show it in.
    "distributed.worker.profile.enabled": False,
    # Each connection would remember its last thousand messages of up to a megabyte.
    "distributed.admin.low-level-log-length": 10,
    # Dask gives up for good on a worker that happens to be restarting this long after an earlier death.
    "distributed.deploy.lost-worker-timeout": "365 days",
}
_ENVIRONMENT_SETTING = "distributed.nanny.pre-spawn-environ"
# Dask has glibc hand every freed array back to the system, so each round would fault its pages in anew.
_ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": 2**27, "MALLOC_MMAP_THRESHOLD_": 2**25}


class _ScriptlessNanny(Nanny):
    """Its worker does not import the user's script, which therefore needs no guard and need not be a file.

    Dask sends that script's functions by value. Python never imports again a main module that has this name.
    """

    starting = 0
    main_spec: ModuleSpec | None = None

    async def instantiate(self) -> Status:
        main, shared = sys.modules["__main__"], _ScriptlessNanny
        if not shared.starting:
            shared.main_spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
        shared.starting += 1
        try:
            return await super().instantiate()
        finally:
            shared.starting -= 1
            if not shared.starting:
                main.__spec__ = shared.main_spec


class OwnCluster(LocalCluster):
    """Of any other cluster, one cannot tell whether it adapts."""

    adapts = False

    def adapt(self, *arguments: Any, **options: Any) -> Any:
        self.adapts = True
        return super().adapt(*arguments, **options)


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """Single-threaded worker processes that share this machine's memory and listen on loopback alone.

    They get this process's environment as it is when they start.
    """
    environment = dask.config.get(_ENVIRONMENT_SETTING) | _ALLOCATOR
    environment |= {name: os.environ[name] for name in environment if name in os.environ}
    added = environment.keys() - os.environ.keys()
    with ExitStack() as stack:
        # A nanny sets these in its own process, which is this one.
        stack.callback(lambda: [os.environ.pop(name, None) for name in added])
        stack.enter_context(dask.config.set({**_LOCAL_SETTINGS, _ENVIRONMENT_SETTING: environment}))
        with _stop_signals_blocked():
            cluster = OwnCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=1 / workers,
                worker_class=_ScriptlessNanny,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, direct_to_workers=True))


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
