"""Tables as new Excel workbooks, in which text is stored as text and so is never a formula."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from dtucker.io.tables.cells import PLAIN_NUMBER
from dtucker.io.writers.workbook.cells import storable
from dtucker.io.writers.workbook.room import check_size


@dataclass(frozen=True)
class ExcelWriter:
    title: str = "Sheet1"
    headings: Mapping[str, Any] = field(default_factory=dict)  # where they are not the columns' names
    typed: bool = False  # whether the source tells numbers from text, so that text such as 12 stays text

    def encode(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame

    def write(self, pieces: Iterable[pd.DataFrame], path: Path) -> None:
        import openpyxl

        frames, rows = [], 1
        for frame in pieces:
            frames.append(frame.astype(object))
            check_size(rows := rows + len(frame), frame.shape[1])
        table, book = pd.concat(frames), openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet(re.sub(r"[\\*?:/\[\]]", " ", storable(self.title) or "Sheet1")[:31])
        sheet.append([_cell(sheet, storable(self.headings.get(name, str(name)))) for name in table.columns])
        for row in table.itertuples(index=False):
            contents = map(storable, row) if self.typed else map(_number_if_plain, map(storable, row))
            sheet.append([_cell(sheet, content) for content in contents])
        book.save(path)


def _cell(sheet: Any, content: Any) -> Any:
    if not isinstance(content, str):
        return content
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, content)
    cell.data_type = "s"
    return cell


def _number_if_plain(content: Any) -> Any:
    return float(content) if isinstance(content, str) and re.fullmatch(PLAIN_NUMBER, content) else content
