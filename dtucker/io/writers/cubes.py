"""A filled cube in the form in which it came, or in a file. A Dask array is never computed whole."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dtucker.data.coordinate_text import FROSTT, MARKET, CoordinateWriter, coordinate_frame
from dtucker.errors import DTuckerError
from dtucker.io.readers.archives import Archive
from dtucker.io.readers.arrays import LAZY_CELLS, is_instance, is_lazy
from dtucker.io.readers.labeled import PACKING, Variable
from dtucker.io.sources import Cube
from dtucker.io.tables.sheets import BLOCK_ROWS
from dtucker.io.writers.beside import Layer
from dtucker.io.writers.outputs import COORDINATE_ENDINGS, CUBE_ENDINGS, check_output
from dtucker.io.writers.tables import plain_writer
from dtucker.storage import PathLike
from dtucker.storage.output import output_file
from dtucker.tensor.checks import check_fits_memory

_PACKED_RANGE = ("valid_range", "valid_min", "valid_max")
_CODECS = ("compressor", "compressors", "filters", "serializer")
_MAT_BYTES = 2**31 - 2**10

Layers = Mapping[str, Layer]


def cube_like(cube: Cube, filled: Any, beside: Layers | None = None) -> Any:
    """An array of the cube's shape as the kind of object that the cube was read from, or with more as a Dataset."""
    origin = cube.origin
    if isinstance(origin, Variable):
        array, more = _data_array(cube, filled), _variables(cube, beside or {})
        if origin.dataset is not None and origin.file is None:
            return origin.dataset.assign({array.name: array, **more})
        return array.to_dataset(name=array.name or cube.value).assign(more) if more else array
    if np.ma.isMaskedArray(origin):
        return np.ma.MaskedArray(filled, mask=np.isnan(filled))
    return type(origin)(np.asfortranarray(filled)) if is_instance(origin, "pyttb", "tensor") else filled


def _data_array(cube: Cube, filled: Any) -> Any:
    import xarray as xr

    if not isinstance(cube.origin, Variable):
        return xr.DataArray(filled, dims=cube.modes, name=cube.value, attrs=cube.attributes)
    original = cube.origin.array
    array = original.copy(deep=False, data=filled.transpose([cube.modes.index(str(name)) for name in original.dims]))
    # Packed as integers again, a prediction could overflow or come out as the fill value.
    if {"scale_factor", "add_offset"} & set(original.encoding):
        array.attrs = {key: item for key, item in array.attrs.items() if key not in _PACKED_RANGE}
    kept = ("zlib", "complevel", "shuffle", "coordinates", "grid_mapping")
    array.encoding = {key: item for key, item in original.encoding.items() if key in kept}
    return array


def _variables(cube: Cube, beside: Layers) -> dict[str, Any]:
    """With the dimensions of the values, and the limits with their units too."""
    variables = {}
    for name, layer in beside.items():
        variable = _data_array(cube, layer.array).variable
        units = {"units": cube.attributes["units"]} if "units" in cube.attributes and variable.dtype != bool else {}
        variable.attrs = {"long_name": layer.description, **units}
        variables[name] = variable
    return variables


def write_cube(
    cube: Cube, filled: Any, out: PathLike, *, overwrite: bool = False, beside: Layers | None = None
) -> None:
    """Write an array of the cube's shape, with the cube's coordinates and its file's other variables."""
    ending, filled = check_output(out, cube), filled.astype(cube.array.dtype, copy=False)
    beside = beside or {}
    with output_file(out, overwrite) as path:
        if ending not in CUBE_ENDINGS:
            _write_rows(cube, filled, beside, ending, path)
        elif ending == ".nc":
            _dataset(cube, filled, beside).to_netcdf(path)
        elif ending == ".zarr":
            _write_zarr(cube, filled, beside, path)
        elif ending == ".npy":
            _write_npy(filled, path)
        else:
            _write_archive(cube, filled, beside, ending, path)


def _dataset(cube: Cube, filled: Any, beside: Layers) -> Any:
    array = _data_array(cube, filled)
    name, dataset = array.name or cube.value, getattr(cube.origin, "dataset", None)
    if dataset is None:
        return array.to_dataset(name=name).assign(_variables(cube, beside))
    # The other variables are copied as they are stored, with their times and packing undecoded.
    dataset = dataset.assign({name: array.variable, **_variables(cube, beside)}).copy()
    for key, variable in dataset.variables.items():
        if not set(PACKING) & {*variable.attrs, *variable.encoding}:
            variable.encoding["_FillValue"] = None
        if variable.size > LAZY_CELLS and variable.chunks is None and key not in dataset.indexes:
            dataset = dataset.assign({key: variable.chunk(variable.encoding.get("preferred_chunks") or "auto")})
    return dataset


