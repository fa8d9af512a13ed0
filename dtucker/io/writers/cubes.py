"""A filled cube in the form in which it came, or in a file. A Dask array is never computed whole."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dtucker.data.coordinate_text import FROSTT, MARKET, CoordinateWriter, coordinate_frame
from dtucker.errors import DTuckerError
from dtucker.io.readers.archives import Archive
from dtucker.io.readers.arrays import LAZY_CELLS, is_instance, is_lazy
from dtucker.io.readers.variables import Variables
from dtucker.io.readers.zarr_arrays import dimension_names, plain_attributes
from dtucker.io.sources import Cube
from dtucker.io.tables.sheets import BLOCK_ROWS
from dtucker.io.writers.datasets import write_groups, xarray_like
from dtucker.io.writers.fields import Filled, Layers, filled_fields, grid_modes
from dtucker.io.writers.outputs import COORDINATE_ENDINGS, CUBE_ENDINGS, check_output
from dtucker.io.writers.tables import plain_writer
from dtucker.storage import PathLike
from dtucker.storage.mapped import MappedArray
from dtucker.storage.output import output_file
from dtucker.tensor.checks import check_fits_memory

_MAT_BYTES = 2**31 - 2**10


def cube_like(cube: Cube, filled: Any, beside: Layers | None = None) -> Any:
    """An array of the cube's shape as the kind of object that the cube was read from, or with more as a Dataset."""
    origin = cube.origin
    if isinstance(origin, Variables):
        parts = filled_fields(cube, filled, beside or {}, computed=False)
        if origin.labeled:
            return xarray_like(cube, parts)
        return parts[0].array if origin.mode is None else _arrays(parts)
    if np.ma.isMaskedArray(origin):
        return np.ma.MaskedArray(filled, mask=np.isnan(filled))
    return type(origin)(np.asfortranarray(filled)) if is_instance(origin, "pyttb", "tensor") else filled


def write_cube(
    cube: Cube, filled: Any, out: PathLike, *, overwrite: bool = False, beside: Layers | None = None
) -> None:
    """Write an array of the cube's shape, with the cube's coordinates and its file's other variables."""
    ending, filled = check_output(out, cube), filled.astype(cube.array.dtype, copy=False)
    parts = filled_fields(cube, filled, beside or {}, computed=True)
    origin = cube.origin if isinstance(cube.origin, Variables) else Variables(())
    with output_file(out, overwrite) as path:
        if ending in COORDINATE_ENDINGS:
            _write_coordinates(_whole(cube, parts), ending, path)
        elif ending not in CUBE_ENDINGS:
            _write_rows(cube, parts, ending, path)
        elif ending == ".nc" or (ending == ".zarr" and (origin.labeled or (beside and origin.mode is None))):
            write_groups(cube, parts, ending, path)
        elif ending == ".zarr" and origin.mode is None:
            _write_zarr(parts[0].array, cube.modes, cube.attributes, path)
        elif ending == ".zarr":
            _write_zarr_group(cube, parts, path)
        elif ending == ".npy":
            _write_npy(_whole(cube, parts), path)
        else:
            _write_archive(cube, parts, ending, path)


def _whole(cube: Cube, parts: Sequence[Filled]) -> Any:
    """For a format that holds one array."""
    mode = cube.origin.mode if isinstance(cube.origin, Variables) else None
    return parts[0].array if mode is None else np.stack([part.array for part in parts], cube.modes.index(mode))


def _arrays(parts: Sequence[Filled]) -> dict[str, Any]:
    """Each variable by name, followed by what stands beside it. Whole numbers in memory are integers if they can be."""
    arrays = {}
    for field, array, beside in parts:
        exact = field.coding.whole and not is_lazy(array) and bool((np.abs(array) < 2**53).all())
        arrays[field.label] = array.astype(field.coding.dtype) if exact else array
        arrays |= {name: layer.array for name, layer in beside.items()}
    return arrays


def _write_zarr(array: Any, modes: Sequence[str] | None, attributes: Mapping[str, Any], path: Path) -> None:
    import zarr

    array = array.rechunk(array.chunksize) if is_lazy(array) else array  # Zarr's chunks are all of one size
    stored = zarr.create_array(
        path,
        shape=array.shape,
        dtype=array.dtype,
        chunks=array.chunksize if is_lazy(array) else "auto",
        fill_value=np.nan if array.dtype.kind == "f" else None,
        dimension_names=modes,
        attributes=dict(attributes),
    )
    for where, (block,) in _blocks(array):
        stored[where] = block


