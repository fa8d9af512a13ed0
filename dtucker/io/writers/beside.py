"""The flag and the interval's limits that stand beside filled values: their names, and where there is room."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dtucker.errors import DTuckerError, import_extra
from dtucker.io.readers.archives import Archive
from dtucker.io.readers.arrays import sparse_parts
from dtucker.io.readers.variables import Variables
from dtucker.io.sources import Cube
from dtucker.io.tables.partitions import TableReader
from dtucker.io.writers.outputs import COORDINATE_ENDINGS, check_output
from dtucker.io.writers.results import coordinate_writer
from dtucker.storage import PathLike


class Layer(NamedTuple):
    """A further array of a cube's shape."""

    array: Any
    description: str
    of: str  # the variable that it stands beside


@dataclass(frozen=True)
class Beside:
    """For each column or variable of values, the names of what follows it, by kind: "filled", "low" or "high"."""

    names: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def arrays(self, by_kind: Mapping[str, Any], level: float | None) -> dict[str, Layer]:
        """A cube's further arrays, by name."""
        interval = f"limit of the {100 * (level or 0):g}% interval of"
        words = {"filled": "whether a prediction stands in", "low": f"lower {interval}", "high": f"upper {interval}"}
        return {
            name: Layer(by_kind[kind], f"{words[kind]} {value}", value)
            for value, names in self.names.items()
            for kind, name in names.items()
        }


def plan_beside(opened: Cube | TableReader, out: PathLike | None, kinds: Sequence[str]) -> Beside:
    """Names that replace nothing of the source's. Refuses a result that has no room for them."""
    if not kinds:
        return Beside()
    ending = None if out is None else check_output(out, opened)
    if problem := _cube_problem(opened, ending) if isinstance(opened, Cube) else _table_problem(opened, ending):
        asked = "flag= (--flag)" if "filled" in kinds else "level= (--level)"
        raise DTuckerError(f"There is no room for {asked} in {problem}.")
    if isinstance(opened, Cube):
        values, others = _cube_names(opened)
        return _named(values, kinds, [*opened.modes, opened.value, *values, *others])
    layout = opened.layout
    if opened.sheet.indexing:
        return _named([layout.value_name], kinds, layout.names)
    return _named(layout.values, kinds, opened.sheet.columns)


def _cube_names(cube: Cube) -> tuple[list[str], list[str]]:
    """The names of the values, and all else that their source holds."""
    origin = cube.origin
    if isinstance(origin, Archive):
        return [origin.chosen], list(origin.variables)
    if not isinstance(origin, Variables):
        return [cube.value], []
    others = [*(origin.arrays or ()), *map(str, origin.fields[0].array.coords if origin.labeled else ())]
    for path, dataset in origin.groups.datasets.items() if origin.groups else ():
        others += [path, *(f"{path}/{name}".lstrip("/") for name in [*dataset.variables, *dataset.dims])]
    return [field.label for field in origin.fields], others


def _cube_problem(cube: Cube, ending: str | None) -> str | None:
    if ending is None and not (isinstance(cube.origin, Variables) and (cube.origin.labeled or cube.origin.mode)):
        return "a bare array. Pass xarray.DataArray(array) to get a Dataset, or give out= a .npz, .nc or .zarr file"
    if ending in (".npy", *COORDINATE_ENDINGS):
        return f"a {ending} file. Write .npz, .nc, .zarr or .csv"
    if ending == ".zarr":
        import_extra("xarray", "xarray", "Writing several variables to Zarr")
    return None


def _table_problem(table: TableReader, ending: str | None) -> str | None:
    if ending is None:
        return "a sparse array. Give out= a .csv or .parquet file" if sparse_parts(table.sheet.origin) else None
    return "a list of coordinates. Write .csv or .parquet" if coordinate_writer(table, ending) else None


def _named(values: Sequence[str], kinds: Sequence[str], existing: Iterable[str]) -> Beside:
    taken, names = {name.casefold() for name in existing}, {}
    moved: list[str] = []
    for value in values:
        number, own = 1, {kind: f"{value}_{kind}" for kind in kinds}
        while any(name.casefold() in taken for name in own.values()):
            number += 1
            own = {kind: f"{value}_{kind}_{number}" for kind in kinds}
        names[value] = own
        taken.update(name.casefold() for name in own.values())
        moved += own.values() if number > 1 else ()
    note = f"The usual names are taken, so the new ones are {', '.join(moved[:6])}{' and so on' * (len(moved) > 6)}."
    return Beside(names, (note,) if moved else ())
