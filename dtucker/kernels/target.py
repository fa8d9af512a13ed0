"""The processor for which this process compiles. Its vectors decide the speed of the kernels, never their meaning."""

from contextlib import suppress

import numba
from llvmlite import binding


def _features() -> list[str]:
    if (chosen := numba.config.CPU_FEATURES) is not None:  # type: ignore[attr-defined]
        return chosen.split(",")
    with suppress(RuntimeError):  # LLVM cannot tell on some systems.
        if numba.config.ENABLE_AVX:  # type: ignore[attr-defined]
            return binding.get_host_cpu_features().flatten().split(",")
    return []


NARROW = 4
"""The numbers in a vector of AVX2, or in two of ARM's."""

LANES, REGISTERS = (8, 32) if "+avx512f" in _features() else (NARROW, 16)
"""The numbers in the widest vector, and how many such vectors the registers hold."""

CACHE_LINE = 8
