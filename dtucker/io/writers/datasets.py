"""Filled variables as xarray objects again, and as NetCDF files and Zarr groups."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dtucker.errors import reraised
from dtucker.io.readers.arrays import LAZY_CELLS, is_lazy
from dtucker.io.readers.conventions import MARKERS, PACKING, RANGE, numbers
from dtucker.io.readers.data_arrays import decoded
from dtucker.io.readers.groups import Groups
from dtucker.io.readers.variables import Variables
from dtucker.io.sources import Cube
from dtucker.io.writers.fields import Filled, as_integers, grid_modes

_KEPT_ENCODING = ("zlib", "complevel", "shuffle", "coordinates", "grid_mapping")
_CODECS = ("compressor", "compressors", "filters", "serializer")


def xarray_like(cube: Cube, parts: Sequence[Filled]) -> Any:
    """What was an object keeps its kind. Of a file, one variable comes alone, and several with all the others."""
    import xarray as xr

    groups, first = cube.origin.groups, parts[0]
    if groups is None or (groups.file is not None and len(parts) == 1):
        array = first.field.array.copy(deep=False, data=(variable := _variable(cube, first)).data)
        array.attrs, array.encoding = variable.attrs, variable.encoding
        more = _beside(cube, first)
        return array.to_dataset(name=array.name or cube.value).assign(more) if more else array
    datasets = dict(groups.datasets)
    if groups.file is not None:
        # Small variables are read now, since the file may be a temporary copy.
        datasets = {path: _bounded(decoded(dataset), load=True) for path, dataset in datasets.items()}
    for part in parts:
        variables = {part.field.array.name: _variable(cube, part), **_beside(cube, part)}
        datasets[part.field.group] = datasets[part.field.group].assign(variables)
    groups.close()
    if len(datasets) == 1:
        return datasets[""]
    try:
        return xr.DataTree.from_dict({f"/{path}": dataset for path, dataset in datasets.items()})
    except ValueError:  # groups need not be aligned, as the nodes of a tree are
        return {f"/{path}": dataset for path, dataset in datasets.items()}


def write_groups(cube: Cube, parts: Sequence[Filled], ending: str, path: Path) -> None:
    """Variables that were not filled are copied as they are stored, with their times and packing undecoded."""
    groups = cube.origin.groups if isinstance(cube.origin, Variables) else None
    for number, (group, dataset) in enumerate(sorted(_datasets(cube, parts, groups, ending).items())):
        dataset = _bounded(dataset.copy())
        for variable in dataset.variables.values():
            if groups and not set(PACKING) & {*variable.attrs, *variable.encoding}:
                variable.encoding["_FillValue"] = None
            if groups and groups.file is not None and "coordinates" not in variable.attrs:
                variable.encoding.setdefault("coordinates", None)  # or xarray would add all that fit
        # xarray raises a TypeError for an attribute or a type that the format lacks.
        with reraised(f"A {ending} file cannot hold all of the source. Change that part, or write .npz", TypeError):
            if ending == ".nc":
                dataset.to_netcdf(path, mode="a" if number else "w", group=group or None)
            else:
                _for_zarr(dataset).to_zarr(path, group=group or None, consolidated=False)
    if groups:
        groups.close()


def _for_zarr(dataset: Any) -> Any:
    for variable in dataset.variables.values():
        # The codecs of a Zarr 2 store are not valid in Zarr 3, and Dask's chunks need not be the source's.
        stale = (*_CODECS, *(("chunks", "shards") if variable.chunks else ()))
        variable.encoding = {key: item for key, item in variable.encoding.items() if key not in stale}
        if variable.chunks:
            variable.data = variable.data.rechunk(variable.data.chunksize)  # Zarr's chunks are all of one size
    return dataset


def _datasets(cube: Cube, parts: Sequence[Filled], groups: Groups | None, ending: str) -> dict[str, Any]:
    import xarray as xr

    source = parts[0].field.array
    datasets = dict(groups.datasets) if groups else {"": xr.Dataset(coords=None if source is None else source.coords)}
    for part in parts:
        field, variable = part.field, _variable(cube, part)
        name = field.label if field.array is None or not field.array.name else field.array.name
        if groups and groups.file is not None and field.coding.whole:
            variable = _stored_integers(variable, part, groups, ending)
        elif variable.dtype.kind == "f" and "dtype" not in variable.encoding:
            variable.encoding.setdefault("_FillValue", np.nan)
        datasets[field.group] = datasets[field.group].assign({name: variable, **_beside(cube, part)})
    return datasets


def _stored_integers(variable: Any, part: Filled, groups: Groups, ending: str) -> Any:
    """With the type and attributes that it has in its file."""
    field = part.field
    stored = groups.datasets[field.group][field.array.name].variable
    stored = stored.chunk(variable.chunksizes) if variable.chunks else stored.compute()
    result = stored.copy(deep=False, data=as_integers(variable.data, field.coding.dtype, stored.data))
    result.encoding = {key: item for key, item in stored.encoding.items() if key in _KEPT_ENCODING}
    # The two formats differ in what they take for unwritten, so a change of format has to spell it out.
    unwritten = groups.unwritten.get(field.label)
    from_netcdf = not isinstance(groups.file, str)
    if unwritten in field.coding.markers and not (from_netcdf and ending == ".nc"):
        result.attrs.setdefault("_FillValue", stored.dtype.type(unwritten))
    return result


def _variable(cube: Cube, part: Filled) -> Any:
    import xarray as xr

    source, coding = part.field.array, part.field.coding
    if source is None:
        return xr.Variable(grid_modes(cube), part.array, cube.attributes)
    variable = xr.Variable(source.dims, _turned(cube, source, part.array), source.attrs)
    variable.encoding = {key: item for key, item in source.encoding.items() if key in _KEPT_ENCODING}
    markers = {key: source.encoding[key] for key in MARKERS if len(numbers(source.encoding.get(key))) == 1}
    if len({float(numbers(marker)[0]) for marker in markers.values()}) > 1:  # xarray writes only one
        del markers["missing_value"]
    unsigned = "_Unsigned" in source.encoding
    if coding.ranged and (coding.packed or unsigned):
        variable.attrs = _with_range(variable.attrs, coding.ends(variable.dtype))
    # Packed as integers again, a prediction could overflow or come out as the fill value. So it stays a float.
    if coding.whole and source.dtype.kind in "biu":
        if not is_lazy(variable.data) and not np.isnan(variable.data).any() and np.abs(variable.data).max() < 2**53:
            variable.data = variable.data.astype(source.dtype)
    elif not (coding.packed or unsigned) and markers:
        variable.encoding |= markers | ({"dtype": coding.dtype} if coding.whole else {})
    return variable


def _with_range(attributes: Mapping[str, Any], ends: np.ndarray) -> dict[str, Any]:
    """With the valid range in the units of the unpacked values."""
    apart = {key: end for key, end in zip(RANGE[1:], ends, strict=True) if np.isfinite(end)}
    others = {key: item for key, item in attributes.items() if key not in RANGE}
    return others | ({"valid_range": ends} if "valid_range" in attributes and len(apart) == 2 else apart)


def _turned(cube: Cube, source: Any, array: Any) -> Any:
    return array.transpose([grid_modes(cube).index(str(name)) for name in source.dims])


def _beside(cube: Cube, part: Filled) -> dict[str, Any]:
    """With the dimensions of the values, and the limits with their units too."""
    import xarray as xr

    source, variables = part.field.array, {}
    attributes, encoding = (cube.attributes, {}) if source is None else (source.attrs, source.encoding)
    dimensions = grid_modes(cube) if source is None else source.dims
    for name, layer in part.beside.items():
        flag = layer.array.dtype == bool
        units = {"units": attributes["units"]} if "units" in attributes and not flag else {}
        array = layer.array if source is None else _turned(cube, source, layer.array)
        kept = {key: item for key, item in encoding.items() if key in _KEPT_ENCODING}
        variable = xr.Variable(dimensions, array, {"long_name": layer.description, **units}, kept)
        variables[name.removeprefix(f"{part.field.group}/")] = variable
    return variables


def _bounded(dataset: Any, load: bool = False) -> Any:
    """With large variables in chunks, so that they are never in memory whole."""
    budget = LAZY_CELLS
    for key, variable in sorted(dataset.variables.items(), key=lambda pair: pair[1].size):
        if variable.chunks is not None or key in dataset.indexes:
            continue
        if (budget := budget - variable.size) < 0 and variable.dtype.kind != "O":
            chunked = variable.chunk(variable.encoding.get("preferred_chunks") or "auto")
            dataset = (dataset.assign_coords if key in dataset.coords else dataset.assign)({key: chunked})
        elif load:
            variable.load()
    return dataset
