"""Changing the cells in a worksheet's XML."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime, time, timedelta
from itertools import accumulate
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dtucker.io.readers.xlsx import (
    MAX_COLUMNS,
    MAX_ROWS,
    Grid,
    Place,
    address,
    bounds_of,
    descendants,
    name_of,
    new_element,
)


def storable(content: Any) -> Any:
    """What a cell can hold in place of any content."""
    if content is None or pd.isna(content) is True or content == "":
        return None
    if isinstance(content, np.bool_):
        return bool(content)
    if isinstance(content, datetime) and content.tzinfo:
        return pd.Timestamp(content).tz_convert(None)
    if isinstance(content, date | time | timedelta | float) or (
        isinstance(content, Real) and abs(float(content)) < 1e15
    ):
        return content
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", str(content))


def usual_style(grid: Grid, rows: Iterable[int], column: int) -> str:
    """The style of most of these cells that have content."""
    cells = (grid.cells.get((row, column)) for row in rows)
    styles = Counter(cell.get("s", "0") for cell in cells if cell is not None and len(cell))
    return max(styles, key=styles.__getitem__, default="0")


def put(grid: Grid, place: Place, content: Any, style: str, epoch: datetime) -> None:
    """Store content that is `storable`. Text is stored as text, and so is never a formula."""
    from openpyxl.utils.datetime import to_excel

    cell = grid.cells[place] = new_element(grid.root, "c", s=style)
    if isinstance(content, str):
        cell.set("t", "inlineStr")
        cell.append(new_element(cell, "is"))
        cell[0].append(text := new_element(cell, "t", **{"xml:space": "preserve"}))
        text.text = content
    elif content is not None:
        if isinstance(content, bool):
            cell.set("t", "b")
        number = to_excel(content, epoch) if isinstance(content, date | time | timedelta) else content
        cell.append(value := new_element(cell, "v"))
        value.text = repr(float(number)).removesuffix(".0")


def _shift(inserted: Mapping[int, int], limit: int) -> Callable[[int], int]:
    steps = [0] * (max(inserted, default=0) + 2)
    for after, count in inserted.items():
        steps[after + 1] = count
    steps = list(accumulate(steps))
    return lambda number: min(number + steps[min(number, len(steps) - 1)], limit)


def move(grid: Grid, rows: Mapping[int, int], columns: Mapping[int, int]) -> Callable[[int], int]:
    """Insert so many rows and columns after those of these numbers. Gives a column's new number from its old."""
    down, right = _shift(rows, MAX_ROWS), _shift(columns, MAX_COLUMNS)
    grid.rows = {down(row): element for row, element in grid.rows.items()}
    grid.cells = {(down(row), right(column)): cell for (row, column), cell in grid.cells.items()}
    for merged in descendants(grid.root, "mergeCell"):
        first, top, last, bottom = bounds_of(merged.attrib["ref"])
        merged.set("ref", f"{address(down(top), right(first))}:{address(down(bottom), right(last))}")
    for widths in descendants(grid.root, "col"):
        for end in ("min", "max"):
            widths.set(end, str(right(int(widths.attrib[end]))))
    return right


def store(grid: Grid) -> None:
    """Put the grid's rows and cells back into its XML, in order."""
    for row in grid.rows.values():
        del row[:]
        row.attrib.pop("spans", None)
    for place in sorted(grid.cells):
        grid.cells[place].set("r", address(*place))
        if place[0] not in grid.rows:
            grid.rows[place[0]] = new_element(grid.root, "row")
        grid.rows[place[0]].append(grid.cells[place])
    for number, row in grid.rows.items():
        row.set("r", str(number))
    for each in grid.root:
        if name_of(each) == "sheetData":
            each[:] = [grid.rows[number] for number in sorted(grid.rows)]
        elif name_of(each) == "dimension":
            each.set("ref", f"A1:{address(max(grid.rows), max(column for _, column in grid.cells))}")
