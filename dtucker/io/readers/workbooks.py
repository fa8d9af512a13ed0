"""The cells of a workbook's sheets: through openpyxl for .xlsx, and through calamine for the other formats."""

import inspect
import io
import re
import warnings
from datetime import date, datetime, time
from typing import Any, Protocol

from dtucker.errors import import_extra
from dtucker.io.readers.xlsx import MAX_ROWS, Package, Place

Rows = list[list[Any]]  # from the cell A1, with None for a blank


class Workbook(Protocol):
    titles: list[str]

    def rows(self, title: str) -> Rows: ...

    def uncomputed(self, title: str) -> list[Place]:
        """The cells of formulas for which the file holds no value."""


class XlsxBook:
    """Calamine is faster, but hides number formats, and gives errors such as #DIV/0! as blanks."""

    def __init__(self, content: bytes) -> None:
        openpyxl = import_extra("openpyxl", "excel", "Reading an Excel workbook")
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles that it does not know
            self._book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        self._package = Package(content)
        self.titles = [sheet.title for sheet in self._book.worksheets]

    def rows(self, title: str) -> Rows:
        sheet, rows = self._book[title], []
        sheet.reset_dimensions()  # some programs record a wrong extent
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            for row in sheet.iter_rows():
                rows.append([_shown(cell) for cell in row])
                if len(rows) > MAX_ROWS:
                    raise ValueError(f"sheet {title!r} has more rows than a worksheet can")
        return rows

    def uncomputed(self, title: str) -> list[Place]:
        return self._package.uncomputed(title)


class OtherBook:
    """An .xls, .xlsb or .ods file."""

    def __init__(self, content: bytes) -> None:
        calamine = import_extra("python_calamine", "excel", "Reading an .xls, .xlsb or .ods workbook")
        self._book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.titles = [each.name for each in self._book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]

    def rows(self, title: str) -> Rows:
        get_sheet = self._book.get_sheet_by_name
        # Recent releases of calamine warn unless they are given this keyword, and older ones refuse it.
        taken = {"load_merged_cells": False} if "load_merged_cells" in inspect.signature(get_sheet).parameters else {}
        rows = get_sheet(title, **taken).to_python(skip_empty_area=False)
        return [[_like_openpyxl(cell) for cell in row] for row in rows]

    def uncomputed(self, title: str) -> list[Place]:
        return []


def _shown(cell: Any) -> Any:
    """A cell's value, with the leading zeros that its format shows."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _like_openpyxl(cell: Any) -> Any:
    if type(cell) is float and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    if type(cell) is date:
        return datetime.combine(cell, time())
    return None if cell == "" else cell