def _write_zarr_group(cube: Cube, parts: Sequence[Filled], path: Path) -> None:
    """Arrays without coordinates, and the others of the Zarr group that they came from."""
    import zarr

    root, arrays = zarr.create_group(path), _arrays(parts)
    sources = {key: item for key, item in cube.origin.arrays.items() if isinstance(item, zarr.Array)}
    attributes = {f.label: plain_attributes(sources[f.label], f.coding) for f, *_ in parts if f.label in sources}
    for label in [*arrays, *sources]:
        if "/" in label:
            root.require_group(label.rpartition("/")[0])
    for label, array in arrays.items():
        names = dimension_names(sources[label]) if label in sources else None
        _write_zarr(array, names, attributes.get(label, {}), path / label)
    for label in sources.keys() - arrays.keys():
        source = sources[label]
        zarr.from_array(path / label, data=source, fill_value=source.fill_value, attributes=dict(source.attrs))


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
    stored = MappedArray(path, filled)
    for where, (block,) in _blocks(filled):
        stored[where] = block


def _write_archive(cube: Cube, parts: Sequence[Filled], ending: str, path: Path) -> None:
    import scipy.io

    check_fits_memory(cube.array.shape)
    if ending == ".mat" and max(part.array.nbytes for part in parts) > _MAT_BYTES:
        raise DTuckerError("A variable in a MATLAB file holds at most 2 GB. Write .nc, .zarr or .npy.")
    if is_lazy(parts[0].array):
        import dask

        (arrays,) = dask.compute([[part.array, *(layer.array for layer in part.beside.values())] for part in parts])
        parts = [
            Filled(
                field, array, {key: beside[key]._replace(array=each) for key, each in zip(beside, more, strict=True)}
            )
            for (field, _, beside), (array, *more) in zip(parts, arrays, strict=True)
        ]
    origin = cube.origin
    others = origin.variables if isinstance(origin, Archive) else getattr(origin, "arrays", None) or {}
    variables = {**others, **_arrays(parts)}
    with path.open("wb") as file:
        if ending == ".mat":
            scipy.io.savemat(file, variables, do_compression=True, long_field_names=True)
        else:
            arrays = {key: item for key, item in variables.items() if not np.asarray(item).dtype.hasobject}
            np.savez_compressed(file, **arrays)


def _cells(*arrays: Any) -> Iterator[tuple[list[np.ndarray], list[np.ndarray]]]:
    """The positions of a bounded number of cells at a time, and each array's values there."""
    for where, blocks in _blocks(*arrays):
        for start in range(0, blocks[0].size, BLOCK_ROWS):
            within = np.unravel_index(np.arange(start, min(start + BLOCK_ROWS, blocks[0].size)), blocks[0].shape)
            indices = [index + part.start for index, part in zip(within, where, strict=True)]
            yield indices, [block[within] for block in blocks]


def _write_coordinates(array: Any, ending: str, path: Path) -> None:
    writer = CoordinateWriter(FROSTT if ending == ".tns" else MARKET, array.shape)
    frames = (coordinate_frame(indices, values).dropna() for indices, (values,) in _cells(array))
    writer.write(map(writer.encode, frames), path)


def _write_rows(cube: Cube, parts: Sequence[Filled], ending: str, path: Path) -> None:
    """A row for each cell of the grid, and a column for each variable."""
    arrays: dict[str, Any] = {}
    whole, modes = [], grid_modes(cube)
    for field, array, beside in parts:
        name = field.label if len(modes) < len(cube.modes) else cube.value
        arrays |= {name: array, **{key: layer.array for key, layer in beside.items()}}
        whole += [name] if field.coding.whole and field.coding.dtype != np.uint64 else []

    def frames() -> Iterator[pd.DataFrame]:
        for indices, values in _cells(*arrays.values()):
            pairs = zip(modes, indices, strict=True)
            labels = [cube.coordinates[name][index] if name in cube.coordinates else index for name, index in pairs]
            frame = pd.DataFrame(dict(enumerate([*labels, *values])), copy=False).set_axis([*modes, *arrays], axis=1)
            yield frame.astype({name: "Int64" for name in whole if not (frame[name] % 1).any()})

    writer = plain_writer(ending)
    writer.write(map(writer.encode, frames()), path)
