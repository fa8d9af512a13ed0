"""Which variables of a data set are read: those that the user names, or else the fullest on one grid."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dtucker.errors import DTuckerError
from dtucker.io.options import ReadOptions, listed_names, option
from dtucker.io.tables.sheets import listing, match_column

Shapes = Mapping[str, Sequence[int]]

# Attributes that name other variables, which describe the data and are no data themselves.
_REFERENCES = ("ancillary_variables", "grid_mapping", "cell_measures", "formula_terms", "climatology")
_FLAGS = ("flag_values", "flag_masks", "flag_meanings")
# The long names of what `fill` puts beside a variable.
_BESIDE = re.compile(r"whether a prediction stands in |(lower|upper) limit of the \S+% interval of ")


def named_variables(shapes: Shapes, options: ReadOptions, name: str) -> list[str]:
    """The variables that the options name, by path or by the last part of it."""

    def matches(wanted: str) -> list[str]:
        if found := match_column(wanted, list(shapes)) or match_column(wanted.strip("/"), list(shapes)):
            return [found]
        return [label for label in shapes if match_column(wanted, [label.rpartition("/")[2]])]

    given, chosen = options.variable or options.value, []
    if options.variable and isinstance(options.value, tuple):
        raise DTuckerError(f"{option('value')} names several variables already. Leave out {option('variable')}.")
    for wanted in () if given is None else listed_names(given, matches):
        if not (found := matches(wanted)):
            raise DTuckerError(f"There is no variable {wanted!r} in {name}. It holds {_described(shapes) or 'none'}.")
        if len(found) > 1:
            raise DTuckerError(f"{name} holds {listing(found)}. Name the group too: {option('variable', found[0])}.")
        chosen += found
    return list(dict.fromkeys(chosen))


def choose_arrays(shapes: Shapes, options: ReadOptions, name: str) -> list[str]:
    """Among arrays without dimension names. That two have one shape does not show that they belong together."""
    chosen = named_variables(shapes, options, name)
    if len({tuple(shapes[label]) for label in chosen}) > 1:
        described = _described({label: shapes[label] for label in chosen})
        raise DTuckerError(f"In {name}, {described} differ in shape. Give {option('variable')} arrays of one shape.")
    if chosen or len(chosen := _fullest(shapes, name)) == 1:
        return chosen
    alike = [label for label in chosen if shapes[label] == shapes[chosen[0]]]
    several = f", or several, as in {_example(alike)}" if len(alike) > 1 else ""
    raise DTuckerError(f"{name} holds {_described(shapes)}. Choose one with {option('variable')}{several}.")


def choose_variables(arrays: Mapping[str, Any], options: ReadOptions, name: str) -> list[str]:
    """Among DataArrays of numbers, by label. The name of a group stands for a choice within it."""
    group = f"{(options.variable or '').strip('/')}/"
    if within := {label: array for label, array in arrays.items() if label.startswith(group)}:
        arrays, options = within, replace(options, variable=None)
    shapes = {label: array.shape for label, array in arrays.items()}
    if chosen := named_variables(shapes, options, name):
        if len(grids := _by_grid(arrays, chosen)) > 1:
            raise DTuckerError(f"In {name}, these are on different grids: {_choices(arrays, grids)}")
        return chosen
    fullest = _fullest(shapes, name)
    # Groups below a root that has a cube of its own mostly hold diagnostics.
    if root := {label: shape for label, shape in shapes.items() if "/" not in label and _order(shape) > 1}:
        own = _fullest(root, name)
        fullest = own if own[0] in fullest or (len(own) == 1 and _is_measure(arrays[own[0]])) else fullest
    described = {word for each in arrays.values() for key in _REFERENCES for word in _words(each, key)}
    data = [key for key in fullest if str(arrays[key].name) not in described and _is_measure(arrays[key])] or fullest
    grids = sorted(_by_grid(arrays, data), key=lambda grid: (arrays[grid[0]].ndim, len(grid)), reverse=True)
    if len(grids) > 1 and len({(arrays[grid[0]].ndim, len(grid)) for grid in grids[:2]}) == 1:
        raise DTuckerError(f"{name} holds variables on different grids: {_choices(arrays, grids)}")
    return grids[0]


def _order(shape: Sequence[int]) -> int:
    return sum(size > 1 for size in shape)


def _fullest(shapes: Shapes, name: str) -> list[str]:
    if not shapes:
        raise DTuckerError(f"{name} holds no arrays of numbers.")
    most = max(map(_order, shapes.values()))
    return [label for label, shape in shapes.items() if _order(shape) == most]


def _words(array: Any, key: str) -> list[str]:
    words = str(array.attrs.get(key) or array.encoding.get(key) or "").split()
    return [word.rpartition("/")[2] for word in words if not word.endswith(":")]


def _is_measure(array: Any) -> bool:
    """Not a mask, a flag, a time, a place, or the limit of an earlier fill."""
    attributes = array.attrs
    return not (
        array.dtype.kind == "b"
        or attributes.get("dtype") == "bool"  # as xarray stores it
        or any(key in attributes for key in _FLAGS)
        or str(attributes.get("standard_name")).endswith("_flag")
        or re.search(r" since |^degrees?_(north|east)$", str(attributes.get("units")))
        or _BESIDE.match(str(attributes.get("long_name")))
    )


def _by_grid(arrays: Mapping[str, Any], labels: Sequence[str]) -> list[list[str]]:
    grids: list[list[str]] = []
    for label in labels:
        if grid := next((grid for grid in grids if _same_grid(arrays[grid[0]], arrays[label])), None):
            grid.append(label)
        else:
            grids.append([label])
    return grids


def _same_grid(one: Any, other: Any) -> bool:
    """Groups may each have their own coordinate of one name."""
    return dict(one.sizes) == dict(other.sizes) and all(
        one[name].variable.equals(other[name].variable)
        and one[name].attrs.get("units") == other[name].attrs.get("units")
        for name in one.dims
    )


def _choices(arrays: Mapping[str, Any], grids: Sequence[Sequence[str]]) -> str:
    places = [f"{listing(grid, 6)} over {', '.join(map(str, arrays[grid[0]].dims))}" for grid in grids[:6]]
    return f"{'; '.join(places)}. Choose those of one grid, as in {_example(grids[0])}."


def _example(labels: Sequence[str]) -> str:
    several = f"variable={list(labels)!r} (--variable {','.join(labels)})"
    return several if len(labels) > 1 else option("variable", labels[0])


def _described(shapes: Shapes) -> str:
    return ", ".join(f"{key!r} ({' × '.join(map(str, shape)) or 'scalar'})" for key, shape in shapes.items())
