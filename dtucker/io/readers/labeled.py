"""Cubes with named axes: xarray and netCDF4 objects, NetCDF files and Zarr stores."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from dtucker.data.modes import Mode
from dtucker.errors import DTuckerError, DTuckerWarning, reraised
from dtucker.io.options import ARRAY_OPTIONS, SEVERAL_VALUES, ReadOptions, option
from dtucker.io.readers.arrays import LAZY_CELLS, array_cube, is_instance
from dtucker.io.readers.choosing import choose_variables
from dtucker.io.readers.data_arrays import index_labels, places_along, read_field, shared_chunks
from dtucker.io.readers.files import File, find_files
from dtucker.io.readers.groups import Groups, copy_of_netcdf, netcdf_groups, open_netcdf, open_zarr
from dtucker.io.readers.variable_notes import carried_notes, read_notes
from dtucker.io.readers.variables import Variables, stacked_cube, value_name, variable_mode
from dtucker.io.readers.zarr_arrays import dimension_names, plain_cube, plain_group_cube
from dtucker.io.sources import Cube
from dtucker.io.tables.sheets import listing, match_column

DATASET_OPTIONS = (*ARRAY_OPTIONS, "variable", SEVERAL_VALUES)


def xarray_cube(source: Any, options: ReadOptions, modes: Sequence[str] = ()) -> Cube:
    """A DataArray, Dataset or DataTree. `modes` holds the names of the modes, where a model has fixed them."""
    if is_instance(source, "xarray", "DataArray"):
        return _cube({str(source.name or options.value or "value"): source}, None, options, "", modes)
    nodes = source.subtree_with_keys if is_instance(source, "xarray", "DataTree") else None
    datasets = {"" if path == "." else path: node.to_dataset() for path, node in nodes} if nodes else {"": source}
    return _groups_cube(Groups(datasets), options, "the Dataset", modes)


def netcdf_cube(file: File, options: ReadOptions, modes: Sequence[str]) -> Cube:
    options.allow(*DATASET_OPTIONS, source=file.name)
    return _groups_cube(open_netcdf(file.local()), options, file.name, modes)


def netcdf4_cube(source: Any, options: ReadOptions, modes: Sequence[str]) -> Cube:
    """A netCDF4 Variable, Group or Dataset. A large one is read from its file, a chunk at a time."""
    single = is_instance(source, "netCDF4", "Variable")
    group = source.group() if single else source
    if not group.isopen():
        raise DTuckerError("The netCDF4 Dataset is closed. Pass it while it is open, or pass its path.")
    variables = [source] if single else [each for part in netcdf_groups(group) for each in part.variables.values()]
    large = sum(each.size for each in variables) > LAZY_CELLS and os.path.isfile(group.filepath())
    if not large:
        if single:
            return array_cube(source[...], options, f"the variable {source.name!r}")
        return _groups_cube(copy_of_netcdf(group), options, "the netCDF4 Dataset", modes)
    group.sync()
    (file,) = find_files(group.filepath())
    if single:
        cube = netcdf_cube(file, ReadOptions(variable=f"{group.path}/{source.name}"), ())
        return array_cube(cube.array, options, f"the variable {source.name!r}", cube.notes)
    within = group.path.strip("/") or None
    return netcdf_cube(file, replace(options, variable=options.variable or within), modes)


def zarr_cube(source: Any, options: ReadOptions, name: str, modes: Sequence[str] = ()) -> Cube:
    """A Zarr array or group, or its path."""
    import zarr

    with reraised(f"{name} is not a Zarr store that can be read", OSError, ValueError, TypeError):
        root = source if isinstance(source, zarr.Array | zarr.Group) else zarr.open(source, mode="r")
        nodes = dict(sorted(root.members(max_depth=None))) if isinstance(root, zarr.Group) else {}
    if isinstance(root, zarr.Array):
        options.allow(*ARRAY_OPTIONS, source="a Zarr array")
        return plain_cube(root, options, name, LAZY_CELLS)
    arrays = {path: node for path, node in nodes.items() if isinstance(node, zarr.Array)}
    own = {path: array for path, array in arrays.items() if "/" not in path}
    unnamed = {path for path, array in arrays.items() if array.ndim and not dimension_names(array)}
    if not arrays or unnamed & set(own or arrays):
        named = options.variable or isinstance(options.value, tuple)
        return plain_group_cube(arrays if named else own or arrays, options, name, modes, LAZY_CELLS)
    if unnamed:
        message = f"Of {name}, only the root is read and written: {listing(sorted(unnamed), 3)} has no dimension names."
        warnings.warn(message, DTuckerWarning, stacklevel=2)
    cube = _groups_cube(open_zarr(root, own if unnamed else nodes, name), options, name, modes)
    for label, stored in ((field.label, arrays[field.label]) for field in cube.origin.fields):
        if stored.metadata.zarr_format == 2 and stored.dtype.kind != "b" and stored.fill_value in (0, 1):
            message = (
                f"As in xarray, cells of {label!r} in {name} that hold its fill value, {stored.fill_value:g}, are "
                "gaps. If they are data, give the path of that array in place of the group's."
            )
            warnings.warn(message, DTuckerWarning, stacklevel=2)
    return cube


def for_model(cube: Cube, modes: Sequence[Mode], value: str | None) -> Cube:
    """A cube whose variables the reader chose, with those instead that a model knows: by label, or as its `value`."""
    origin = cube.origin
    if not (isinstance(origin, Variables) and origin.groups and origin.guessed and origin.mode):
        return cube
    names = [mode.name for mode in modes]
    own = variable_mode([name for name in cube.modes if name != origin.mode], names, several=False)
    mode = modes[names.index(match_column(own, names) or own)] if own else None
    known = [value] if mode is None or mode.labels is None else list(map(str, mode.labels))
    wanted = [label for label in origin.groups.labels() if label in known]
    if not wanted or wanted == [field.label for field in origin.fields]:
        return cube
    name = getattr(origin.groups.file, "name", "the Dataset")
    return _groups_cube(origin.groups, replace(origin.guessed, variable=wanted), name, names)


def _groups_cube(groups: Groups, options: ReadOptions, name: str, modes: Sequence[str]) -> Cube:
    places = groups.labels()
    bounds = {str(each.attrs.get("bounds")) for part in groups.datasets.values() for each in part.variables.values()}
    arrays = {label: groups.array(path, key) for label, (path, key) in places.items() if str(key) not in bounds}
    arrays = {label: array for label, array in arrays.items() if array.dtype.kind in "biuf"}
    with closing(groups):
        chosen = {label: arrays[label] for label in choose_variables(arrays, options, name)}
        cube = _cube(chosen, groups, options, name, modes)
        notes = carried_notes([label for label in places if label not in chosen], arrays, groups)
    fields = tuple(field._replace(group=places[field.label][0]) for field in cube.origin.fields)
    origin = replace(cube.origin, fields=fields, guessed=None if options.variable or options.value else options)
    return replace(cube, origin=origin, notes=(*cube.notes, *notes))


def _cube(
    arrays: Mapping[str, Any], groups: Groups | None, options: ReadOptions, name: str, model_modes: Sequence[str]
) -> Cube:
    (label, first), *others = arrays.items()
    described = f"{listing(arrays, 6)} in {name}" if name else "the DataArray"
    dimensions = [str(dimension) for dimension in first.dims]
    mode = variable_mode(dimensions, model_modes, several=bool(others))
    modes = _ordered(dimensions, mode, options, described)
    fields, values = [], []
    chunks = shared_chunks(first, len(arrays)) if first.size * len(arrays) > LAZY_CELLS else None
    for each, array in arrays.items():
        with reraised(f"Cannot read {each!r} in {name or described}", OSError, RuntimeError, TypeError):
            field, cells = read_field(array, each, groups, f"{each!r} in {name}" if name else described, chunks)
        own = [str(dimension) for dimension in array.dims]
        fields.append(field)
        values.append(cells.transpose([own.index(axis) for axis in modes if axis != mode]))
    notes = read_notes(arrays, groups)
    value = value_name(modes) if mode else label if groups else options.value or label
    options = replace(options, modes=modes, value=value, variable=None)
    cube = stacked_cube(values, Variables(tuple(fields), mode, groups), options, described, notes)
    indexes = fields[0].array.indexes
    coordinates = {str(key): index_labels(index) for key, index in indexes.items() if key in first.dims}
    attributes = {} if mode else fields[0].array.attrs
    return replace(
        cube,
        coordinates={**coordinates, **cube.coordinates},
        attributes=attributes,
        places=places_along(fields[0].array),
    )


def _ordered(dimensions: Sequence[str], mode: str | None, options: ReadOptions, name: str) -> list[str]:
    """The modes in the order that the options ask for. That of the variables comes last, unless they place it."""
    names = [*dimensions, mode] if mode else list(dimensions)
    chosen = [match_column(each, names) or "" for each in options.modes or names]
    chosen += [mode] if mode and mode not in chosen else []
    if sorted(chosen) != sorted(set(names)) or len(set(names)) < len(names):
        raise DTuckerError(
            f"The dimensions of {name} are {listing(dimensions)}. They must differ, and {option('modes')} "
            "lists each of them once."
        )
    return chosen
