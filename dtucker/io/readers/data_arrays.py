"""One xarray variable: its values as floats with gaps, and its labels."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dtucker.data.places import coordinate_columns, places_in
from dtucker.errors import DTuckerWarning
from dtucker.io.readers.arrays import is_lazy, real_array, sparse_parts, with_gaps
from dtucker.io.readers.conventions import MARKERS, PACKING, RANGE, Coding, default_fill, numbers
from dtucker.io.readers.groups import Groups
from dtucker.io.readers.variables import Field
from dtucker.tensor.checks import check_fits_memory

_MOST_CODES = 10
# Cells in one chunk of all variables together, and the fewest that are worth a task for one of them.
_CHUNK_CELLS, _FEWEST_CELLS = 2**23, 2**18


def read_field(array: Any, label: str, groups: Groups | None, name: str, chunks: Any = None) -> tuple[Field, Any]:
    """A variable, and its values with NaN in the gaps. With `chunks`, values that are still in a file stay there."""
    in_file = groups is not None and groups.file is not None
    undecoded = in_file or bool(set(PACKING) & set(array.attrs))
    # What xarray has decoded, it has moved to the encoding.
    stored = array.dtype if undecoded else np.dtype(array.encoding.get("dtype", array.dtype))
    unwritten = groups.unwritten.get(label) if groups and in_file else _unwritten(array, stored)
    attributes = array.attrs if undecoded else {**array.encoding, **array.attrs}
    unaltered = undecoded or "dtype" in array.encoding
    if undecoded:
        array = decoded(array.to_dataset(name="\0"), untimed="\0")["\0"].rename(array.name)
    if chunks and array.chunks is None and (in_file or "source" in array.encoding):
        array = array.chunk(chunks)
    values = with_gaps(real_array(_densified(array.data), name), ())
    coding = Coding.of(attributes, stored, unwritten)
    if coding.ranged and not unaltered and (outside := int((np.isnan(coding.masked(values)) ^ np.isnan(values)).sum())):
        # Arithmetic keeps the attributes, so the range may be in the units that the values once had.
        warnings.warn(
            f"{outside:,} values of {name} lie outside its valid range. They are taken as data, because the array "
            "is not as a file stored it. If they are gaps, blank them with .where(); if not, delete the attribute.",
            DTuckerWarning,
            stacklevel=2,
        )
        array = array.copy(deep=False)
        array.attrs = {key: item for key, item in array.attrs.items() if key not in RANGE}
        coding = replace(coding, low=-np.inf, high=np.inf)
    masked = coding.masked(values) if coding.markers or coding.ranged else values
    if coding.ranged and masked is not values and not is_lazy(values):
        _doubt_range(values[np.isnan(masked) & ~np.isnan(values)], name)
    return Field(label, coding, values.dtype, array), masked


def shared_chunks(first: Any, count: int) -> Any:
    """For `count` variables like the `first`. Cut alike, they are stacked without regrouping."""
    from dask.array.core import normalize_chunks

    if count == 1:
        return "auto"
    stored = first.encoding.get("preferred_chunks") or {}
    previous = tuple(stored.get(name, 1) for name in first.dims) if stored else None
    cells = max(_CHUNK_CELLS // count, _FEWEST_CELLS)
    chunks = normalize_chunks("auto", first.shape, limit=cells, dtype=np.dtype(np.uint8), previous_chunks=previous)
    return dict(zip(first.dims, chunks, strict=True))


def _doubt_range(blanked: np.ndarray, name: str) -> None:
    """Codes for missing values are few. Many different values look like data, and a range that is wrong."""
    if len(np.unique(blanked)) > _MOST_CODES:
        warnings.warn(
            f"{len(blanked):,} values of {name}, from {blanked.min():g} to {blanked.max():g}, are taken as gaps, "
            "because they are not in its valid range. If they are data, open it with xarray, delete valid_range, "
            "valid_min and valid_max from its attrs, and pass that.",
            DTuckerWarning,
            stacklevel=2,
        )


def _unwritten(array: Any, stored: np.dtype) -> float | None:
    """For a variable that the user has opened. Those from Zarr have "chunks"."""
    from_netcdf = "source" in array.encoding and "chunks" not in array.encoding
    return default_fill(stored) if from_netcdf else None


def decoded(dataset: Any, untimed: Any = None) -> Any:
    """With values unpacked, and times as dates where that is possible."""
    import xarray as xr

    dataset = dataset.copy()
    for variable in dataset.variables.values():  # xarray is strict about spellings
        if isinstance(sign := variable.attrs.get("_Unsigned"), str):
            variable.attrs["_Unsigned"] = sign.lower()
        for key in MARKERS:
            if variable.dtype.kind in "iuf" and isinstance(variable.attrs.get(key), str):
                variable.attrs[key] = (*numbers(variable.attrs[key]), np.nan)[0]
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        try:
            return xr.decode_cf(dataset, decode_timedelta=False, decode_times={untimed: False})
        except (ValueError, OverflowError, ImportError):  # units such as "months since", or a rare calendar
            return xr.decode_cf(dataset, decode_timedelta=False, decode_times=False)


def _densified(array: Any) -> Any:
    if (parts := sparse_parts(array)) is None:
        return array
    check_fits_memory(array.shape)
    dense = np.full(array.shape, np.nan)
    dense[tuple(parts[0])] = parts[1]
    return dense


def places_along(array: Any) -> dict[str, pd.DataFrame]:
    """By dimension, coordinates such as lat and lon that run along it alone."""
    found = {}
    for dimension in array.dims:
        own = [name for name, each in array.coords.items() if each.dims == (dimension,) and name != dimension]
        labels = index_labels(array.indexes[dimension]) if dimension in array.indexes else None
        table = pd.DataFrame({name: array[name].to_numpy() for name in coordinate_columns(own)})
        if (places := places_in(table if labels is None or table.empty else table.set_axis(labels))) is not None:
            found[str(dimension)] = places
    return found


def index_labels(index: pd.Index) -> np.ndarray:
    if hasattr(index, "calendar"):  # a climate model's calendar may have a 30 February
        return np.array([time.isoformat() for time in index], dtype=object)
    return index.to_flat_index().to_numpy()
