"""Filling a table inside its workbook. All else in the file is copied as it is."""

import posixpath
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from dtucker.errors import DTuckerWarning
from dtucker.io.readers.excel import Worksheet, unreadable
from dtucker.io.readers.xlsx import Package, Place, address, descendants, links_part
from dtucker.io.tables.sheets import Sheet
from dtucker.io.writers.workbook.cells import put, storable, store, usual_style
from dtucker.io.writers.workbook.formulas import forget_values, formulas_of, outdated
from dtucker.io.writers.workbook.room import make_room, open_package

_TYPES = "[Content_Types].xml"
_MAIN_TYPES = {
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet.main+xml",
    ".xlsm": "application/vnd.ms-excel.sheet.macroEnabled.main+xml",
}


@dataclass(frozen=True)
class WorkbookWriter:
    sheet: Sheet
    ending: str
    filled: Sequence[str]
    added: Mapping[str, Sequence[str]]  # the new columns that go with some of the filled

    @property
    def original(self) -> Worksheet:
        return self.sheet.origin

    def encode(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame

    def write(self, pieces: Iterable[pd.DataFrame], path: Path) -> None:
        table, package = pd.concat([frame.astype(object) for frame in pieces]), open_package(self.original)
        with unreadable(self.original.file):
            messages = [*self._fill(package, table), *_set_type(package, self.ending)]
        package.save(path)
        for message in messages:
            warnings.warn(message, DTuckerWarning, stacklevel=2)

    def _fill(self, package: Package, table: pd.DataFrame) -> list[str]:
        original, formulas = self.original, formulas_of(package)
        uncomputed = {(title, place) for title in package.sheets for place in package.uncomputed(title)}
        rows = len(table) - (original.stop - original.start)
        columns, moved = make_room(package, original, rows, self.added, formulas)
        changed, kept = self._put(package, table, columns)
        messages = []
        if kept:
            messages.append(
                f"Gaps that hold a formula were not filled: {_listed(original.title, kept[0], len(kept))}. "
                "To have them filled, clear those cells or write .csv."
            )
        if rows and not moved:
            messages.append(
                f"Rows {original.stop} to {original.stop + rows - 1} of sheet {original.title!r} are new. Formulas, "
                "charts and filters keep their ranges; extend those that should include them."
            )
        if changed and (stale := outdated(package, formulas, original.title, changed)):
            # Among formulas without a value, the zeros that stand for none could no longer be told from real ones.
            forget_values(package, stale + [each for each in formulas if (each.sheet, each.place) in uncomputed])
            messages.append(
                f"Formulas that may depend on filled cells are kept without their old values: "
                f"{_listed(stale[0].sheet, stale[0].place, len(stale))}. A spreadsheet program computes them when it "
                "opens the file; until it has saved it, other programs find them blank."
            )
        if changed and any(kind == "pivotCacheDefinition" for _, kind, _ in package.links(package.main)):
            messages.append("The workbook's pivot tables show the data with its gaps until they are refreshed.")
        return messages

    def _put(
        self, package: Package, table: pd.DataFrame, columns: Mapping[str, int]
    ) -> tuple[list[Place], list[Place]]:
        """Store what is new in the table. Gives the cells that changed, and those that a formula kept."""
        original, grid, epoch = self.original, package.grid(self.original.title), _epoch(package)
        known, computed = range(original.start, original.stop), grid.computed
        before = self.sheet.blocks[0].load(self.filled)
        changed, kept = [], []

        def set_cell(place: Place, content: Any, style: str) -> None:
            put(grid, place, content, style, epoch)
            changed.append(place)

        for name in original.columns:
            column, contents = columns[name], table[name].tolist()
            style = usual_style(grid, known, column)
            for row, old, new in zip(known, before.get(name, ()), contents, strict=False):
                if (new := storable(new)) == storable(old):
                    continue
                if (row, column) in computed:
                    kept.append((row, column))
                else:
                    cell = grid.cells.get((row, column))
                    set_cell((row, column), new, style if cell is None else cell.get("s", "0"))
            for row, new in enumerate(contents[len(known) :], original.stop):
                set_cell((row, column), storable(new), style)
        unfilled = set(kept)
        for after, names in self.added.items():
            style = usual_style(grid, known, columns[after])
            for name in names:
                if header := original.header:
                    set_cell((header, columns[name]), storable(name), usual_style(grid, [header], columns[after]))
                for row, new in enumerate(map(storable, table[name]), original.start):
                    if (row, columns[after]) in unfilled:  # no prediction stands here after all
                        new = False if isinstance(new, bool) else None
                    if new is not None:
                        set_cell((row, columns[name]), new, "0" if isinstance(new, bool) else style)
        store(grid)
        package.changed.add(package.sheets[original.title])
        return changed, sorted(kept)


def _listed(title: str, first: Place, count: int) -> str:
    return f"{address(*first)} of sheet {title!r}" + (f" and {count - 1:,} more" if count > 1 else "")


def _epoch(package: Package) -> Any:
    from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

    mac = any(each.get("date1904") in ("1", "true") for each in descendants(package.tree(package.main), "workbookPr"))
    return CALENDAR_MAC_1904 if mac else CALENDAR_WINDOWS_1900


def _set_type(package: Package, ending: str) -> list[str]:
    """Make the file what its ending says, or Excel will not open it. An .xlsx cannot hold macros."""
    macros = {
        key: part for key, kind, part in package.links(package.main) if kind == "vbaProject" and ending == ".xlsx"
    }
    gone = {
        each for part in macros.values() for each in (part, links_part(part), *(to for *_, to in package.links(part)))
    }
    types, links = package.tree(_TYPES), package.tree(links_part(package.main))
    for each in types:
        if each.get("PartName") == posixpath.join("/", package.main) and each.get("ContentType") != _MAIN_TYPES[ending]:
            each.set("ContentType", _MAIN_TYPES[ending])
            package.changed.add(_TYPES)
    if not macros:
        return []
    types[:] = [each for each in types if each.get("PartName", "").lstrip("/") not in gone]
    links[:] = [each for each in links if each.get("Id") not in macros]
    package.parts = {part: content for part, content in package.parts.items() if part not in gone}
    package.changed |= {_TYPES, links_part(package.main)}
    return ["An .xlsx file cannot hold the workbook's macros. To keep them, end the output's name in .xlsm."]
