"""Which columns are modes and which hold values, as the options name them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple

from dtucker.errors import DTuckerError
from dtucker.io.options import option
from dtucker.io.tables.dates import PART_NAMES, is_part
from dtucker.io.tables.sheets import Sheet, listing, match_column


class Margin(Enum):
    """Labels that are in no column."""

    HEADINGS = "the headings of a wide table"
    ROWS = "the row numbers"


class ModeRole(NamedTuple):
    name: str
    source: str | Margin
    part: str | None = None  # of a date


@dataclass(frozen=True)
class Roles:
    modes: tuple[ModeRole, ...]
    values: tuple[str, ...]  # several in a wide table, and none in a table of queries
    value_name: str = "value"
    weight: str | None = None
    bins: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(mode.name for mode in self.modes)

    @property
    def label_columns(self) -> list[str]:
        return list(dict.fromkeys(mode.source for mode in self.modes if isinstance(mode.source, str)))

    @property
    def wide(self) -> bool:
        return any(mode.source is Margin.HEADINGS for mode in self.modes)

    def described(self, sheet: Sheet) -> "Roles":
        """With a note that says what each column is used for."""
        used = {*self.label_columns, *self.values, self.weight}
        modes = ", ".join(
            mode.name
            + (f" ({mode.source.value})" if isinstance(mode.source, Margin) else "")
            + (f" in bins of {self.bins[mode.name]}" if mode.name in self.bins else "")
            for mode in self.modes
        )
        values = f"columns {self.values[0]} to {self.values[-1]}" if self.wide else "".join(self.values)
        note = f"Modes: {modes}." + (f" Values: {values}." if values else "")
        note += f" Weights: {self.weight}." if self.weight else ""
        if self.values and (unused := [column for column in sheet.columns if column not in used]):
            note += f" Not used: {listing(unused)}."
        return replace(self, notes=(note, *self.notes))


def named_modes(sheet: Sheet, names: Sequence[str], *, wide: bool = False) -> tuple[ModeRole, ...]:
    """The modes of these names: columns, or parts of a date as in time:hour.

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
        source: str | Margin
        if wide and not sheet.find(column) and across in (None, column):
            source, across = Margin.HEADINGS, column
        else:
            source = column = sheet.column(column)
        modes.append(ModeRole(f"{column}:{part}" if part else column, source, part or None))
    if len({mode.name for mode in modes}) < len(modes):
        raise DTuckerError(f"{option('modes')} names a column twice: {listing(names)}.")
    months = {mode.source for mode in modes if mode.part == "month"}
    return tuple(
        mode._replace(part="dayofmonth") if mode.part == "day" and mode.source in months else mode for mode in modes
    )


def named_bins(bins: Mapping[str, object], names: Sequence[str]) -> dict[str, str]:
    """The widths of time bins, by the modes' own spelling."""
    widths = {}
    for name, width in bins.items():
        if (mode := match_column(str(name), names)) is None:
            raise DTuckerError(f"{option('bins')} names {name!r}, but the modes are {listing(names)}.")
        widths[mode] = str(width)
    return widths
