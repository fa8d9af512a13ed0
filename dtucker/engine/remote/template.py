"""Imported by the fork server alone. Local workers are forked with these modules already loaded."""

import gc
import signal
from multiprocessing import spawn
from typing import Any

_standard_prepare = spawn.prepare


def _prepare(data: dict[str, Any]) -> None:
    """The first step of each forked process, where the standard library imports the user's script again."""
    if data.get("name", "").startswith("Dask Worker"):
        # Dask sends that script's functions by value. Left out, it needs no guard and need not be a file.
        data = {key: value for key, value in data.items() if not key.startswith("init_main")}
    else:  # The user's own processes share this server, and must not inherit its blocked signals.
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT, signal.SIGTERM})
    _standard_prepare(data)


spawn.prepare = _prepare  # type: ignore[assignment]

# Imports make a million objects and next to no garbage.
gc.disable()
try:
    from numba.core.registry import cpu_target

    import dtucker.engine.remote.worker
    import dtucker.kernels  # noqa: F401
    from dtucker.engine.machine import one_blas_thread

    # The first call of any kernel, cached or not, would spend a quarter of a second on this.
    with one_blas_thread():
        cpu_target.target_context.refresh()
    import pandas  # noqa: F401
finally:
    gc.freeze()  # A collection would write to the pages that the workers share.
    gc.enable()
