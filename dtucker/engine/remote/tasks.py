"""Work as Dask tasks: how it travels to a worker with what it depends on, and how its result comes back."""

import io
import pickle
import re
import sys
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from enum import Enum
from functools import partial
from types import FunctionType, MethodType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from distributed import Future

from dtucker.engine.interface import Engine
from dtucker.engine.machine import one_blas_thread, one_core
from dtucker.engine.tall import Fetched, Tall
from dtucker.storage.chunked import ChunkedArray
from dtucker.storage.folder import Folder
from dtucker.tensor.products import Array

WRONG_VERSION = "dtucker's version differs"
# A buffer of its own costs about as much time as copying this many bytes.
_SMALLEST_BUFFER = 2**16


class Task:
    """Work to be done by a worker. It depends on the tasks that it holds, which arrive as `Done`.

    It has a future only while its result is wanted, and can be submitted again if the cluster has forgotten it.
    """

    def __init__(self, name: str, work: "Packed", fetch: Callable[[Sequence["Task"]], list[Any]]) -> None:
        self.name, self.work, self._fetch = name, work, fetch
        self.future: Future | None = None

    @property
    def is_submitted(self) -> bool:
        return self.future is not None and not self.future.cancelled()

    def result(self) -> Any:
        return self._fetch([self])[0]

    def release(self) -> None:
        if self.future is not None:
            self.future.release()
        self.future = None


class Lease:
    """Keeps a task's result on the cluster for as long as it lives. A task that depends on it does not."""

    def __init__(self, task: Task) -> None:
        self.task = task
        weakref.finalize(self, task.release).atexit = False

    def result(self) -> Any:
        return self.task.result()


@dataclass(frozen=True)
class Done:
    """A task's result on the cluster."""

    value: Any

    def result(self) -> Any:
        return self.value

    def __sizeof__(self) -> int:
        """By this Dask accounts for it, spills it and decides where the next task runs."""
        return _size(self.value)

    def __reduce__(self) -> tuple[Any, ...]:
        pickled, buffers, *_ = pack(self.value, lambda _: False)
        return _done, (pickled, buffers)


def _done(pickled: bytes, buffers: Sequence[Array]) -> Done:
    return Done(unpack(pickled, buffers, ()))


def _size(value: Any) -> int:
    if isinstance(value, list | tuple):
        return sum(map(_size, value))
    return getattr(value, "nbytes", None) or sys.getsizeof(value)


def name_of(function: Any, *arguments: Any) -> str:
    """What the dashboard calls it. One that takes another function, or a kind of pass, goes by the name of that."""
    if isinstance(function, partial):
        return name_of(function.func, *function.args)
    for argument in arguments:
        if isinstance(argument, partial | FunctionType | MethodType | Enum):
            return name_of(argument)
    name = function.name if isinstance(function, Enum) else getattr(function, "__name__", type(function).__name__)
    if isinstance(owner := getattr(function, "__self__", None), type):
        name = owner.__name__
    return "-".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name)).lower()


class Packed(NamedTuple):
    """Plain bytes, so that the scheduler needs no dtucker."""

    pickled: bytes
    buffers: list[Array]
    """Those of large arrays, which are not copied on the way."""
    needs: list[Task]
    stored: list[Any]
    """What it reads from folders, since a temporary one lasts only as long as that does."""

    @property
    def nbytes(self) -> int:
        return len(self.pickled) + sum(map(len, self.buffers))


class _Packer(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, workers_see: Callable[[Folder], bool]) -> None:
        self.buffers: list[Array] = []
        super().__init__(file, protocol=5, buffer_callback=partial(_is_inline, self.buffers))
        self.needs: dict[Task, int] = {}
        self.stored: list[ChunkedArray] = []
        self._workers_see = workers_see

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Task | Lease):
            task = value.task if isinstance(value, Lease) else value
            return _needed, (self.needs.setdefault(task, len(self.needs)),)
        if not isinstance(value, Tall):
            return super().reducer_override(value)
        if isinstance(value, Fetched) and isinstance(value.blocks, ChunkedArray):
            if not self._workers_see(value.blocks.folder):
                return NotImplemented
            self.stored.append(value.blocks)
        state = (getattr(value, field.name) for field in fields(value))  # type: ignore[arg-type]
        return type(value), tuple(None if isinstance(each, Engine) else each for each in state)


def _is_inline(large: list[Array], buffer: pickle.PickleBuffer) -> bool:
    if not (inline := buffer.raw().nbytes < _SMALLEST_BUFFER):
        large.append(np.frombuffer(buffer.raw(), np.uint8))
    return inline


def pack(work: Any, workers_see: Callable[[Folder], bool]) -> Packed:
    """The rows of tall arrays stay where they are, unless that is a folder which the workers do not see."""
    packer = _Packer(buffer := io.BytesIO(), workers_see)
    packer.dump(work)
    return Packed(buffer.getvalue(), packer.buffers, list(packer.needs), packer.stored)


def _needed(number: int) -> Done:
    """A name in a pickle, which `unpack` replaces."""
    raise AssertionError


class _Unpacker(pickle.Unpickler):
    needs: Sequence[Done] = ()

    def find_class(self, module: str, name: str) -> Any:
        is_needed = (module, name) == (__name__, _needed.__name__)
        return self.needs.__getitem__ if is_needed else super().find_class(module, name)


def unpack(pickled: bytes, buffers: Sequence[Array], needs: Sequence[Done]) -> Any:
    # Numba would compile again for an array that is read-only or unaligned.
    usable = [each if each.flags.writeable and each.ctypes.data % 8 == 0 else each.copy() for each in buffers]
    unpacker = _Unpacker(io.BytesIO(pickled), buffers=usable)
    unpacker.needs = needs
    return unpacker.load()


def perform(pickled: bytes, buffers: Sequence[Array], needs: Sequence[Done]) -> Done:
    # Dask gives a task one thread.
    with one_blas_thread(), one_core():
        return Done(unpack(pickled, buffers, needs)())


def guarded(version: str) -> Callable[..., Done]:
    """The function of all our tasks. It is pickled by value, so it also runs where dtucker is missing."""

    def run(work: tuple[bytes, list], *needs: Any) -> Any:
        from distributed import get_worker

        try:
            from dtucker import __version__ as found
        except ImportError:
            found = ""
        if found != version:
            raise ImportError(WRONG_VERSION, get_worker().address, found)
        from dtucker.engine.remote.tasks import perform

        return perform(work[0], work[1], needs)

    run.__dask_tokenize__ = partial(str, "run")  # type: ignore[attr-defined]  # Or Dask would pickle it to name it.
    return run
