"""A filled cube as its variables again, each with values that it can hold."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dtucker.io.readers.archives import Archive
from dtucker.io.readers.arrays import LAZY_CELLS, is_lazy
from dtucker.io.readers.conventions import Coding
from dtucker.io.readers.variables import Field, Variables
from dtucker.io.sources import Cube
from dtucker.io.writers.beside import Layer

# So many known values show that a variable is never negative, or only ever 0 or 1.
_FEWEST_VALUES = 20

Layers = Mapping[str, Layer]


class Filled(NamedTuple):
    """One variable as floats, with the axes of `grid_modes`, and what stands beside it."""

    field: Field
    array: Any
    beside: Layers


def grid_modes(cube: Cube) -> list[str]:
    """The modes of each variable."""
    stacked = cube.origin.mode if isinstance(cube.origin, Variables) else None
    return [mode for mode in cube.modes if mode != stacked]


def filled_fields(cube: Cube, filled: Any, beside: Layers, *, computed: bool) -> list[Filled]:
    """`computed` says that the result is computed at once, so that one more pass over a lazy cube is no surprise."""
    origin = cube.origin
    if not isinstance(origin, Variables):
        label = origin.chosen if isinstance(origin, Archive) else cube.value
        return [Filled(Field(label, Coding(filled.dtype), filled.dtype), filled, beside)]
    results = []
    for number, field in enumerate(origin.fields):
        where = tuple(number if mode == origin.mode else slice(None) for mode in cube.modes)
        known, coding = cube.array[where], field.coding
        if coding.whole and (computed or not is_lazy(known) or cube.array.size <= LAZY_CELLS):
            coding = _as_observed(coding, known)
        layers = {
            name: layer._replace(array=_plausible(layer.array[where], known, coding, field.dtype))
            for name, layer in beside.items()
            if layer.of == field.label
        }
        results.append(Filled(field, _plausible(filled[where], known, coding, field.dtype), layers))
    return results


def _as_observed(coding: Coding, known: Any) -> Coding:
    """Counts get no negative fills, and a variable of 0 and 1 gets no others."""
    counts = [(known >= 0).sum(), (known < 0).sum(), (known > 1).sum()]
    others, negative, large = np.asarray(np.stack(counts))
    if negative or others < _FEWEST_VALUES:
        return coding
    return replace(coding, low=max(coding.low, 0), high=coding.high if large else min(coding.high, 1))


def _plausible(values: Any, known: Any, coding: Coding, dtype: np.dtype) -> Any:
    if values.dtype == bool:
        return values
    if is_lazy(values):
        import dask.array as da

        known = da.asarray(known).rechunk(values.chunks)
        return da.map_blocks(_plausible, values, known, coding, dtype, meta=np.empty((0,) * values.ndim, dtype))
    values = values.astype(dtype, copy=False)
    if not (coding.whole or coding.ranged or coding.markers):
        return values
    return np.where(np.isnan(known), coding.plausible(values), values)


def as_integers(values: Any, dtype: np.dtype, stored: Any) -> Any:
    """Whole floats in an integer type. Known cells and blanks are taken from what was `stored`, digit for digit."""
    kept = np.isnan(values) | (values == stored.astype(dtype))
    return np.where(kept, stored, np.where(kept, 0, values).astype(dtype).astype(stored.dtype))
