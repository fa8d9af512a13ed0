"""Cubes with named axes: xarray objects, NetCDF files and Zarr stores."""

import base64
import struct
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dtucker.errors import DTuckerError, import_extra, reraised
from dtucker.io.options import ARRAY_OPTIONS, ReadOptions, option
from dtucker.io.readers.arrays import LAZY_CELLS, array_cube, choose_variable, sparse_parts, with_gaps
from dtucker.io.readers.files import File
from dtucker.io.sources import Cube
from dtucker.io.tables.sheets import listing, match_column
from dtucker.tensor.checks import check_fits_memory

PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")

# What NetCDF leaves in cells that were never written, unless the variable names another fill value.
_NETCDF_FILL = 9.969209968386869e36
_UNDECODED = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}


@dataclass(frozen=True)
class Variable:
    """A DataArray with its values unpacked, and the Dataset that holds it, if any."""

    array: Any
    dataset: Any = None
    file: Any = None  # the path or handle, if it was not given as an object


def xarray_cube(source: Any, options: ReadOptions, name: str = "", file: Any = None) -> Cube:
    import xarray as xr

    dataset, notes = None, []
    if isinstance(source, xr.Dataset):
        dataset, name = source, name or "the Dataset"
        bounds = {each.attrs.get("bounds") for each in source.variables.values()}
        usable = {str(key): each for key, each in source.data_vars.items() if each.dtype.kind in "biuf"}
        shapes = {key: each.shape for key, each in usable.items() if key not in bounds}
        source = usable[choose_variable(shapes, options.variable or options.value, name)]
        notes.append(f"Variable: {source.name}, over {', '.join(map(str, source.dims))}.")
    name = f"{source.name!r} in {name}" if name else "the DataArray"
    notes += _packing_notes(source.attrs)
    unwritten = file is not None and source.dtype.kind == "f" and "_FillValue" not in source.attrs
    if file is not None or set(PACKING) & set(source.attrs):
        source = _decoded(source)
    if source.chunks is None and source.size > LAZY_CELLS and (file is not None or "source" in source.encoding):
        source = source.chunk("auto")
    ordered = source.transpose(*_dimensions(source, options, name))
    array = _densified(ordered.data)
    array = with_gaps(array, [_NETCDF_FILL]) if unwritten else array
    modes = [str(dimension) for dimension in ordered.dims]
    value = options.value if dataset is None and options.value else str(source.name or "value")
    cube = array_cube(array, replace(options, modes=modes, value=value), name, notes)
    coordinates = {str(key): _labels(index) for key, index in ordered.indexes.items() if key in ordered.dims}
    return replace(cube, coordinates=coordinates, attributes=source.attrs, origin=Variable(source, dataset, file))


def _packing_notes(attributes: Any) -> list[str]:
    found = [f"{key} = {np.ravel(attributes[key])[0]:g}" for key in PACKING[:4] if _is_set(attributes.get(key))]
    return [f"Applied {', '.join(found)}."] if found else []


def _is_set(attribute: Any) -> bool:
    return np.asarray(attribute).dtype.kind in "iuf" and not np.isnan(attribute).all()


def _decoded(array: Any) -> Any:
    import xarray as xr

    dataset = array.to_dataset(name="\0")
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        try:
            decoded = xr.decode_cf(dataset, decode_timedelta=False, decode_times={"\0": False})
        except (ValueError, OverflowError, ImportError):  # units such as "months since", or a rare calendar
            decoded = xr.decode_cf(dataset, decode_timedelta=False, decode_times=False)
    return decoded["\0"].rename(array.name)


def _dimensions(array: Any, options: ReadOptions, name: str) -> list[Any]:
    dimensions = {str(dimension): dimension for dimension in array.dims}
    chosen = [match_column(mode, list(dimensions)) for mode in options.modes or dimensions]
    if len(chosen) != array.ndim or set(chosen) != set(dimensions) or len(dimensions) < array.ndim:
        raise DTuckerError(
            f"The dimensions of {name} are {listing(array.dims)}. They must differ, and {option('modes')} "
            "lists each of them once."
        )
    return [dimensions[str(mode)] for mode in chosen]


