"""NumPy's and MATLAB's own files."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dtucker.errors import DTuckerError, import_extra
from dtucker.io.options import ARRAY_OPTIONS, COLUMN_OPTIONS, SEVERAL_VALUES, ReadOptions, option
from dtucker.io.readers.arrays import LAZY_CELLS, array_cube, sparse_parts, sparse_sheet
from dtucker.io.readers.choosing import choose_arrays
from dtucker.io.readers.files import File
from dtucker.io.readers.frames import frame_sheet
from dtucker.io.readers.variables import Variables, unnamed_cube, variable_mode
from dtucker.io.sources import Cube
from dtucker.io.tables.sheets import Sheet


@dataclass(frozen=True)
class Archive:
    """The variables of an npz or MATLAB file, and the one that was read."""

    variables: Mapping[str, Any]
    chosen: str


@dataclass(frozen=True)
class _MappedArray:
    """An npy file that Dask can slice without putting its content in a task."""

    file: File
    shape: tuple[int, ...]
    dtype: np.dtype
    ndim: int

    def __getitem__(self, where: Any) -> np.ndarray:
        with _reading(self.file, "NumPy"):
            return np.array(np.load(self.file.path, mmap_mode="r")[where])


@contextmanager
def _reading(file: File, kind: str) -> Iterator[None]:
    try:
        yield
    except (DTuckerError, MemoryError):
        raise
    except Exception as error:  # on a damaged file, the parsers may raise anything
        if "pickle" in str(error) or "Python objects" in str(error):
            raise DTuckerError(f"{file.name} holds pickled objects. Save an array of numbers instead.") from error
        raise DTuckerError(f"{file.name} is not a {kind} file that can be read: {error}") from error


def open_npy(file: File, options: ReadOptions, modes: Sequence[str]) -> Sheet | Cube:
    file = file.local()
    with _reading(file, "NumPy"):
        array = np.load(file.path, mmap_mode="r")
    records = array.dtype.names and array.ndim == 1
    options.allow(*(COLUMN_OPTIONS if records else ARRAY_OPTIONS), source=file.name)
    if records:
        return frame_sheet(pd.DataFrame(np.array(array)), file.name)
    if array.size <= LAZY_CELLS:
        return array_cube(np.array(array), options, file.name)
    import dask.array

    mapped = _MappedArray(file, array.shape, array.dtype, array.ndim)
    # Chunks are cut along the slowest axes, so that each is one stretch of the file.
    shape, chunks = array.shape[:: -1 if np.isfortran(array) else 1], []
    for axis, size in enumerate(shape):
        chunks.append(min(size, max(1, LAZY_CELLS // 4 // math.prod(shape[axis + 1 :]))))
    sizes = tuple(chunks[:: -1 if np.isfortran(array) else 1])
    lazy = dask.array.from_array(mapped, sizes, name=False, meta=np.empty((0,) * array.ndim, array.dtype))
    return array_cube(lazy, options, file.name)


def open_npz(file: File, options: ReadOptions, modes: Sequence[str]) -> Sheet | Cube:
    options.allow(*ARRAY_OPTIONS, "variable", SEVERAL_VALUES, source=file.name)
    file, unnamed = file.local(), options.variable is None and not isinstance(options.value, tuple)
    with _reading(file, "NumPy"):
        with np.load(file.path) as archive:
            variables = dict(archive)
        if unnamed and {"format", "data", "shape"} <= set(variables) and "coords" not in variables:
            import scipy.sparse

            return _open_variable({"matrix": scipy.sparse.load_npz(file.path)}, file, options, modes)
    values = variables.get("data", variables.get("values"))
    if unnamed and "coords" in variables and values is not None and variables["coords"].ndim == 2:
        # pydata's sparse has a row of coordinates for each mode, and dtucker one for each entry.
        coords = variables["coords"] if "data" in variables else variables["coords"].T
        shape = variables["shape"] if "shape" in variables else coords.max(axis=1, initial=0) + 1
        return sparse_sheet(coords, values, shape, None, file.name)
    return _open_variable(variables, file, options, modes)


def open_mat(file: File, options: ReadOptions, modes: Sequence[str]) -> Sheet | Cube:
    import scipy.io

    options.allow(*ARRAY_OPTIONS, "variable", SEVERAL_VALUES, source=file.name)
    file = file.local()
    with _reading(file, "MATLAB"):
        if scipy.io.matlab.matfile_version(file.path, appendmat=False)[0] == 2:
            variables = _hdf5_variables(file)
        else:
            variables = scipy.io.loadmat(file.path, appendmat=False, spmatrix=False)
    return _open_variable({key: item for key, item in variables.items() if key[:2] != "__"}, file, options, modes)


def _hdf5_variables(file: File) -> dict[str, Any]:
    import scipy.sparse

    h5py = import_extra("h5py", "xarray", "Reading a MATLAB 7.3 file")
    variables = {}
    with h5py.File(file.path, "r") as content:
        for key, item in content.items():
            if isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") != b"char":
                variables[key] = item[()].T  # MATLAB stores the last mode first
            elif "MATLAB_sparse" in item.attrs and "data" in item:
                parts = (item["data"][()], item["ir"][()], item["jc"][()])
                variables[key] = scipy.sparse.csc_array(parts, (int(item.attrs["MATLAB_sparse"]), len(parts[2]) - 1))
    return variables


def _open_variable(
    variables: Mapping[str, Any], file: File, options: ReadOptions, modes: Sequence[str]
) -> Sheet | Cube:
    contents = {key: content for key, item in variables.items() if (content := _content(item)) is not None}
    shapes = {key: item[2] if isinstance(item, tuple) else item.shape for key, item in contents.items()}
    chosen, *others = labels = choose_arrays(shapes, options, file.name)
    sparse = [label for label in labels if isinstance(contents[label], tuple)]
    if others and sparse:
        raise DTuckerError(f"{sparse[0]!r} in {file.name} is sparse. Give {option('variable')} its name alone.")
    if not sparse and variable_mode([""] * len(shapes[chosen]), modes, several=bool(others)):
        arrays = {label: contents[label] for label in labels}
        return unnamed_cube(arrays, Variables((), arrays=variables), options, file.name)
    notes = (f"Variable: {chosen}.",) * (len(variables) > 1)
    origin, name = Archive(variables, chosen), f"{chosen!r} in {file.name}"
    if isinstance(content := contents[chosen], tuple):
        indices, values, shape = content
        sheet = sparse_sheet(indices, values, shape, origin, name)
        return replace(sheet, notes=(*notes, *sheet.notes))
    return replace(array_cube(content, options, name, notes), origin=origin)


def _content(item: Any) -> Any:
    """An array of numbers, or the parts of a sparse one. The Tensor Toolbox keeps either in a structure."""
    if parts := sparse_parts(item):
        return parts
    fields = set(getattr(getattr(item, "dtype", None), "names", None) or ())
    if {"subs", "vals", "size"} <= fields and item.size == 1:
        subs, values, shape = (item[field].item() for field in ("subs", "vals", "size"))
        return subs.T.astype(np.int64) - 1, values.ravel(), tuple(shape.ravel().astype(np.int64))
    if {"data", "size"} <= fields and item.size == 1:
        return item["data"].item()
    return item if isinstance(item, np.ndarray) and item.dtype.kind in "biufc" else None
