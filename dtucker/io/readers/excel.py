"""Excel workbooks as sheets."""

import io
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dtucker.errors import DTuckerError, import_extra, reraised
from dtucker.io.options import COLUMN_OPTIONS, ReadOptions, option
from dtucker.io.readers.files import File
from dtucker.io.readers.frames import FrameBlock
from dtucker.io.tables.cells import cell_text
from dtucker.io.tables.margins import MARGIN_ROWS, Body, find_header, skipped_note
from dtucker.io.tables.sheets import Sheet, column_names, listing, match_column

Cells = tuple[list[list[Any]], list[int]]  # the rows, and the numbers of the columns that are not empty


@dataclass(frozen=True)
class Worksheet:
    """Where a table lies in a workbook. Rows and columns count from 1."""

    file: File
    title: str
    start: int
    stop: int
    columns: Mapping[str, int]


def excel_sheet(file: File, options: ReadOptions, modes: Sequence[str]) -> Sheet:
    options.allow(*COLUMN_OPTIONS, "variable", "header", source="a workbook")
    title, (rows, used), notes = _load(file, options.variable)
    texts = [[cell_text(cell) for cell in row] for row in rows[: (options.header or 0) + MARGIN_ROWS]]
    body = Body.of(texts)
    header, first = find_header(texts, range(1, len(texts) + 1), body, options, options.expected_columns(modes))
    stop = len(rows)
    while stop > first and body.is_footer([cell_text(cell) for cell in rows[stop - 1]]):
        stop -= 1
    notes += skipped_note([row for number, row in enumerate(texts[:first]) if number != header], "above the data")
    notes += skipped_note([[cell_text(cell) for cell in row] for row in rows[stop:]], "below the data")
    columns = column_names([None] * body.width if header is None else rows[header])
    frame = pd.DataFrame(rows[first:stop], index=range(first + 1, stop + 1), columns=columns, dtype=object)
    block = FrameBlock(frame, columns, f"Row {{}} of sheet {title!r} of {file.name}")
    headings = None if header is None else dict(zip(columns, rows[header], strict=True))
    origin = Worksheet(file, title, first + 1, stop + 1, dict(zip(columns, used, strict=True)))
    return Sheet(file.name, columns, (block,), headings, tuple(notes), origin=origin)


def _load(file: File, wanted: str | None) -> tuple[str, Cells, list[str]]:
    """The chosen worksheet's name and cells, with a note if there was a choice."""
    openpyxl = import_extra("openpyxl", "excel", "Reading an Excel workbook")
    content = io.BytesIO(b"".join(file.chunks()))
    with (
        reraised(f"{file.name} is not a workbook that can be read", Exception),  # whatever its parsers raise
        warnings.catch_warnings(action="ignore", category=UserWarning),  # about styles that openpyxl does not know
    ):
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)
        titles = [sheet.title for sheet in book.worksheets]
        chosen = [title for title in titles if wanted is None or title == match_column(wanted, titles)]
        sheets = {title: _cells(book[title]) for title in chosen}
    if not sheets:
        raise DTuckerError(f"{file.name} has no sheet {wanted!r}. Its sheets are {listing(titles)}.")
    title = max(sheets, key=lambda title: _size(sheets[title][0]))
    if not sheets[title][0]:
        raise DTuckerError(f"There are no rows of data in {file.name}.")
    note = f"Read sheet {title!r}, which has the most numbers of {listing(titles)}; {option('variable')} names another."
    return title, sheets[title], [note] if len(sheets) > 1 else []


def _size(rows: list[list[Any]]) -> tuple[int, int]:
    return sum(isinstance(cell, int | float) for row in rows for cell in row), len(rows)


def _cells(worksheet: Any) -> Cells:
    worksheet.reset_dimensions()  # some programs record a wrong extent
    rows = [[_shown(cell) for cell in row] for row in worksheet.iter_rows()]
    used = sorted({number for row in rows for number, cell in enumerate(row) if cell_text(cell).strip()})
    rows = [[row[number] if number < len(row) else None for number in used] for row in rows if used]
    return rows, [number + 1 for number in used]


def _shown(cell: Any) -> Any:
    """A cell's value, with the leading zeros that its format shows."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
