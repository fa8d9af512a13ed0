"""Zarr arrays without coordinates, which need no xarray."""

import base64
import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dtucker.io.options import ReadOptions, option
from dtucker.io.readers.arrays import array_cube, real_array, with_gaps
from dtucker.io.readers.choosing import choose_arrays
from dtucker.io.readers.conventions import PACKING, RANGE, Coding, applied
from dtucker.io.readers.groups import zarr_marker
from dtucker.io.readers.variables import Field, Variables, stacked_cube, unnamed_cube, variable_mode
from dtucker.io.sources import Cube


def dimension_names(array: Any) -> Any:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return names if names and all(names) else None


def plain_group_cube(
    arrays: Mapping[str, Any], options: ReadOptions, name: str, modes: Sequence[str], lazy_cells: int
) -> Cube:
    # Here one name in value= only renames the values.
    naming = options if isinstance(options.value, tuple) else replace(options, value=None)
    chosen = choose_arrays({key: array.shape for key, array in arrays.items()}, naming, name)
    first = arrays[chosen[0]]
    if not variable_mode([""] * first.ndim, modes, several=len(chosen) > 1):
        return plain_cube(first, replace(options, value=options.value or chosen[0]), name, lazy_cells)
    read = {label: _unpacked(arrays[label], name, lazy_cells // len(chosen)) for label in chosen}
    fields = tuple(Field(label, coding, values.dtype) for label, (values, coding) in read.items())
    values = {label: values for label, (values, _) in read.items()}
    return unnamed_cube(values, Variables(fields, arrays=arrays), options, name)


def plain_cube(stored: Any, options: ReadOptions, name: str, lazy_cells: int) -> Cube:
    values, coding = _unpacked(stored, name, lazy_cells)
    found, fill = applied(_attributes(stored)), stored.fill_value or 0
    notes = [f"Applied {', '.join(found)}."] if found else []
    if fill in coding.markers:
        notes.append(f"Cells with the fill value, {fill:g}, are gaps.")
    elif fill in (0, 1) and not options.missing and stored.nchunks_initialized < stored.nchunks:
        what = "ones" if fill else "zeros"
        notes.append(
            f"Some chunks are absent and read as {what}, which are data unless {option('missing', int(fill))}."
        )
    options = replace(options, modes=options.modes or dimension_names(stored))
    if not coding.ranged:
        return replace(array_cube(values, options, name, notes), attributes=plain_attributes(stored, coding))
    origin = Variables((Field(options.value or "value", coding, values.dtype),))
    return replace(stacked_cube([values], origin, options, name, notes), attributes=plain_attributes(stored, coding))


def plain_attributes(stored: Any, coding: Coding) -> dict[str, Any]:
    """Those that still hold once the values are unpacked."""
    dropped = (*PACKING, *(RANGE if coding.packed or "_Unsigned" in stored.attrs else ()))
    return {key: item for key, item in stored.attrs.items() if key not in dropped}


def _attributes(stored: Any) -> dict[str, Any]:
    attributes = dict(stored.attrs)
    if isinstance(fill := attributes.get("_FillValue"), str) and fill.endswith("="):  # xarray's spelling of a float
        attributes["_FillValue"] = struct.unpack("<d", base64.standard_b64decode(fill))[0]
    return attributes


def _unpacked(stored: Any, name: str, lazy_cells: int) -> tuple[Any, Coding]:
    import dask.array

    array = real_array(dask.array.from_zarr(stored), name)
    coding = Coding.of(_attributes(stored), array.dtype, zarr_marker(stored))
    array = with_gaps(array.astype(coding.dtype), ())
    if coding.packed:
        array = array.map_blocks(coding.unpacked, array.dtype, dtype=array.dtype)
    array = coding.masked(array)
    return array if stored.size > lazy_cells else array.compute(scheduler="sync"), coding
