"""Tables that are read for a model: its modes say which columns to look for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dtucker.data.modes import Mode, default_modes
from dtucker.errors import DTuckerError
from dtucker.io.options import ReadOptions, option
from dtucker.io.readers.opening import is_frame, open_input
from dtucker.io.tables.cells import Positions
from dtucker.io.tables.guessing import choose_roles, is_wide
from dtucker.io.tables.indices import index_roles
from dtucker.io.tables.partitions import Reading, plan_reading
from dtucker.io.tables.profiles import profiles_of
from dtucker.io.tables.roles import ModeRole, Roles, named_bins, named_modes
from dtucker.io.tables.sheets import Sheet, listing, match_column


@dataclass(frozen=True)
class Queries(Reading):
    """A table whose partitions have a column of labels for each of a model's modes."""

    modes: tuple[Mode, ...]

    @property
    def indices(self) -> dict[str, Positions]:
        """The readers of the columns that hold indices."""
        readers = {column: getattr(each, "positions", each) for column, each in self.parser.readers.items()}
        return {column: each for column, each in readers.items() if isinstance(each, Positions)}


def open_queries(
    source: Any, modes: Sequence[Mode], options: ReadOptions, value: str | None = None, client: Any = None
) -> Queries:
    """Open a table of labels, and of values too if `value` says what the model calls them."""
    names = [mode.name for mode in modes]
    sheet = open_input(source, options, names)
    if not isinstance(sheet, Sheet):
        raise DTuckerError(f"Queries are a table with the columns {listing(names)}. To complete a cube, use fill.")
    roles = _roles(sheet, names, options, value)
    for name, width in named_bins(options.bins or {}, names).items():
        if (own := modes[names.index(name)].bin) != width:
            raise DTuckerError(f"The model has {f'bins of {own}' if own else 'no bins'} in {name!r}, not {width}.")
    dated = [mode.name for mode in modes if mode.labels is not None and mode.labels.dtype.kind == "M"]
    # A DataFrame gets an answer for every row, and a blank label in it counts as unseen.
    padded = value is not None or not is_frame(source)
    reading = plan_reading(sheet, roles, options, client, dated, strict=value is not None, padded=padded)
    readers = dict(reading.parser.readers)
    for role, mode in zip(roles.modes, modes, strict=True):
        if isinstance(reader := readers.get(str(role.source)), Positions) and mode.labels is not None:
            readers[str(role.source)] = LabelsAt(reader, mode.labels)
    parser = replace(reading.parser, readers=readers, mirror=reading.parser.mirror if value else 0)
    return Queries(sheet, parser, reading.pieces, reading.shape, reading.notes, tuple(modes))


@dataclass(frozen=True)
class LabelsAt:
    """Reads indices as the labels that a model has at those positions."""

    positions: Positions
    labels: pd.Index

    def __call__(self, cells: pd.Series) -> Any:
        positions = self.positions(cells)
        return pd.Categorical.from_codes(np.where(positions < len(self.labels), positions, -1), self.labels)


def _roles(sheet: Sheet, names: Sequence[str], options: ReadOptions, value: str | None) -> Roles:
    if sheet.indexing:
        roles = index_roles(sheet, sheet.indexing, options)
        if value and not roles.values:
            raise DTuckerError(f"{sheet.name} has indices but no values.")
        roles = replace(roles, values=roles.values if value else ())
    elif value and not sheet.sample.empty and not (sheet.find(options.value or value)) and is_wide(sheet, options):
        known = [name for name in names if sheet.find(name.rpartition(":")[0] or name)]
        roles = choose_roles(sheet, replace(options, modes=options.modes or (names if known else None), bins=None))
    else:
        roles = _long_roles(sheet, names, options, value)
    if len(roles.modes) != len(names):
        raise DTuckerError(
            f"{sheet.name} gives {len(roles.modes)} modes ({', '.join(roles.names)}), but the model has "
            f"{len(names)} ({', '.join(names)})."
        )
    found = [match_column(name, roles.names) for name in names]
    ordered = [roles.modes[roles.names.index(str(name))] for name in found] if all(found) else roles.modes
    renamed = tuple(role._replace(name=name) for role, name in zip(ordered, names, strict=True))
    pairs = ", ".join(f"{name} is {role.name}" for name, role in zip(names, ordered, strict=True))
    notes = () if all(found) or sheet.indexing else (f"Columns are matched to the modes in order: {pairs}.",)
    return replace(roles, modes=renamed, notes=notes)


def _long_roles(sheet: Sheet, names: Sequence[str], options: ReadOptions, value: str | None) -> Roles:
    weight = options.weight and sheet.column(options.weight)
    lacking = [name for name in names if not (sheet.find(name) or sheet.find(name.rpartition(":")[0]))]
    unnamed = sheet.header is None or tuple(names) == default_modes(len(names))
    spare = len(sheet.columns) - len(names) - bool(weight)
    if options.modes or not lacking:
        modes = named_modes(sheet, options.modes or names)
    elif unnamed and len(lacking) == len(names) and spare in (0, 1):
        modes = tuple(ModeRole(column, column) for column in sheet.columns[: len(names)])
    else:
        raise DTuckerError(
            f"There is no column {lacking[0]!r} in {sheet.name}. Its columns are {listing(sheet.columns)}. "
            f"Rename them, or name one for each of the model's modes ({', '.join(names)}) with {option('modes')}."
        )
    if value is None:
        return Roles(modes, ())
    column = sheet.column(options.value) if options.value else sheet.find(value)
    if column is None and not sheet.sample.empty:
        taken = {weight, *(mode.source for mode in modes)}
        free = [each.name for each in profiles_of(sheet, options) if each.numeric and each.name not in taken]
        column = free[0] if len(free) == 1 else None
    if column is None:
        raise DTuckerError(
            f"There is no column {value!r} in {sheet.name}. Its columns are {listing(sheet.columns)}. "
            f"Name the one with the values by {option('value')}."
        )
    return Roles(modes, (column,), column, weight)
