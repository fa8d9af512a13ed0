"""NetCDF files, Zarr groups and their objects, as one xarray Dataset for each group."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from dtucker.errors import DTuckerError, import_extra, reraised
from dtucker.io.readers.conventions import default_fill
from dtucker.io.readers.files import File

_UNDECODED: dict[str, Any] = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}
_PLUGIN_FILTERS = ("zstd", "bzip2", "blosc", "szip")


@dataclass(frozen=True)
class Groups:
    """Datasets by path, with "" for the root. A variable's label is its path, such as "rain" or "ocean/salt"."""

    datasets: Mapping[str, Any]
    file: Any = None  # the path or handle, if they are undecoded, as it stores them
    unwritten: Mapping[str, float | None] = field(default_factory=dict)  # by label: what a cell holds at first

    def labels(self) -> dict[str, tuple[str, Any]]:
        """The group and the key of each variable that is not a coordinate."""
        return {
            str(PurePosixPath(path, str(key))) if path else str(key): (path, key)
            for path, dataset in self.datasets.items()
            for key in dataset.data_vars
        }

    def array(self, path: str, key: Any) -> Any:
        """With the coordinates that it inherits from the groups above."""
        array = self.datasets[path][key]
        for parent in PurePosixPath("/", path).parents:
            above = self.datasets[str(parent).strip("/")]
            shared = [name for name in above.indexes if name in array.dims and name not in array.coords]
            fitting = {name: above[name].variable for name in shared if above.sizes[name] == array.sizes[name]}
            array = array.assign_coords(fitting) if fitting else array
        return array

    def close(self) -> None:
        """xarray reopens a file on demand, so no lock need be held meanwhile. The user's Datasets stay open."""
        for dataset in () if self.file is None else self.datasets.values():
            dataset.close()


def open_netcdf(file: File) -> Groups:
    import_extra("xarray", "xarray", "Reading NetCDF")
    start = file.read(0, 4)
    if start == b"CDF\x05":
        import_extra("netCDF4", "xarray", "Reading CDF-5")
    with reraised(f"{file.name} is damaged, or is not NetCDF", Exception):  # each back end raises its own
        datasets = {path.strip("/"): dataset for path, dataset in _netcdf_datasets(file, start).items()}
    return _with_default_fills(Groups(datasets, file))


def _with_default_fills(groups: Groups) -> Groups:
    fills = {label: default_fill(groups.datasets[path][key].dtype) for label, (path, key) in groups.labels().items()}
    return replace(groups, unwritten=fills)


def _netcdf_datasets(file: File, start: bytes) -> dict[str, Any]:
    import xarray as xr

    if start == b"CDF\x05":
        _check_length(file)
        return {"": xr.open_dataset(file.path, engine="netcdf4", **_UNDECODED)}
    if start.startswith(b"CDF"):  # SciPy's reader notices a file that is cut short, where netCDF4 reads zeros
        return {"": xr.open_dataset(file.path, engine="scipy", **_UNDECODED)}
    # netCDF4 can crash on a file with text variables that this process has open already, so it is the last resort.
    try:
        datasets = xr.open_groups(file.path, engine="h5netcdf", phony_dims="sort", **_UNDECODED)
        encodings = [variable.encoding for each in datasets.values() for variable in each.variables.values()]
        if not any(encoding.get(name) for encoding in encodings for name in _PLUGIN_FILTERS):
            return datasets
        Groups(datasets, file).close()
    except (ImportError, OSError, ValueError, TypeError, KeyError):
        pass
    return xr.open_groups(file.path, engine="netcdf4", **_UNDECODED)


def _check_length(file: File) -> None:
    """The least that a CDF-5 file takes: counts of 8 bytes, tags of 4, and everything padded to 4."""
    import netCDF4

    def padded(size: int) -> int:
        return 4 * math.ceil(size / 4)

    def attributes(holder: Any) -> int:
        sizes = {key: len(x) if isinstance(x, str | bytes) else x.nbytes for key, x in vars(holder).items()}
        return 12 + sum(20 + padded(len(key)) + padded(size) for key, size in sizes.items())

    with netCDF4.Dataset(file.path) as content:
        needed = 36 + attributes(content) + sum(16 + padded(len(name)) for name in content.dimensions)
        for name, each in content.variables.items():
            needed += 36 + padded(len(name)) + 8 * each.ndim + attributes(each) + each.size * each.dtype.itemsize
    if file.size < needed:
        raise DTuckerError(f"it has {file.size:,} bytes, but declares {needed:,}. Get the whole file.")


def netcdf_groups(group: Any) -> Iterator[Any]:
    """A netCDF4 Dataset or Group, and all groups below it."""
    yield group
    for child in group.groups.values():
        yield from netcdf_groups(child)


def copy_of_netcdf(root: Any) -> Groups:
    """A netCDF4 Dataset or Group in memory. Its file may be unfinished, remote or absent."""
    xr = import_extra("xarray", "xarray", "Reading a netCDF4 Dataset")
    datasets = {}
    for group in netcdf_groups(root):
        path, variables = group.path.removeprefix(root.path).strip("/"), dict(group.variables)
        for dimension in {dimension for each in group.variables.values() for dimension in each.get_dims()}:
            if group is root and dimension.name in dimension.group().variables:  # perhaps of a group above
                variables.setdefault(dimension.name, dimension.group().variables[dimension.name])
        stored = {name: (each.dimensions, _stored_values(each), vars(each)) for name, each in variables.items()}
        datasets[path] = xr.decode_cf(xr.Dataset(stored, attrs=vars(group)), **_UNDECODED)
    return _with_default_fills(Groups(datasets, root))


def _stored_values(variable: Any) -> np.ndarray:
    mask, scale, text = variable.mask, variable.scale, variable.chartostring
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    try:
        return np.asarray(variable[...])
    finally:
        variable.set_auto_mask(mask)
        variable.set_auto_scale(scale)
        variable.set_auto_chartostring(text)


def open_zarr(root: Any, nodes: Mapping[str, Any], name: str) -> Groups:
    """`nodes` holds the groups and arrays below `root`, by path."""
    import zarr

    xr = import_extra("xarray", "xarray", "Reading a Zarr group with coordinates")
    groups = {"": root} | {path: node for path, node in nodes.items() if isinstance(node, zarr.Group)}
    with reraised(f"{name} is not a Zarr store that can be read", OSError, ValueError, TypeError, KeyError):
        datasets = {
            path: xr.open_zarr(root.store, group=node.path or None, consolidated=False, chunks=None, **_UNDECODED)
            for path, node in groups.items()
        }
    return Groups(datasets, name, {path: zarr_marker(node) for path, node in nodes.items() if path not in groups})


def zarr_marker(array: Any) -> float | None:
    """A fill value of 0 or 1 comes of `zarr.zeros` or `zarr.ones`, and is data. Any other means "not written"."""
    if array.dtype.kind not in "iuf":
        return None
    if array.fill_value is None or array.fill_value in (0, 1) or np.isnan(array.fill_value):
        return default_fill(array.dtype) if array.dtype.kind == "f" else None  # it may have come from NetCDF
    return array.fill_value
