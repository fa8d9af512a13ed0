"""Start local workers' processes. This runs before distributed is imported, so that the two overlap."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker

import psutil

# These count only if they are set before a process starts.
_ENVIRONMENT = {
    # Dask has glibc hand every freed array back to the system, so each round would fault its pages in anew.
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    # The rest is what a nanny sets.
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONHASHSEED": "6640",
}
_TEMPLATE = "dtucker.engine.remote.template"


def start_method() -> str:
    """Prepare the quickest safe way to start workers, and give its name in multiprocessing.

    On Linux that is a fork server. It imports the libraries once, while the driver does the same on another
    core; after that a worker starts, or restarts, in a tenth of a second.
    """
    os.environ.update({name: value for name, value in _ENVIRONMENT.items() if name not in os.environ})
    # A server that the user's own code started lacks the settings above, and its workers' BLAS threads compete.
    if sys.platform != "linux" or _foreign_server_is_running():
        return "spawn"
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload([_TEMPLATE])
    # The server must find the modules that this process finds, and no others in the working folder.
    search_path = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
    try:
        with stop_signals_blocked(), _environment(search_path):
            forkserver.ensure_running()
    except OSError:  # The path of TMPDIR can be too long for a socket.
        return "spawn"
    return "forkserver"


def _foreign_server_is_running() -> bool:
    """Whether this process has a fork server without our template. Its command line lists what it preloads."""
    for child in psutil.Process().children() if "multiprocessing.forkserver" in sys.modules else ():
        with suppress(psutil.Error):
            if "multiprocessing.forkserver" in (command := " ".join(child.cmdline())) and _TEMPLATE not in command:
                return True
    return False


@contextmanager
def stop_signals_blocked() -> Iterator[None]:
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


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)
