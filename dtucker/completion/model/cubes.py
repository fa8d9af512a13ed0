"""Predictions in the gaps of a dense array: at once for NumPy, and a chunk at a time for Dask."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dtucker.completion.model.queries import Translation
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.modes import Mode
from dtucker.errors import import_extra
from dtucker.tensor.products import Array

# Cells whose positions are formed at a time, and cells in a chunk of a model's own array.
_RUN, _CHUNK = 2**19, 2**22


def filled_array(array: Any, estimate: Estimate, translation: Translation) -> Any:
    """A copy of a floating-point array with predictions in place of NaN. A Dask array gives a lazy one."""
    lookups = [translation.lookups[translation.axes.index(axis)] for axis in range(array.ndim)]
    if isinstance(array, np.ndarray):
        return _filled_block(array, estimate, translation.axes, *lookups)
    import dask
    import dask.array as da

    axes = tuple(range(array.ndim))
    arguments = [array, axes, dask.delayed(estimate, traverse=False), None, tuple(translation.axes), None]
    for axis, lookup in enumerate(lookups):
        arguments += [da.from_array(lookup, chunks=(array.chunks[axis],)), (axis,)]
    return da.blockwise(_filled_block, axes, *arguments, meta=np.empty((0,) * array.ndim, array.dtype))


def all_cells(estimate: Estimate, modes: Sequence[Mode], name: str) -> Any:
    """The prediction for every cell as an ``xarray.DataArray``, lazy if there is more than a chunk of them."""
    xarray = import_extra("xarray", "xarray", "Conversion to xarray")
    shape = estimate.tucker.shape
    if math.prod(shape) <= _CHUNK:
        empty = np.full(shape, np.nan)
    else:
        import dask.array as da

        empty = da.full(shape, np.nan, chunks=f"{8 * _CHUNK}B")
    identity = Translation(range(len(shape)), [np.arange(size) for size in shape])
    return xarray.DataArray(
        filled_array(empty, estimate, identity),
        coords={mode.name: mode.labels.to_numpy() for mode in modes if mode.labels is not None},
        dims=[mode.name for mode in modes],
        name=name,
    )


def _filled_block(block: Array, estimate: Estimate, axes: Sequence[int], *lookups: Array) -> Array:
    translation = Translation(axes, [lookups[axis] for axis in axes])
    filled = np.array(block, order="C")
    cells = filled.reshape(-1)
    for start in range(0, cells.size, _RUN):
        gaps = start + np.flatnonzero(np.isnan(cells[start : start + _RUN]))
        if len(gaps):
            cells[gaps] = estimate.predict(translation(np.unravel_index(gaps, block.shape)))
    return filled
