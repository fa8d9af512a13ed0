"""Recognizing an input by its type, and opening it as a sheet or a cube."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dtucker.errors import DTuckerError, reraised
from dtucker.io.options import ARRAY_OPTIONS, COLUMN_OPTIONS, ReadOptions
from dtucker.io.readers.arrays import array_cube, is_instance, sparse_parts, sparse_sheet
from dtucker.io.readers.files import find_files, find_zarr
from dtucker.io.readers.formats import open_file
from dtucker.io.readers.frames import frame_sheet
from dtucker.io.readers.labeled import DATASET_OPTIONS, netcdf4_cube, xarray_cube, zarr_cube
from dtucker.io.sources import Cube
from dtucker.io.tables.sheets import Sheet, joined

_DATASETS = (("xarray", "Dataset", "DataTree"), ("netCDF4", "Dataset"), ("zarr", "Group"))


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def is_frame(source: Any) -> bool:
    return isinstance(source, pd.DataFrame | pd.Series) or is_instance(source, "dask.dataframe", "DataFrame", "Series")


def _is_files(source: Any) -> bool:
    listed = isinstance(source, list | tuple) and len(source) > 0 and all(map(is_path, source))
    return listed or is_path(source) or hasattr(source, "read")


def _as_frame(source: Any) -> Any:
    """A table of any library as a DataFrame, or None if it is not a table."""
    if is_frame(source):
        return source
    if hasattr(source, "__arrow_c_stream__") and not is_instance(source, "xarray", "DataArray"):
        return pa.table(source).to_pandas()
    if type(source) is dict or (isinstance(source, np.ndarray) and source.dtype.names and source.ndim == 1):
        with reraised("A dict of columns needs lists of one length", ValueError):
            return pd.DataFrame(source)
    return None


def open_input(source: Any, options: ReadOptions, modes: Sequence[str] = ()) -> Sheet | Cube:
    """Open anything but a store. `modes` holds the names of the modes, where a model has fixed them."""
    if is_instance(source, "netCDF4", "MFDataset"):
        raise DTuckerError("Cannot read an MFDataset. Combine the files with xarray.open_mfdataset instead.")
    if is_path(source) and (store := find_zarr(source)):
        options.allow(*DATASET_OPTIONS, source="a Zarr store")
        return zarr_cube(store, options, os.fspath(source), modes)
    if _is_files(source):
        return _open_files(source, options, modes)
    if (frame := _as_frame(source)) is not None:
        options.allow(*COLUMN_OPTIONS, source="a DataFrame")
        return frame_sheet(frame)
    if (
        is_instance(source, "zarr", "Group") or is_instance(source, "xarray", "DataTree")
    ) and "dtucker" in source.attrs:
        raise DTuckerError("This group is a folder that dtucker wrote. Pass its path instead.")
    if any(is_instance(source, *types) for types in _DATASETS):
        options.allow(*DATASET_OPTIONS, source="a data set of arrays")
    else:
        options.allow(*ARRAY_OPTIONS, source="an array")
    if parts := sparse_parts(source):
        return sparse_sheet(*parts, source)
    if is_instance(source, "xarray", "Dataset", "DataArray", "DataTree"):
        return xarray_cube(source, options, modes)
    if is_instance(source, "netCDF4", "Dataset", "Variable"):
        return netcdf4_cube(source, options, modes)
    if is_instance(source, "zarr", "Array", "Group"):
        return zarr_cube(source, options, "the Zarr store", modes)
    if isinstance(source, Mapping):
        raise DTuckerError(f"Cannot read a {type(source).__name__}. Pass one of the arrays in it.")
    return array_cube(source, options)


def _open_files(source: Any, options: ReadOptions, modes: Sequence[str]) -> Sheet | Cube:
    paths = source if isinstance(source, list | tuple) else [source]
    opened = [open_file(file, options, modes) for path in paths for file in find_files(path, options.variable)]
    sheets = [each for each in opened if isinstance(each, Sheet)]
    name = os.fspath(source) if is_path(source) else "the list of files"
    if len(sheets) < len(opened) > 1:
        raise DTuckerError(
            f"{name} stands for {len(opened)} files, and only tables can be joined. Name one file, or combine "
            "cubes with xarray.open_mfdataset and pass the result."
        )
    return joined(sheets, name) if sheets else opened[0]
