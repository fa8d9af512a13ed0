"""Workbooks as sheets."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.io.options import COLUMN_OPTIONS, ReadOptions, option
from dtucker.io.readers.files import File
from dtucker.io.readers.frames import FrameBlock
from dtucker.io.readers.workbooks import OtherBook, Rows, Workbook, XlsxBook
from dtucker.io.readers.xlsx import Place, address
from dtucker.io.tables.cells import cell_text
from dtucker.io.tables.margins import MARGIN_ROWS, Body, find_header, skipped_note
from dtucker.io.tables.sheets import Sheet, column_names, listing, match_column


@dataclass(frozen=True)
class Worksheet:
    """Where a table lies in a workbook. Rows and columns count from 1."""

    file: File
    title: str
    header: int | None
    start: int
    stop: int
    columns: Mapping[str, int]
    editable: bool  # whether the file is an .xlsx, which can be copied with some cells changed


class _Cells(NamedTuple):
    rows: Rows
    columns: list[int]  # the numbers of those that are not empty; the rows have no others
    uncomputed: list[Place]

    @property
    def size(self) -> tuple[int, int]:
        return sum(isinstance(cell, int | float) for row in self.rows for cell in row), len(self.rows)


def excel_sheet(file: File, options: ReadOptions, modes: Sequence[str]) -> Sheet:
    return _sheet(XlsxBook, file, options, modes)


def other_workbook_sheet(file: File, options: ReadOptions, modes: Sequence[str]) -> Sheet:
    return _sheet(OtherBook, file, options, modes)


def _sheet(kind: Callable[[bytes], Workbook], file: File, options: ReadOptions, modes: Sequence[str]) -> Sheet:
    options.allow(*COLUMN_OPTIONS, "variable", "header", source="a workbook")
    title, (rows, used, uncomputed), notes = _load(kind, file, options.variable)
    texts = [[cell_text(cell) for cell in row] for row in rows[: (options.header or 0) + MARGIN_ROWS]]
    if not any(cell.strip() for row in texts for cell in row):
        why = f" {_no_values(uncomputed, title, file)} {_COMPUTE}" if uncomputed else ""
        raise DTuckerError(f"There are no rows of data at the top of sheet {title!r} of {file.name}.{why}")
    body = Body.of(texts)
    header, first = find_header(texts, range(1, len(texts) + 1), body, options, options.expected_columns(modes))
    stop = len(rows)
    while stop > first and body.is_footer([cell_text(cell) for cell in rows[stop - 1]]):
        stop -= 1
    notes += skipped_note([row for number, row in enumerate(texts[:first]) if number != header], "above the data")
    notes += skipped_note([[cell_text(cell) for cell in row] for row in rows[stop:]], "below the data")
    if kind is OtherBook:
        notes.append("In this format, errors such as #DIV/0! and formulas with no stored value are read as blanks.")
    names = column_names([None] * body.width if header is None else rows[header])
    frame = pd.DataFrame(rows[first:stop], index=range(first + 1, stop + 1), columns=names, dtype=object)
    numbers = dict(zip(names, used, strict=True))
    top = first if header is None else header
    if inside := [(row, column) for row, column in uncomputed if top < row <= stop]:
        message = f"{_no_values(inside, title, file)} They are read as unknown. {_COMPUTE}"
        warnings.warn(message, DTuckerWarning, stacklevel=2)
        # A column of nothing but such formulas is no column of gaps.
        formulas = {column for _, column in inside}
        numbers = {name: at for name, at in numbers.items() if at not in formulas or frame[name].notna().any()}
    columns = tuple(numbers) or names
    block = FrameBlock(frame[list(columns)], columns, f"Row {{}} of sheet {title!r} of {file.name}")
    headings = None if header is None else {name: rows[header][names.index(name)] for name in columns}
    origin = Worksheet(file, title, None if header is None else top + 1, first + 1, stop + 1, numbers, kind is XlsxBook)
    return Sheet(file.name, columns, (block,), headings, tuple(notes), origin=origin)


_COMPUTE = "To compute them, open the workbook in a spreadsheet program, recalculate it and save it."


def _no_values(places: Sequence[Place], title: str, file: File) -> str:
    more = f" and {len(places) - 1:,} more" if len(places) > 1 else ""
    return f"Sheet {title!r} of {file.name} has formulas with no stored value, in {address(*places[0])}{more}."


@contextmanager
def unreadable(file: File) -> Iterator[None]:
    """Report whatever a workbook's parsers raise. A panic in calamine is not an `Exception`."""
    try:
        yield
    except DTuckerError:
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise DTuckerError(
            f"{file.name} is not a workbook that can be read: {str(error).rstrip('.')}. If a spreadsheet program "
            "opens it, save it from there as .xlsx or CSV, with no password."
        ) from error


def _load(kind: Callable[[bytes], Workbook], file: File, wanted: str | None) -> tuple[str, _Cells, list[str]]:
    """The chosen worksheet's name and cells, with a note if there was a choice."""
    content = b"".join(file.chunks())
    with unreadable(file):
        book = kind(content)
        titles = book.titles
        chosen = [title for title in titles if wanted is None or title == match_column(wanted, titles)]
        sheets = {title: _cells(book, title) for title in chosen}
    if not sheets:
        which = "worksheets" if wanted is None else f"sheet {wanted!r}. Its sheets are {listing(titles)}"
        raise DTuckerError(f"{file.name} has no {which}.")
    title = max(sheets, key=lambda title: sheets[title].size)
    note = f"Read sheet {title!r}, which has the most numbers of {listing(titles)}; {option('variable')} names another."
    return title, sheets[title], [note] if len(sheets) > 1 else []


def _cells(book: Workbook, title: str) -> _Cells:
    rows, uncomputed = book.rows(title), book.uncomputed(title)
    for row, column in uncomputed:
        if row <= len(rows) and column <= len(rows[row - 1]):
            rows[row - 1][column - 1] = None
    used = sorted({number for row in rows for number, cell in enumerate(row) if cell_text(cell).strip()})
    rows = [[row[number] if number < len(row) else None for number in used] for row in rows if used]
    return _Cells(rows, [number + 1 for number in used], uncomputed)
