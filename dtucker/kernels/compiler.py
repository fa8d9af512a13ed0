"""Numba's options, in one place."""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

helper: Any = numba.njit(no_cpython_wrapper=True, **_OPTIONS)
"""For functions that only compiled code calls."""

inlined: Any = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
"""For helpers that are copied into each caller, so that constant arguments unroll their loops."""


def entry_point(function: Callable[..., Any]) -> Any:
    """For functions that Python calls: cached on disk, if there is any folder to write to."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)
