"""The cores and the memory that this process may use."""

import ctypes
import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil

_CGROUP = Path("/sys/fs/cgroup")


def _cgroup_numbers(name: str) -> Iterator[list[int]]:
    """The numbers in the control file `name` of this process's cgroup and each ancestor that sets a limit."""
    groups = [_CGROUP]
    with suppress(OSError):
        own = Path("/proc/self/cgroup").read_text().partition("0::/")[2].strip()
        groups += [_CGROUP / group for group in (Path(own), *Path(own).parents)]
    for group in groups:
        with suppress(OSError, ValueError):  # No such file, or "max" in place of a number.
            yield [int(word) for word in (group / name).read_text().split()]


@cache
def _core_quota() -> float:
    return min((quota / period for quota, period in _cgroup_numbers("cpu.max")), default=math.inf)


def usable_cores() -> int:
    """The cores left to this process by its affinity mask and by the quota of its container or batch job."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _core_quota()))


@cache
def usable_memory() -> int:
    """Bytes of memory in this machine, or in its container or batch job if that is less."""
    limits = [*_cgroup_numbers("memory.max"), *_cgroup_numbers("memory/memory.limit_in_bytes")]
    return min([psutil.virtual_memory().total, *(numbers[0] for numbers in limits)])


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
    # Searching the loaded libraries takes milliseconds, so it is done once: after SciPy's own copy of BLAS,
    # which compiled kernels call, has been loaded.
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
