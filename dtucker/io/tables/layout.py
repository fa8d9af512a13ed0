"""The layout of a table: which columns are keys, which hold values, and where each mode has its labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple

from dtucker.data.places import coordinate_columns
from dtucker.errors import DTuckerError
from dtucker.io.options import option
from dtucker.io.tables.date_parts import PART_NAMES, is_part
from dtucker.io.tables.sheets import Derivation, Sheet, listing, match_column

ROW_MODE = "row"  # as the first of the modes, the name that stands for the row numbers


class Axis(Enum):
    """Labels that are in no column."""

    HEADINGS = "the headings of a wide table"
    ROWS = "the row numbers"


class Key(NamedTuple):
    """Where a table has the labels of a mode."""

    name: str  # the mode's
    source: str | Axis
    part: str | None = None  # of a date


@dataclass(frozen=True)
class TableLayout:
    """What the columns of a table mean. `find_layout` decides it once, for reading, queries, filling and writing."""

    keys: tuple[Key, ...]  # in the order of the modes
    values: tuple[str, ...]  # several in a wide table, and none in a table of queries
    value_name: str = "value"
    weight: str | None = None
    bins: Mapping[str, str] = field(default_factory=dict)
    dates: frozenset[str | Axis] = frozenset()  # the sources of keys that hold dates
    unfilled: tuple[str, ...] = ()  # columns of numbers that have gaps, but are not among the values
    derived: Mapping[str, Derivation] = field(default_factory=dict)  # the keys' columns that are made from others
    totals: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by column, the labels of rows to leave out
    notes: tuple[str, ...] = ()
    events: bool = False  # whether rows are events, each of which has the value 1 if there are no `values`

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(key.name for key in self.keys)

    @property
    def label_columns(self) -> list[str]:
        return list(dict.fromkeys(key.source for key in self.keys if isinstance(key.source, str)))

    @property
    def wide(self) -> bool:
        return any(key.source is Axis.HEADINGS for key in self.keys)

    def coordinates(self, sheet: Sheet) -> list[str]:
        """Two columns, such as lat and lon, that have no other use. Or none."""
        used = {*sheet.sources(self.label_columns), *self.values, self.weight}
        return list(coordinate_columns(name for name in sheet.sources(sheet.columns) if name not in used))

    def described(self, sheet: Sheet) -> "TableLayout":
        """With a note that says what each column is used for."""
        coordinates = self.coordinates(sheet)
        used = {*sheet.sources(self.label_columns), *self.values, self.weight, *coordinates}
        modes = ", ".join(
            key.name
            + (f" ({key.source.value})" if isinstance(key.source, Axis) else "")
            + (f" in bins of {self.bins[key.name]}" if key.name in self.bins else "")
            for key in self.keys
        )
        values = ", ".join(self.values)
        if len(self.values) > 12:
            values = f"{len(self.values):,} columns, {self.values[0]} to {self.values[-1]}"
        note = f"Modes: {modes}." + (f" Values: {values}." if values else " Each row is one event." * self.events)
        note += f" Weights: {self.weight}." if self.weight else ""
        note += f" Coordinates: {', '.join(coordinates)}." if coordinates else ""
        if (self.values or self.events) and (
            unused := [name for name in sheet.sources(sheet.columns) if name not in used]
        ):
            note += f" Not used: {listing(unused)}."
        return replace(self, notes=(note, *self.notes))


def named_keys(sheet: Sheet, names: Sequence[str], *, wide: bool = False) -> tuple[Key, ...]:
    """The keys for modes of these names: columns, or parts of a date as in time:hour.

    In a wide table, the one name that is not a column's stands for the headings.
    """
    modes, across = [], None
    for name in names:
        column, _, part = (piece.strip() for piece in name.rpartition(":"))
        part = part.lower()
        if sheet.find(name) or not column or not (is_part(part) or sheet.find(column)):
            column, part = name, ""
        elif not is_part(part):
            raise DTuckerError(f"{part!r} in {name!r} is not a part of a date. The parts are {PART_NAMES}.")
        source: str | Axis
        if wide and names[0] == name == ROW_MODE and not any(map(sheet.find, names)):
            source = Axis.ROWS
        elif wide and not sheet.find(column) and across in (None, column):
            source, across = Axis.HEADINGS, column
        else:
            source = column = sheet.column(column)
        modes.append(Key(f"{column}:{part}" if part else column, source, part or None))
    if len({mode.name for mode in modes}) < len(modes):
        raise DTuckerError(f"{option('modes')} names a column twice: {listing(names)}.")
    months = {mode.source for mode in modes if mode.part == "month"}
    return tuple(
        mode._replace(part="dayofmonth") if mode.part == "day" and mode.source in months else mode for mode in modes
    )


def has_column(sheet: Sheet, name: str) -> bool:
    """Whether a mode's name is that of a column, or of a part of the date in one."""
    return bool(sheet.find(name) or sheet.find(name.rpartition(":")[0]))


def named_bins(bins: Mapping[str, object], names: Sequence[str]) -> dict[str, str]:
    """The widths of time bins, by the modes' own spelling."""
    widths = {}
    for name, width in bins.items():
        if (mode := match_column(str(name), names)) is None:
            raise DTuckerError(f"{option('bins')} names {name!r}, but the modes are {listing(names)}.")
        widths[mode] = str(width)
    return widths
