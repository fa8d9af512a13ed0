"""Variables on one grid as one cube, with what it takes to give each back as it came."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dtucker.io.options import VARIABLE_MODE, ReadOptions
from dtucker.io.readers.arrays import array_cube, is_lazy, real_array, with_gaps
from dtucker.io.readers.conventions import Coding
from dtucker.io.readers.groups import Groups
from dtucker.io.sources import Cube
from dtucker.io.tables.numbers import marker_numbers
from dtucker.io.tables.sheets import match_column


class Field(NamedTuple):
    """One variable of a cube."""

    label: str
    coding: Coding
    dtype: np.dtype  # of its values as floats
    array: Any = None  # the DataArray with its values unpacked, if its axes have names
    group: str = ""


@dataclass(frozen=True)
class Variables:
    """The origin of a cube that was read from named variables."""

    fields: tuple[Field, ...]
    mode: str | None = None  # along which they are stacked
    groups: Groups | None = None  # the Datasets that hold them
    arrays: Mapping[str, Any] | None = None  # or the archive or plain Zarr group that does
    guessed: ReadOptions | None = None  # the options, if they left the choice of variables to the reader

    @property
    def labeled(self) -> bool:
        """Whether they are xarray's."""
        return bool(self.fields) and self.fields[0].array is not None


def variable_mode(dimensions: Sequence[str], model_modes: Sequence[str], several: bool) -> str | None:
    """The name of the mode of variables. A single variable has one too, if a model has one mode more than it."""
    if not several and len(model_modes) != len(dimensions) + 1:
        return None
    name = _free_name(VARIABLE_MODE, dimensions)
    return name if several or match_column(name, model_modes) else None


def stacked_cube(
    arrays: Sequence[Any], origin: Variables, options: ReadOptions, name: str, notes: Sequence[str]
) -> Cube:
    """From floats with NaN in their gaps, and axes in one order. `options.modes` includes the `origin.mode`."""
    # Markers are compared in each variable's own precision, which the stack may exceed.
    markers = tuple(marker_numbers(options.missing or ()))
    fields = [each._replace(coding=_with_markers(each.coding, markers)) for each in origin.fields]
    array, coordinates = arrays[0], {}
    if origin.mode is not None:
        array = _stack([with_gaps(each, markers) for each in arrays], options.modes.index(origin.mode))
        coordinates[origin.mode] = np.array([each.label for each in fields], dtype=object)
    cube = array_cube(array, options, name, notes)
    return replace(cube, coordinates=coordinates, origin=replace(origin, fields=tuple(fields)))


def unnamed_cube(arrays: Mapping[str, Any], origin: Variables, options: ReadOptions, name: str) -> Cube:
    """A stack of arrays whose axes have no names, by label."""
    values = {label: with_gaps(real_array(array, f"{label!r} in {name}"), ()) for label, array in arrays.items()}
    order = next(iter(values.values())).ndim
    if options.modes and len(options.modes) == order + 1:
        modes = options.axis_names(order + 1, name)
    else:
        own = options.axis_names(order, name)
        modes = (*own, str(variable_mode(own, (), several=True)))
    fields = origin.fields or tuple(Field(key, Coding(arrays[key].dtype), each.dtype) for key, each in values.items())
    notes = [f"Variables: {', '.join(arrays)}. They are the mode {modes[-1]!r}."]
    options = replace(options, modes=modes, value=value_name(modes), variable=None)
    return stacked_cube(list(values.values()), replace(origin, fields=fields, mode=modes[-1]), options, name, notes)


def value_name(modes: Sequence[str]) -> str:
    """For the values of several variables."""
    return _free_name("value", modes)


def _free_name(name: str, taken: Sequence[str]) -> str:
    names = [name, *(f"{name}{number + 2}" for number in range(len(taken)))]
    return next(each for each in names if not match_column(each, taken))


def _with_markers(coding: Coding, markers: Sequence[float]) -> Coding:
    """So that no fill equals a number which the user calls missing."""
    return replace(coding, markers=(*coding.markers, *markers)) if coding.whole else coding


def _stack(arrays: Sequence[Any], axis: int) -> Any:
    lazy = [array for array in arrays if is_lazy(array)]
    if not lazy:
        return np.stack(arrays, axis)
    import dask.array as da

    return da.stack([da.asarray(array).rechunk(lazy[0].chunks) for array in arrays], axis)
