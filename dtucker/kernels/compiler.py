"""Numba's options and its disk cache, in one place."""

import ctypes
import threading
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba import extending, types

from dtucker.kernels.target import LANES
from dtucker.kernels.writing import INTEGER, Value, subroutine, writing_with
from dtucker.tensor.products import Array

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))

helper: Any = extending.register_jitable(**_OPTIONS)
"""For functions that only compiled code calls."""

intrinsic: Any = extending.intrinsic
"""For functions that write their own machine code. Callers leave out the first argument."""


def _cached(compiler: Any, function: Callable[..., Any], **options: Any) -> Any:
    # Numba's cache checks only the function's own file. With the checksum in the name, edits to helpers count too.
    function.__qualname__ += f"_{LANES}_{_SOURCES:08x}"
    try:
        return compiler(cache=True, **options)(function)
    except RuntimeError:
        return compiler(**options)(function)


def entry_point(function: Callable[..., Any], *, reorder_sums: bool = False) -> Any:
    """For functions that Python calls: cached on disk, if there is any folder to write to."""
    return _cached(numba.njit, function, **_OPTIONS, fastmath={"reassoc", "contract"} if reorder_sums else False)


vector_entry_point: Any = partial(entry_point, reorder_sums=True)
"""For those whose sums may be added in any order, which lets the compiler use vector instructions."""


_writers: dict[str, Callable[[Value], None]] = {}
_compiled: dict[tuple[Any, ...], Any] = {}
_compiling = threading.Lock()


def machine_code(write: Callable[..., None], *constants: int) -> Any:
    """The C function that ``write(address, *constants)`` writes, where `address` points to int64s.

    It is compiled or loaded at its first use, and kept for good, so that its own address stays valid.
    """
    key = (write, *constants)
    if key not in _compiled:
        with _compiling:
            if key not in _compiled:
                _compiled[key] = _compile(write, constants)
    return _compiled[key]


def _compile(write: Callable[..., None], constants: tuple[int, ...]) -> Any:
    def body(address: Value) -> None:
        write(address, *constants)

    # Numba's cache is keyed by what a function closes over, so that is only a name, the same in every process.
    name = "_".join([write.__name__, *(str(int(constant)) for constant in constants)])
    _writers[name] = subroutine(body)

    def function(address: int) -> None:
        _written(name, address)

    function.__qualname__ = name
    return _cached(partial(numba.cfunc, types.void(types.intp)), function)


@intrinsic(prefer_literal=True)
def _written(_: Any, name: Any, address: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        with writing_with(builder):
            _writers[name.literal_value](Value(builder.inttoptr(arguments[1], INTEGER.as_pointer())))

    return types.void(name, address), generate


def address_of(array: Array) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))  # faster, and a pass needs dozens
    except (TypeError, ValueError):  # It is read-only or empty.
        return array.ctypes.data
