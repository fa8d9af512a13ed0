"""Imported by the fork server alone. What it loads, every local worker has from its first moment."""

import gc

# Imports make a million objects and next to no garbage.
gc.disable()
try:
    import pandas  # noqa: F401
    from numba.core.registry import cpu_target

    import dtucker.engine.remote.worker
    import dtucker.kernels  # noqa: F401
    from dtucker.engine.machine import one_blas_thread

    # The first call of any kernel, cached or not, would spend a quarter of a second on this.
    with one_blas_thread():
        cpu_target.target_context.refresh()
finally:
    gc.freeze()  # A collection would write to the pages that the workers share.
    gc.enable()
