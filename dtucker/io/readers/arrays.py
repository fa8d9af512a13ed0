"""Arrays in memory or in Dask: dense ones with gaps as cubes, and sparse ones as sheets of coordinates."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dtucker.data.entries.checks import check_order
from dtucker.data.modes import default_modes
from dtucker.errors import DTuckerError, reraised
from dtucker.io.options import ReadOptions, option
from dtucker.io.readers.frames import frame_sheet
from dtucker.io.sources import Cube
from dtucker.io.tables.numbers import marker_numbers
from dtucker.io.tables.sheets import Indexing, Sheet, listing

# An array in a file is left there, to be read a chunk at a time, if it has more cells than this.
LAZY_CELLS = 2**24


def is_instance(source: Any, module: str, *names: str) -> bool:
    """Whether `source` is of a library's type, without importing the library."""
    library = sys.modules.get(module)
    return library is not None and isinstance(source, tuple(getattr(library, name, ()) for name in names))


def is_lazy(array: Any) -> bool:
    return is_instance(array, "dask.array", "Array")


def array_cube(source: Any, options: ReadOptions, name: str = "the array", notes: Sequence[str] = ()) -> Cube:
    """A NumPy, masked or Dask array, or anything that NumPy can turn into one."""
    source = _with_masks(source, name)
    array = real_array(source.data if is_instance(source, "pyttb", "tensor") else source, name)
    check_order(array.ndim, f"{name} has the shape {array.shape}")
    if np.isnan(array.shape).any():
        raise DTuckerError(f"The chunks of {name} have unknown sizes. Call compute_chunk_sizes() first.")
    modes = options.axis_names(array.ndim, name)
    markers = marker_numbers(options.missing or ())
    if len(markers) < sum(str(marker).lower() != "nan" for marker in options.missing or ()):
        raise DTuckerError(f"In an array, {option('missing')} is a number, not {listing(options.missing)}.")
    array, notes = with_gaps(array, markers), list(notes)
    if markers:
        notes.append(f"Also taken as missing: {', '.join(f'{marker:g}' for marker in markers)}.")
    elif not is_lazy(array) and not np.isnan(array).any() and (zeros := array.size - np.count_nonzero(array)):
        notes.append(f"There are no gaps. The {zeros:,} zeros are data, unless {option('missing', 0)} is passed.")
    return Cube(array, modes, value=options.value or "value", notes=tuple(notes), origin=source)


def _with_masks(source: Any, name: str) -> Any:
    """A list that holds masked arrays or netCDF4 variables, at any depth, as one masked array. NumPy drops masks."""
    if is_instance(source, "netCDF4", "Variable"):
        return source[...]
    if not isinstance(source, list | tuple) or {float, int}.issuperset(map(type, source)):
        return source
    parts = [_with_masks(part, name) for part in source]
    if not any(map(np.ma.isMaskedArray, parts)):
        return source
    with reraised(f"{name} is not a rectangular array of numbers", TypeError, ValueError):
        return np.ma.stack(parts)


def real_array(source: Any, name: str) -> Any:
    with reraised(f"{name} is not a rectangular array of numbers", TypeError, ValueError):
        array = source if is_lazy(source) or np.ma.isMaskedArray(source) else np.asarray(source)
        if array.dtype.kind == "O" and array.ndim and not is_lazy(array):
            array = np.where(pd.isna(array), np.nan, array).astype(np.float64)
    if array.dtype.kind == "O" and not array.ndim:
        raise DTuckerError(f"Cannot read a {type(source).__name__}. Pass a path, a DataFrame or an array.")
    if array.dtype.kind not in "biuf":
        raise DTuckerError(f"{name} must hold real numbers, not {array.dtype}.")
    return array


def with_gaps(array: Any, markers: Sequence[float]) -> Any:
    """An array as floats, with NaN where it is masked or holds a marker. It is copied only if that changes it."""
    dtype = np.dtype(np.float32 if array.dtype.kind == "f" and array.dtype.itemsize <= 4 else np.float64)
    if is_lazy(array):
        return array.map_blocks(with_gaps, markers, meta=np.empty((0,) * array.ndim, dtype))
    values = np.asarray(np.ma.filled(array.astype(dtype, copy=False), np.nan))
    if not len(markers):
        return values
    with np.errstate(over="ignore"):
        rounded = np.asarray(markers).astype(array.dtype if array.dtype.kind == "f" else dtype)
    return np.where(np.isin(values, rounded), np.nan, values)


def sparse_parts(source: Any) -> tuple[Sequence[Any], Any, Sequence[int]] | None:
    """The indices, values and shape of a SciPy, pydata or pyttb sparse array."""
    if is_instance(source, "scipy.sparse", "sparray", "spmatrix"):
        stored = source.tocoo()
        return stored.coords, stored.data, stored.shape
    if is_instance(source, "sparse", "SparseArray"):
        stored = source.asformat("coo")
        return stored.coords, stored.data, stored.shape
    if is_instance(source, "pyttb", "sptensor"):
        return source.subs.reshape(-1, source.ndims).T, source.vals.ravel(), source.shape
    return None


def sparse_sheet(
    indices: Sequence[Any], values: Any, shape: Sequence[int], origin: Any, name: str = "the sparse array"
) -> Sheet:
    """Stored entries are known, zeros included, and absent ones are not."""
    check_order(len(shape), f"{name} has the shape {tuple(shape)}")
    if len(indices) != len(shape) or any(np.shape(index) != np.shape(values) for index in indices):
        raise DTuckerError(f"The indices, values and shape of {name} do not match in size.")
    columns = dict(zip(default_modes(len(shape)), indices, strict=True))
    frame = pd.DataFrame({**columns, "value": real_array(values, name)}, copy=False)
    return replace(
        frame_sheet(frame, name),
        header=None,
        notes=("Entries that the sparse array does not store are unknown, not zero.",),
        indexing=Indexing("a sparse array", len(shape), 0, tuple(map(int, shape))),
        origin=origin,
    )