def _densified(array: Any) -> Any:
    if (parts := sparse_parts(array)) is None:
        return array
    check_fits_memory(array.shape)
    dense = np.full(array.shape, np.nan)
    dense[tuple(parts[0])] = parts[1]
    return dense


def _labels(index: pd.Index) -> np.ndarray:
    if hasattr(index, "calendar"):  # a climate model's calendar may have a 30 February
        return np.array([time.isoformat() for time in index], dtype=object)
    return index.to_flat_index().to_numpy()


def netcdf_cube(file: File, options: ReadOptions, modes: Sequence[str]) -> Cube:
    options.allow(*ARRAY_OPTIONS, "variable", source=file.name)
    xr = import_extra("xarray", "xarray", "Reading NetCDF")
    file = file.local()
    # SciPy's reader maps the file and copies slices of it, but knows only the two oldest layouts.
    engine = "scipy" if file.read(0, 4) in (b"CDF\x01", b"CDF\x02") else None
    with reraised(f"{file.name} is damaged, or is not NetCDF", Exception):  # each back end raises its own
        dataset = xr.open_dataset(file.path, engine=engine, **_UNDECODED)
    cube = xarray_cube(dataset, options, file.name, file)
    dataset.close()  # xarray reopens it on demand, so no lock is held meanwhile
    return cube


def zarr_cube(source: Any, options: ReadOptions, name: str) -> Cube:
    """A Zarr array or group, or its path."""
    import zarr

    with reraised(f"{name} is not a Zarr store that can be read", OSError, ValueError, TypeError):
        node = source if isinstance(source, zarr.Array | zarr.Group) else zarr.open(source, mode="r")
    if isinstance(node, zarr.Array):
        options.allow(*ARRAY_OPTIONS, source="a Zarr array")
        return _plain_zarr_cube(node, options, name)
    arrays = dict(sorted(node.arrays()))
    if not arrays or not all(_dimension_names(array) or not array.ndim for array in arrays.values()):
        chosen = choose_variable({key: array.shape for key, array in arrays.items()}, options.variable, name)
        return _plain_zarr_cube(arrays[chosen], replace(options, value=options.value or chosen), name)
    xr = import_extra("xarray", "xarray", "Reading a Zarr group with coordinates")
    dataset = xr.open_zarr(node.store, group=node.path or None, consolidated=False, chunks=None, **_UNDECODED)
    return xarray_cube(dataset, options, name, name)


def _dimension_names(array: Any) -> Any:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return names if names and all(names) else None


def _plain_zarr_cube(stored: Any, options: ReadOptions, name: str) -> Cube:
    import dask.array

    attributes = dict(stored.attrs)
    if isinstance(fill := attributes.get("_FillValue"), str):  # xarray's spelling of a float
        attributes["_FillValue"] = struct.unpack("<d", base64.standard_b64decode(fill))[0]
    # Zarr's default fill value is 0, which is also data; any other can only mean "not written".
    if stored.dtype.kind in "iuf" and stored.fill_value:
        attributes.setdefault("_FillValue", stored.fill_value)
    notes = _packing_notes(attributes)
    if not stored.fill_value and stored.nchunks_initialized < stored.nchunks and not options.missing:
        notes.append(f"Some chunks are absent and read as zeros, which are data unless {option('missing', 0)}.")
    array = dask.array.from_zarr(stored)
    if array.dtype.kind in "iuf":
        markers = [marker for key in PACKING[:2] for marker in np.ravel(attributes.get(key, []))]
        array = with_gaps(array, markers)
        if "scale_factor" in attributes or "add_offset" in attributes:
            array = array * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    array = array if stored.size > LAZY_CELLS else array.compute(scheduler="sync")
    cube = array_cube(array, replace(options, modes=options.modes or _dimension_names(stored)), name, notes)
    return replace(cube, attributes={key: item for key, item in attributes.items() if key not in PACKING})
