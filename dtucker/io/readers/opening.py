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
from dtucker.io.readers.labeled import xarray_cube, zarr_cube
from dtucker.io.sources import Cube
from dtucker.io.tables.sheets import Sheet, joined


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
    if is_path(source) and (store := find_zarr(source)):
        options.allow(*ARRAY_OPTIONS, "variable", source="a Zarr store")
        return zarr_cube(store, options, os.fspath(source))
    if _is_files(source):
        return _open_files(source, options, modes)
    if (frame := _as_frame(source)) is not None:
        options.allow(*COLUMN_OPTIONS, source="a DataFrame")
        return frame_sheet(frame)
    if is_instance(source, "xarray", "Dataset") or is_instance(source, "zarr", "Group"):
        options.allow(*ARRAY_OPTIONS, "variable", source="a data set of arrays")
    else:
        options.allow(*ARRAY_OPTIONS, source="an array")
    if parts := sparse_parts(source):
        return sparse_sheet(*parts, source)
    if is_instance(source, "xarray", "Dataset", "DataArray"):
        return xarray_cube(source, options)
    if is_instance(source, "zarr", "Array", "Group"):
        return zarr_cube(source, options, "the Zarr store")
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
