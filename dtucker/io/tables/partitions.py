"""From a sheet and its layout to partitions of entries."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, chain, islice
from typing import Any

import pandas as pd

from dtucker.data.modes import Mode
from dtucker.engine import Engine
from dtucker.errors import DTuckerError
from dtucker.io.options import ReadOptions, option
from dtucker.io.sources import Part, Table
from dtucker.io.tables.cells import BadCellError, Positions
from dtucker.io.tables.dates import date_reader, own_clock
from dtucker.io.tables.keys import index_readers, label_reader
from dtucker.io.tables.layout import Axis, TableLayout
from dtucker.io.tables.numbers import number_reader, with_own_unit
from dtucker.io.tables.parsing import Parser, Reader
from dtucker.io.tables.places import Places, find_places
from dtucker.io.tables.sheets import Block, Sheet
from dtucker.io.tables.zones import choose_clock, clock_of_model


@dataclass(frozen=True)
class TableReader:
    """A sheet, and how to read it."""

    sheet: Sheet
    parser: Parser
    pieces: tuple[tuple[Block, int], ...]  # each block, and its first row's number if that is a label
    shape: tuple[int, ...] | None  # if the labels are positions
    notes: tuple[str, ...]
    modes: tuple[Mode, ...]  # a model's, one for each key of the layout
    clocks: Mapping[str | Axis, str | None]  # for the keys' sources that hold times

    @property
    def layout(self) -> TableLayout:
        return self.parser.layout

    @property
    def indices(self) -> dict[str, Positions]:
        """The readers of the columns that hold indices."""
        return {column: each for column, each in self.parser.readers.items() if isinstance(each, Positions)}

    @property
    def partitions(self) -> tuple[Callable[[], Part], ...]:
        return tuple(partial(self.parser.entries, *piece) for piece in self.pieces)

    def places(self, engine: Engine) -> Places | None:
        """As `find_places`. None if the table has no coordinates."""
        columns = self.layout.coordinates(self.sheet)
        return find_places(self.parser, self.pieces, columns, engine) if columns else None

    def table(self) -> Table:
        """The entries in the form that `ingest` takes."""
        layout = self.layout
        value = f"{layout.value_name} (value)" if layout.value_name in layout.names else layout.value_name
        clocks = {key.name: clock for key in layout.keys if (clock := self.clocks.get(key.source))}
        pooled = layout.events or bool(layout.bins) or any(key.part for key in layout.keys)
        return Table(layout.names, value, self.partitions, layout.bins, self.shape, self.notes, self, clocks, pooled)


def table_reader(
    sheet: Sheet,
    layout: TableLayout,
    options: ReadOptions,
    client: Any,
    modes: Sequence[Mode] = (),
    padded: bool = True,
) -> TableReader:
    """Work out how each column is written. `modes` are those of the model that it is read for, if any."""
    notes = [*sheet.notes, *layout.notes]
    what = "the values" if layout.wide else "".join(layout.values)
    parts = sheet.parts(layout.values) if layout.values else ()
    flagged = bool(layout.values) and not sheet.indexing and sheet.flagged
    numbers, found = number_reader(what, parts, options, sheet.delimiter, flagged)
    by_column = {column: with_own_unit(numbers, sheet.sample[column]) for column in layout.values}
    notes += found
    notes += [
        f"Numbers in {column} are read without their sign {each.unit}."
        for column, each in by_column.items()
        if each.unit != numbers.unit
    ]
    notes += ["Letters after a number or a colon are flags. They are kept, but not used."] * flagged
    if options.timezone and not layout.dates:
        raise DTuckerError(f"{option('timezone')} does not apply to {sheet.name}: no mode has times. Leave it out.")
    view = sheet.extended(layout.derived)
    clocks: dict[str | Axis, str | None] = {}

    def reader_for(source: str | Axis, name: str, parts: Iterable[pd.Series], sample: pd.Series) -> Reader:
        reader: Reader
        if source in layout.dates:
            dates, found = date_reader(name, parts, options)
            numbered = [(at, key) for at, key in enumerate(layout.keys) if key.source == source]
            if modes:
                clock = clock_of_model(name, own_clock(sample, dates), options.timezone, modes[numbered[0][0]])
            else:
                divided = any(key.part or key.name in layout.bins for _, key in numbered)
                clock, said = choose_clock(name, own_clock(sample, dates), options.timezone, divided)
                found += said
            reader, clocks[source] = replace(dates, clock=clock), clock
        else:
            reader, found = label_reader(name, sample, numbers.decimal or ("," if numbers.continental else None))
        notes.extend(found)
        return reader

    readers: dict[str, Reader] = {}
    shape = headings = None
    if sheet.indexing or options.index_base is not None:
        if layout.wide or layout.bins or any(key.part for key in layout.keys):
            raise DTuckerError(f"{option('index_base')} is for a long table whose modes are all indices.")
        positions, shape, found = index_readers(sheet, layout.label_columns, options.index_base, client)
        labels = {key.source: mode.labels for key, mode in zip(layout.keys, modes, strict=False)}
        for column, each in zip(layout.label_columns, positions, strict=True):
            readers[column] = replace(each, labels=labels.get(column))
        notes += found
    for column in layout.label_columns:
        if column not in readers:
            sample = view.sample[column]
            sample = sample[~sample.isin(layout.totals[column])] if column in layout.totals else sample
            parts = chain([sample], islice(view.parts([column]), 1, None))
            readers[column] = reader_for(column, column, parts, sample)
    if layout.wide:
        cells = sheet.headings(layout.values)
        headings = _read_headings(sheet, cells, reader_for(Axis.HEADINGS, "the header", [cells], cells))
    if layout.weight:
        weighing = ReadOptions(decimal=options.decimal or numbers.decimal)
        weights = sheet.parts([layout.weight])
        readers[layout.weight], _ = number_reader(layout.weight, weights, weighing, sheet.delimiter)
    if options.missing:
        notes.append(f"Also taken as missing: {', '.join(map(str, options.missing))}.")
    mirror = sheet.indexing.mirror if sheet.indexing and layout.values else 0
    parser = Parser(layout, readers, by_column, headings, sheet.header, mirror, padded)
    return TableReader(sheet, parser, _pieces(sheet, layout), shape, tuple(notes), tuple(modes), clocks)


def _read_headings(sheet: Sheet, cells: pd.Series, reader: Reader) -> Any:
    try:
        return reader(cells)
    except BadCellError as error:
        raise DTuckerError(f"The heading {cells[error.row]!r} in {sheet.name} {error.problem}") from None


def _pieces(sheet: Sheet, layout: TableLayout) -> tuple[tuple[Block, int], ...]:
    numbered = any(key.source is Axis.ROWS for key in layout.keys)
    counts = (len(block.load(sheet.columns[:1])) if numbered else 0 for block in sheet.blocks[:-1])
    return tuple(zip(sheet.blocks, accumulate(counts, initial=0), strict=False))