def _write_zarr(cube: Cube, filled: Any, beside: Layers, path: Path) -> None:
    import zarr

    if is_lazy(filled):
        filled = filled.rechunk(filled.chunksize)  # Zarr's chunks are all of one size
        beside = {name: each._replace(array=each.array.rechunk(filled.chunks)) for name, each in beside.items()}
    if beside or isinstance(cube.origin, Variable):
        dataset = _dataset(cube, filled, beside)
        for variable in dataset.variables.values():
            # Those of a Zarr 2 store are not valid in Zarr 3.
            variable.encoding = {key: item for key, item in variable.encoding.items() if key not in _CODECS}
        dataset.to_zarr(path, consolidated=False)
        return
    stored = zarr.create_array(
        path,
        shape=filled.shape,
        dtype=filled.dtype,
        chunks=filled.chunksize if is_lazy(filled) else "auto",
        fill_value=np.nan,
        dimension_names=cube.modes,
        attributes=dict(cube.attributes),
    )
    for where, (block,) in _blocks(filled):
        stored[where] = block


def _blocks(array: Any, *others: Any) -> Iterator[tuple[tuple[slice, ...], Sequence[np.ndarray]]]:
    """The chunks of Dask arrays that are chunked alike, computed a few at a time, or the whole of other arrays."""
    if not is_lazy(array):
        yield tuple(slice(0, size) for size in array.shape), (array, *others)
        return
    import dask.array

    places = dask.array.core.slices_from_chunks(array.chunks)
    # Graphs that are optimized apart would each predict for themselves.
    chunks = list(zip(*(each.to_delayed(optimize_graph=not others).ravel() for each in (array, *others)), strict=True))
    step = max(1, LAZY_CELLS // int(np.prod(array.chunksize)))
    for start in range(0, len(places), step):
        yield from zip(places[start : start + step], dask.compute(*chunks[start : start + step]), strict=True)


def _write_npy(filled: Any, path: Path) -> None:
    if not is_lazy(filled):
        with path.open("wb") as file:
            np.save(file, filled)
        return
    np.lib.format.open_memmap(path, "w+", filled.dtype, filled.shape)
    with path.open("rb+") as file:  # a full disk must show now, as an error, not as a fault in the mapping
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
    for where, (block,) in _blocks(filled):
        np.lib.format.open_memmap(path, "r+")[where] = block  # mapped anew, so that its pages are released


def _write_archive(cube: Cube, filled: Any, beside: Layers, ending: str, path: Path) -> None:
    import scipy.io

    check_fits_memory(filled.shape)
    if ending == ".mat" and filled.nbytes > _MAT_BYTES:
        raise DTuckerError("A variable in a MATLAB file holds at most 2 GB. Write .nc, .zarr or .npy.")
    archive = cube.origin if isinstance(cube.origin, Archive) else Archive({}, cube.value)
    layers = {archive.chosen: filled, **{name: layer.array for name, layer in beside.items()}}
    if is_lazy(filled):
        import dask

        (layers,) = dask.compute(layers)
    variables = {**archive.variables, **layers}
    with path.open("wb") as file:
        if ending == ".mat":
            scipy.io.savemat(file, variables, do_compression=True, long_field_names=True)
        else:
            arrays = {key: item for key, item in variables.items() if not np.asarray(item).dtype.hasobject}
            np.savez_compressed(file, **arrays)


def _write_rows(cube: Cube, filled: Any, beside: Layers, ending: str, path: Path) -> None:
    listed = ending in COORDINATE_ENDINGS
    writer = CoordinateWriter(FROSTT if ending == ".tns" else MARKET, filled.shape) if listed else plain_writer(ending)

    def frames() -> Iterator[pd.DataFrame]:
        for where, (block, *more) in _blocks(filled, *(layer.array for layer in beside.values())):
            for start in range(0, block.size, BLOCK_ROWS):
                within = np.unravel_index(np.arange(start, min(start + BLOCK_ROWS, block.size)), block.shape)
                indices = [index + part.start for index, part in zip(within, where, strict=True)]
                if not listed:
                    pairs = zip(cube.modes, indices, strict=True)
                    indices = [
                        cube.coordinates[name][index] if name in cube.coordinates else index for name, index in pairs
                    ]
                frame = coordinate_frame(indices, block[within]).set_axis([*cube.modes, cube.value], axis=1)
                frame = frame.assign(**{name: each[within] for name, each in zip(beside, more, strict=True)})
                yield frame.dropna() if listed else frame

    writer.write(map(writer.encode, frames()), path)
