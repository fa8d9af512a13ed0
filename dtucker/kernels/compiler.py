"""Numba's options, in one place."""

from collections.abc import Callable
from typing import Any

import numba
from numba import extending

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

helper: Any = extending.register_jitable(**_OPTIONS)
"""For functions that only compiled code calls."""

inlined: Any = extending.register_jitable(forceinline=True, **_OPTIONS)
"""For helpers that are copied into each caller, so that constant arguments unroll their loops."""

intrinsic: Any = extending.intrinsic
"""For functions that write their own machine code. Callers leave out the first argument."""


def entry_point(function: Callable[..., Any]) -> Any:
    """For functions that Python calls: cached on disk, if there is any folder to write to."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)
