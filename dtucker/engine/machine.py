"""The cores and the memory that this process may use."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import psutil

# No process that can load our libraries has less, so small jobs need not ask Dask.
_LEAST_MEMORY = 2**29

_this_thread = threading.local()


def usable_cores() -> int:
    """As Dask counts them: those left by this process's affinity mask, and by its container or batch job."""
    if getattr(_this_thread, "has_one_core", False):
        return 1
    from dask.system import CPU_COUNT

    return CPU_COUNT


@contextmanager
def one_core() -> Iterator[None]:
    """What this thread runs within starts no threads to work beside it."""
    before, _this_thread.has_one_core = getattr(_this_thread, "has_one_core", False), True
    try:
        yield
    finally:
        _this_thread.has_one_core = before


def usable_memory() -> int:
    """Dask's limit in bytes: this machine's, or that of its container or batch job. Importing it takes a while."""
    from distributed.system import MEMORY_LIMIT

    return MEMORY_LIMIT


def has_memory_for(size: float) -> bool:
    return size <= _LEAST_MEMORY or size <= usable_memory()


def resident_memory() -> int:
    return psutil.Process().memory_info().rss


def machine_is_full() -> bool:
    """Whether all programs together have left under a tenth of the machine's memory."""
    memory = psutil.virtual_memory()
    return memory.available < memory.total / 10


def return_freed_memory() -> None:
    """Have glibc return freed heap memory to the system. Until then it counts as resident."""
    with suppress(AttributeError, OSError, TypeError):  # Another C library, or none by that name.
        ctypes.CDLL(None).malloc_trim(0)


@cache
def _blas_libraries() -> list[Any]:
    # Searching the loaded libraries takes milliseconds, so it is done once: after SciPy's own copy of BLAS
    # has been loaded.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


_blas_lock = threading.Lock()
_blas_settings: list[list[int]] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. Uses may nest or overlap; the last to end restores the setting."""
    libraries = _blas_libraries()
    with _blas_lock:
        _blas_settings.append([library.num_threads for library in libraries])
        for library in libraries:
            library.set_num_threads(1)
    try:
        yield
    finally:
        with _blas_lock:
            for library, threads in zip(libraries, _blas_settings.pop(), strict=True):
                library.set_num_threads(threads)
