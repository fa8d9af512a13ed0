"""From a sheet and the roles of its columns to partitions of entries."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from dtucker.errors import DTuckerError
from dtucker.io.options import ReadOptions, option
from dtucker.io.sources import Table
from dtucker.io.tables.cells import BadCellError, cell_text
from dtucker.io.tables.dates import counts_time, date_reader, holds_dates
from dtucker.io.tables.guessing import choose_roles
from dtucker.io.tables.indices import index_readers, index_roles
from dtucker.io.tables.labels import label_reader
from dtucker.io.tables.numbers import number_reader
from dtucker.io.tables.parsing import Parser, Part, Reader
from dtucker.io.tables.roles import Margin, Roles
from dtucker.io.tables.sheets import Block, Sheet


@dataclass(frozen=True)
class Reading:
    """A sheet, and how to read it."""

    sheet: Sheet
    parser: Parser
    pieces: tuple[tuple[Block, int], ...]  # each block, and where rows are labels, the number of its first
    shape: tuple[int, ...] | None  # if the labels are positions
    notes: tuple[str, ...]

    @property
    def partitions(self) -> tuple[Callable[[], Part], ...]:
        return tuple(partial(self.parser.entries, *piece) for piece in self.pieces)


def open_table(sheet: Sheet, options: ReadOptions, client: Any = None) -> Table:
    if sheet.indexing:
        roles = index_roles(sheet, sheet.indexing, options)
    else:
        roles = choose_roles(sheet, options).described(sheet)
    reading = plan_reading(sheet, roles, options, client)
    value = f"{roles.value_name} (value)" if roles.value_name in roles.names else roles.value_name
    partitions = tuple(partial(_as_frame, load, value, roles.weight) for load in reading.partitions)
    return Table(roles.names, value, partitions, roles.weight, roles.bins, reading.shape, reading.notes)


def _as_frame(load: Callable[[], Part], value: str, weight: str | None) -> pd.DataFrame:
    part = load()
    frame = part.labels
    frame[value] = part.values
    if weight:
        frame[weight] = part.weights
    return frame


def plan_reading(
    sheet: Sheet,
    roles: Roles,
    options: ReadOptions,
    client: Any,
    dated: Collection[str] | None = None,
    **settings: bool,
) -> Reading:
    """Work out how each column is written. `dated` names the modes of dates, where those are known."""
    notes = [*sheet.notes, *roles.notes]
    what = "the values" if roles.wide else "".join(roles.values)
    parts = sheet.parts(roles.values) if roles.values else ()
    numbers, found = number_reader(what, parts, options, sheet.delimiter)
    notes += found

    def reader_for(source: str | Margin, name: str, parts: Iterable[pd.Series], sample: pd.Series) -> Reader:
        modes = [mode for mode in roles.modes if mode.source == source]
        timed = any(mode.part or mode.name in (*roles.bins, *(dated or ())) for mode in modes)
        reader: Reader
        if timed or (dated is None and (holds_dates(sample) or counts_time(name, sample))):
            reader, found = date_reader(name, parts, options)
        else:
            reader, found = label_reader(name, sample, numbers.decimal or ("," if numbers.continental else None))
        notes.extend(found)
        return reader

    readers: dict[str, Reader] = {}
    shape = headings = None
    if sheet.indexing or options.index_base is not None:
        if roles.wide or roles.bins or any(mode.part for mode in roles.modes):
            raise DTuckerError(f"{option('index_base')} is for a long table whose modes are all indices.")
        positions, shape, found = index_readers(sheet, roles.label_columns, options.index_base, client)
        readers.update(zip(roles.label_columns, positions, strict=True))
        notes += found
    for column in roles.label_columns:
        if column not in readers:
            readers[column] = reader_for(column, column, sheet.parts([column]), sheet.sample[column])
    if roles.wide:
        cells = _headings(sheet, roles.values)
        headings = _read_headings(sheet, cells, reader_for(Margin.HEADINGS, "the header", [cells], cells))
    if roles.weight:
        weighing = ReadOptions(decimal=options.decimal or numbers.decimal)
        readers[roles.weight] = number_reader(roles.weight, sheet.parts([roles.weight]), weighing, sheet.delimiter)[0]
    if options.missing:
        notes.append(f"Also taken as missing: {', '.join(map(str, options.missing))}.")
    mirror = sheet.indexing.mirror if sheet.indexing else 0
    parser = Parser(roles, readers, numbers, headings, sheet.header, mirror, **settings)
    return Reading(sheet, parser, _pieces(sheet, roles), shape, tuple(notes))


def _headings(sheet: Sheet, columns: Sequence[str]) -> pd.Series:
    if sheet.header is None:
        return pd.Series(np.arange(len(columns)))
    return pd.Series([cell_text(sheet.header.get(column, column)) or column for column in columns], dtype=str)


def _read_headings(sheet: Sheet, cells: pd.Series, reader: Reader) -> Any:
    try:
        return reader(cells)
    except BadCellError as error:
        raise DTuckerError(f"The heading {cells[error.row]!r} in {sheet.name} {error.problem}") from None


def _pieces(sheet: Sheet, roles: Roles) -> tuple[tuple[Block, int], ...]:
    numbered = any(mode.source is Margin.ROWS for mode in roles.modes)
    counts = (len(block.load(sheet.columns[:1])) if numbered else 0 for block in sheet.blocks[:-1])
    return tuple(zip(sheet.blocks, accumulate(counts, initial=0), strict=False))
