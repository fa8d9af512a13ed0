"""Tables as Excel workbooks, in which text is stored as text and so is never a formula."""

import io
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from dtucker.errors import DTuckerError
from dtucker.io.readers.excel import Worksheet
from dtucker.io.tables.cells import PLAIN_NUMBER, cell_text

MAX_ROWS, MAX_COLUMNS = 2**20, 2**14  # Excel's own limits


@dataclass(frozen=True)
class ExcelWriter:
    """Writes a new workbook, or a copy of the input's with some columns' gaps filled and rows added."""

    original: Worksheet | None = None
    filled: Sequence[str] = ()
    added: Mapping[str, Sequence[str]] = field(default_factory=dict)  # the columns to insert after some others
    header: Mapping[str, Any] | None = None

    def encode(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame

    def write(self, pieces: Iterable[pd.DataFrame], path: Path) -> None:
        frames, rows = [], self.original.start if self.original else 1
        for frame in pieces:
            frames.append(frame.astype(object))
            if (rows := rows + len(frame)) > MAX_ROWS or frame.shape[1] > MAX_COLUMNS:
                raise DTuckerError(
                    f"A worksheet holds {MAX_ROWS:,} rows of {MAX_COLUMNS:,} columns. Write .csv or .parquet."
                )
        table = pd.concat(frames)
        (self._patched(self.original, table) if self.original else _new_book(table)).save(path)

    def _patched(self, original: Worksheet, table: pd.DataFrame) -> Any:
        import openpyxl

        # Formulas are replaced by their values, which openpyxl would otherwise drop on saving.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            book = openpyxl.load_workbook(io.BytesIO(b"".join(original.file.chunks())), data_only=True)
        sheet, known = book[original.title], original.stop - original.start
        if len(table) > known:
            for merged in sheet.merged_cells.ranges:
                merged.shift(row_shift=(len(table) - known) * (merged.min_row >= original.stop))
            sheet.insert_rows(original.stop, len(table) - known)
        for name, column in original.columns.items():
            first = 0 if name in self.filled else known
            for row, content in enumerate(table[name].iloc[first:], original.start + first):
                if sheet.cell(row, column).value != (content := _storable(content)):
                    _set(sheet.cell(row, column), content)
                    if name not in self.filled:
                        sheet.cell(row, column).number_format = sheet.cell(original.start, column).number_format
        for name in sorted(self.added, key=original.columns.__getitem__, reverse=True):
            self._insert(sheet, original, name, table)
        return book

    def _insert(self, sheet: Any, original: Worksheet, after: str, table: pd.DataFrame) -> None:
        left, names = original.columns[after], self.added[after]
        for merged in sheet.merged_cells.ranges:
            if merged.min_col > left:
                merged.shift(col_shift=len(names))
            elif merged.max_col > left:
                merged.expand(right=len(names))
        sheet.insert_cols(left + 1, len(names))
        above = range(original.start - 1, 0, -1) if self.header else ()
        heading = cell_text((self.header or {}).get(after))
        header = next(
            (row for row in above if cell_text(sheet.cell(row, left).value) == heading), max(above, default=0)
        )
        for column, name in enumerate(names, left + 1):
            if header:
                _set(sheet.cell(header, column), _storable(name))
            for row, content in enumerate(table[name], original.start):
                _set(sheet.cell(row, column), _storable(content))


def _new_book(table: pd.DataFrame) -> Any:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Sheet1")
    sheet.append([_set(WriteOnlyCell(sheet), _storable(str(name))) for name in table.columns])
    for row in table.itertuples(index=False):
        contents = [_number_if_plain(_storable(content)) for content in row]
        sheet.append([_set(WriteOnlyCell(sheet), each) if isinstance(each, str) else each for each in contents])
    return book


def _set(cell: Any, content: Any) -> Any:
    cell.value = content
    if isinstance(content, str):
        cell.data_type = "s"
    return cell


def _storable(content: Any) -> Any:
    if content is None or pd.isna(content) is True or content == "":
        return None
    if isinstance(content, datetime) and content.tzinfo:
        return pd.Timestamp(content).tz_convert(None)
    if isinstance(content, date | time | float) or (isinstance(content, Real) and abs(float(content)) < 1e15):
        return content
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "\ufffd", str(content))


def _number_if_plain(content: Any) -> Any:
    return float(content) if isinstance(content, str) and re.fullmatch(PLAIN_NUMBER, content) else content
