"""Recognizing an input, by its type or its content, and opening it as a sheet or a cube."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dtucker.errors import DTuckerError
from dtucker.io.options import COLUMN_OPTIONS, TEXT_OPTIONS, ReadOptions
from dtucker.io.readers.archives import open_mat, open_npy, open_npz
from dtucker.io.readers.arrays import array_cube, is_instance, sparse_parts, sparse_sheet
from dtucker.io.readers.coordinates import declared_format, looks_like_frostt, open_coordinates
from dtucker.io.readers.delimited import delimited_sheet
from dtucker.io.readers.encoding import wide_encoding
from dtucker.io.readers.excel import excel_sheet
from dtucker.io.readers.files import File, find_files, find_zarr, locate, zip_names
from dtucker.io.readers.frames import frame_sheet, parquet_sheet
from dtucker.io.readers.labeled import netcdf_cube, xarray_cube, zarr_cube
from dtucker.io.readers.text import open_text
from dtucker.io.sources import Cube
from dtucker.io.tables.sheets import Sheet, joined

_ARRAY_OPTIONS = ("modes", "value", "missing")
_SIGNATURES = {
    "parquet": rb"PAR1",
    "npy": rb"\x93NUMPY",
    "mat": rb"MATLAB \d\.\d MAT-file",
    "netcdf": rb"CDF[\x01\x02\x05]|\x89HDF\r\n",
}
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password. Save it as .xlsx or CSV",
    rb"\x80[\x02-\x05]": "a pickle, which could run code. Load it yourself and pass the DataFrame or array",
    rb"%PDF-": "a PDF document. Export its table as CSV",
    rb"SQLite format": "a database. Export its table as CSV or Parquet",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, perhaps from a download that failed. Get the data as CSV",
    rb'\s*(\[\s*)?\{\s*"': "JSON. Load it with pandas.read_json and pass the DataFrame",
}
_ENDINGS = {".parquet": "parquet", ".npy": "npy", ".npz": "npz", ".mat": "mat", ".nc": "netcdf", ".xlsx": "xlsx"}
_OPENERS = {"npy": open_npy, "npz": open_npz, "mat": open_mat, "netcdf": netcdf_cube}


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
        try:
            return pd.DataFrame(source)
        except ValueError as error:
            raise DTuckerError(f"A dict of columns needs lists of one length: {error}") from error
    return None


def is_table(source: Any, options: ReadOptions | None = None) -> bool:
    """Whether an input lists entries in rows, as opposed to a cube or a store."""
    if not _is_files(source):
        return _as_frame(source) is not None or sparse_parts(source) is not None
    if not is_path(source) or (os.path.exists(source) and not (os.path.isfile(source) or os.path.isdir(source))):
        return True  # a stream can be read only once
    if find_zarr(source):
        return False
    options = options or ReadOptions()
    file = find_files(source, options.variable)[0]
    kind = _format_of(file)
    if kind in ("npy", "npz", "mat"):
        return isinstance(_OPENERS[kind](file, ReadOptions(variable=options.variable, value=options.value)), Sheet)
    return kind not in ("netcdf", "dense")


def open_input(source: Any, options: ReadOptions, modes: Sequence[str] = ()) -> Sheet | Cube:
    """Open anything but a store. `modes` holds the names of the modes, where a model has fixed them."""
    if is_path(source) and (store := find_zarr(source)):
        options.allow(*_ARRAY_OPTIONS, "variable", source="a Zarr store")
        return zarr_cube(store, options, os.fspath(source))
    if _is_files(source):
        return _open_files(source, options, modes)
    if (frame := _as_frame(source)) is not None:
        options.allow(*COLUMN_OPTIONS, source="a DataFrame")
        return frame_sheet(frame)
    if is_instance(source, "xarray", "Dataset") or is_instance(source, "zarr", "Group"):
        options.allow(*_ARRAY_OPTIONS, "variable", source="a data set of arrays")
    else:
        options.allow(*_ARRAY_OPTIONS, source="an array")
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
    opened = []
    for path in source if isinstance(source, list | tuple) else [source]:
        folder = re.split(r"[*?\[]", locate(path)[1])[0] if is_path(path) else ""
        opened += [_open_file(file, folder, options, modes) for file in find_files(path, options.variable)]
    sheets = [each for each in opened if isinstance(each, Sheet)]
    name = os.fspath(source) if is_path(source) else "the list of files"
    if len(sheets) < len(opened) > 1:
        raise DTuckerError(
            f"{name} stands for {len(opened)} files, and only tables can be joined. Name one file, or combine "
            "cubes with xarray.open_mfdataset and pass the result."
        )
    return joined(sheets, name) if sheets else opened[0]


def _open_file(file: File, folder: str, options: ReadOptions, modes: Sequence[str]) -> Sheet | Cube:
    if file.member and options.variable and file.member.endswith(options.variable):
        options = replace(options, variable=None)
    kind = _format_of(file)
    if kind in _OPENERS:
        opened = _OPENERS[kind](file, options)
        listed = isinstance(opened, Sheet) and not opened.indexing
        allowed = COLUMN_OPTIONS if listed else _ARRAY_OPTIONS + ("variable",) * (kind != "npy")
        options.allow(*allowed, source=file.name)
        return opened
    if kind == "parquet":
        options.allow(*COLUMN_OPTIONS, source="Parquet")
        return parquet_sheet(file, folder)
    expected = [name.rpartition(":")[0] or name for name in options.modes or modes]
    if kind == "xlsx":
        options.allow(*COLUMN_OPTIONS, "variable", "header", source="a workbook")
        return excel_sheet(file, options, expected)
    text = open_text(file, options)
    columnar = options.header is not None or options.delimiter or options.layout or options.bins
    unnamed = not (columnar or options.modes or options.value or options.weight or file.ending in (".csv", ".tsv"))
    positional = all(re.fullmatch(r"mode\d+", name) for name in modes)
    if (
        kind != "text"
        or (file.ending in (".tns", ".mtx") and not columnar)
        or (unnamed and positional and looks_like_frostt(text))
    ):
        indexed = () if kind == "dense" else ("index_base", "decimal")
        options.allow(*_ARRAY_OPTIONS, *indexed, "encoding", source=f"the tensor in {file.name}")
        return open_coordinates(text, options, len(modes) or None)
    options.allow(*COLUMN_OPTIONS, *TEXT_OPTIONS, source="a text table")
    return delimited_sheet(text, options, expected)


def _format_of(file: File) -> str:
    start = file.read(0, 4096)
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start) and not (kind == "parquet" and start[4:5].isalnum() and b"\0" not in start):
            return kind
    if start.startswith(b"PK\x03\x04"):
        names = zip_names(file)
        if "mimetype" in names:
            raise DTuckerError(f"{file.name} is an OpenDocument file. Save it as .xlsx or CSV.")
        return "xlsx" if "[Content_Types].xml" in names else "npz"
    for signature, what in _REFUSED.items():
        if re.match(signature, start):
            raise DTuckerError(f"{file.name} is {what}.")
    wide = wide_encoding(start, None)
    if not wide and b"\0" in start and file.ending in _ENDINGS:
        return _ENDINGS[file.ending]  # an old MATLAB file has no signature; for the others, the reader complains
    return declared_format(start.decode(wide or "utf-8-sig", "replace").encode()) or "text"
