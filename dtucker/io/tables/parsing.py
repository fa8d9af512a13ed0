"""Turning a block of cells into labels and values, on a worker."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dtucker.errors import DTuckerError
from dtucker.io.sources import Part
from dtucker.io.tables.cells import BadCellError, as_text, cell_text, is_typed, trimmed_text
from dtucker.io.tables.date_parts import date_part
from dtucker.io.tables.layout import Axis, TableLayout
from dtucker.io.tables.numbers import Numbers
from dtucker.io.tables.sheets import Block, blank_rows, source_columns, with_derived
from dtucker.io.tables.split_dates import SplitDate

Reader = Callable[[pd.Series], Any]


@dataclass(frozen=True)
class Parser:
    layout: TableLayout
    readers: Mapping[str, Reader]  # by column, for labels and weights
    numbers: Mapping[str, Numbers]  # by column of values
    headings: Any = None  # a label for each column of values in a wide table
    header: Mapping[str, Any] | None = None
    mirror: int = 0
    padded: bool = True  # whether blank rows and repeated headers are skipped

    @property
    def columns(self) -> list[str]:
        return source_columns([*self.readers, *self.layout.values, *self.layout.totals], self.layout.derived)

    def __call__(self, block: Block, first_row: int = 0, frame: pd.DataFrame | None = None) -> Part:
        frame = block.load(self.columns) if frame is None else frame
        rows = self._data_rows(frame)
        frame = with_derived(frame if len(rows) == len(frame) else frame.iloc[rows], self.layout.derived)
        if (totals := self._totals(frame)).any():
            rows, frame = rows[~totals], frame[~totals]
        read = {column: _read_column(block, frame, rows, column, each) for column, each in self.readers.items()}
        values = np.array([_read_column(block, frame, rows, column, each) for column, each in self.numbers.items()])
        values = np.ones((1, len(rows))) if self.layout.events and not len(values) else values
        if (
            len(values)
            and not (kept := self._labeled(block, rows, read, np.asarray(~np.isnan(values).all(axis=0)))).all()
        ):
            rows, values, read = rows[kept], values[:, kept], {column: cells[kept] for column, cells in read.items()}
        labels = pd.DataFrame(
            {key.name: self._labels(key.source, key.part, read, rows + first_row) for key in self.layout.keys},
            copy=False,
        )
        values = values.reshape(-1) if len(values) else np.full(len(rows), np.nan)
        return Part(labels, values, read.get(self.layout.weight or ""), rows)

    def entries(self, block: Block, first_row: int = 0) -> Part:
        """The part of a block, with the mirror images of its entries if the matrix is symmetric."""
        part = self(block, first_row)
        if not self.mirror:
            return part
        first, second = part.labels.columns
        off = (part.labels[first] != part.labels[second]).to_numpy()
        swapped = part.labels[off].rename(columns={first: second, second: first})
        values = np.concatenate([part.values, self.mirror * part.values[off]])
        return part._replace(labels=pd.concat([part.labels, swapped], ignore_index=True), values=values)

    def _totals(self, frame: pd.DataFrame) -> np.ndarray:
        totals = np.zeros(len(frame), bool)
        for column, labels in self.layout.totals.items():
            totals |= np.asarray(pc.is_in(trimmed_text(frame[column]), pa.array(labels)))
        return totals

    def _data_rows(self, frame: pd.DataFrame) -> np.ndarray:
        """All rows but blank ones and repeats of the header."""
        if not self.padded or not self.layout.label_columns:
            return np.arange(len(frame))
        repeated = np.full(len(frame), self.header is not None)
        for column in self.columns:
            if self.header is None or not repeated.any():
                break
            cells = frame[column] if repeated.all() else frame[column][repeated]
            heading = cell_text(self.header.get(column))
            repeated[repeated] = not is_typed(cells) and np.asarray(pc.equal(as_text(cells), heading))
        return np.flatnonzero(~(repeated | blank_rows(frame[self.columns])))

    def _labeled(self, block: Block, rows: np.ndarray, read: Mapping[str, Any], valued: np.ndarray) -> np.ndarray:
        """The rows that have all their labels. One that lacks a label must lack a value too."""
        kept = np.ones(len(rows), bool)
        for column, cells in read.items():
            lacking = np.asarray(pd.isna(cells))
            if (bad := lacking & valued).any():
                if isinstance(self.layout.derived.get(column), SplitDate):
                    raise DTuckerError(
                        f"{block.place(rows[np.argmax(bad)])} has no valid date in {column}. Correct it."
                    )
                what = "weight" if column == self.layout.weight else "label"
                what = f"a value but no {what}" if self.numbers else f"no {what}"
                raise DTuckerError(
                    f"{block.place(rows[np.argmax(bad)])} has {what} in the column {column!r}. "
                    "Fill it in, or remove the row."
                )
            kept &= ~lacking | (column == self.layout.weight)
        return kept

    def _labels(self, source: str | Axis, part: str | None, read: Mapping[str, Any], rows: np.ndarray) -> Any:
        labels = self.headings if source is Axis.HEADINGS else rows if source is Axis.ROWS else read[source]
        labels = date_part(labels, part) if part else labels
        if self.headings is None:
            return labels
        columns, across = np.arange(len(self.headings)), np.arange(len(rows))
        return labels.take(columns.repeat(len(rows)) if source is Axis.HEADINGS else np.tile(across, len(columns)))


def _read_column(block: Block, frame: pd.DataFrame, rows: np.ndarray, column: str, reader: Reader) -> Any:
    """Read the cells of a column, which lie in these rows of the block, and say where a bad one is."""
    try:
        return reader(frame[column])
    except BadCellError as error:
        text = cell_text(frame[column].iloc[error.row]).strip()
        shown = repr(text if len(text) <= 60 else text[:59] + "…")
        raise DTuckerError(
            f"{block.place(rows[error.row])}: {shown} in the column {column!r} {error.problem}"
        ) from None


def read_block(block: Block, readers: Mapping[str, Reader]) -> dict[str, Any]:
    """Read some columns of a block, without its blank rows."""
    frame = block.load(list(readers))
    rows = np.flatnonzero(~blank_rows(frame))
    frame = frame if len(rows) == len(frame) else frame.iloc[rows]
    return {column: _read_column(block, frame, rows, column, reader) for column, reader in readers.items()}
