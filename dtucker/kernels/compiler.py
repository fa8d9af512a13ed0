"""Numba's options, in one place."""

import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba import extending

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))

helper: Any = extending.register_jitable(**_OPTIONS)
"""For functions that only compiled code calls."""

inlined: Any = extending.register_jitable(forceinline=True, **_OPTIONS)
"""For helpers that are copied into each caller, so that constant arguments unroll their loops."""

intrinsic: Any = extending.intrinsic
"""For functions that write their own machine code. Callers leave out the first argument."""


def entry_point(function: Callable[..., Any], *, reorder_sums: bool = False) -> Any:
    """For functions that Python calls: cached on disk, if there is any folder to write to."""
    # Numba's cache checks only the function's own file. With the checksum in the name, edits to helpers count too.
    function.__qualname__ += f"_{_SOURCES:08x}"
    options: dict[str, Any] = _OPTIONS | ({"fastmath": {"reassoc", "contract"}} if reorder_sums else {})
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


vector_entry_point: Any = partial(entry_point, reorder_sums=True)
"""For those whose sums may be added in any order, which lets the compiler use vector instructions."""
