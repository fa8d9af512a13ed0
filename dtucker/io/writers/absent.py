"""The rows that a table lacks: combinations of its labels that it does not list."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtucker.data.bins import Bins
from dtucker.errors import DTuckerError
from dtucker.io.tables.cells import is_typed
from dtucker.io.tables.dates import Dates
from dtucker.io.tables.partitions import TableReader
from dtucker.io.tables.sheets import BLOCK_ROWS

MAX_CELLS = 20_000_000


@dataclass(frozen=True)
class AddedBlock:
    """Rows with labels and no values. They are read and filled like those of the table itself."""

    axes: Sequence[pd.DataFrame]  # for each column of labels, one row of cells per label
    cells: np.ndarray  # flat indices into the grid that the axes span
    template: pd.DataFrame  # no rows, but the table's types

    def load(self, columns: Sequence[str]) -> pd.DataFrame:
        frame = self.template.reindex(range(len(self.cells)))
        for axis, index in zip(self.axes, np.unravel_index(self.cells, [*map(len, self.axes)]), strict=True):
            for column in axis:
                frame[column] = axis[column].array.take(index)
        return frame[list(columns)]

    def place(self, row: int) -> str:
        return "An added row"


def absent_blocks(table: TableReader) -> list[AddedBlock]:
    if not table.layout.label_columns:
        return []
    axes, listed = _index_axes(table) if table.shape else _label_axes(table)
    present = np.zeros([len(axis) for axis in axes], bool)
    for codes in listed:
        present[tuple(codes)] = True
    if table.parser.mirror:
        present |= ~np.tri(len(present), dtype=bool)
    cells, template = np.flatnonzero(~present), table.sheet.sample.iloc[:0].reset_index(drop=True)
    rows = max(1, BLOCK_ROWS // len(table.layout.values))
    return [AddedBlock(axes, cells[start : start + rows], template) for start in range(0, len(cells), rows)]


def _check_size(table: TableReader, sizes: Sequence[int]) -> None:
    if math.prod(sizes) * len(table.layout.values) > MAX_CELLS:
        raise DTuckerError(
            f"A row for every combination of labels in {table.sheet.name} would make at least "
            f"{' × '.join(f'{size:,}' for size in sizes)} rows, and the limit is {MAX_CELLS:,} cells. List the "
            "cells that you want as rows with a blank value, or ask for them with predict or top."
        )


def _index_axes(table: TableReader) -> tuple[list[pd.DataFrame], list[Sequence[np.ndarray]]]:
    shape, readers = table.shape or (), table.indices
    _check_size(table, shape)
    axes = [
        pd.DataFrame({column: np.arange(size) + reader.base})
        for (column, reader), size in zip(readers.items(), shape, strict=True)
    ]
    listed: list[Sequence[np.ndarray]] = []
    for block, _ in table.pieces:
        frame = block.load(table.parser.columns)
        frame = frame.iloc[table.parser(block, frame=frame).rows]
        codes = [reader.positions(frame[column]) for column, reader in readers.items()]
        listed.append(list(np.sort(codes, axis=0)[::-1]) if table.parser.mirror else codes)
    return axes, listed


def _label_axes(table: TableReader) -> tuple[list[pd.DataFrame], list[Sequence[np.ndarray]]]:
    sheet, layout = table.sheet, table.layout
    # A column that goes with one label, as a name goes with a code, is repeated in added rows. Columns after
    # both labels and values are remarks on the value, such as its source, and are left blank.
    last = max(map(sheet.columns.index, table.parser.columns))
    described = sheet.columns[:last] if sheet.columns[last] in layout.values else sheet.columns
    others = [column for column in described if column not in table.parser.columns]
    axes = {column: sheet.sample[[column, *others]].iloc[:0] for column in layout.label_columns}
    listed: list[Sequence[np.ndarray]] = []
    for block, first_row in table.pieces:
        frame = block.load(sheet.columns)
        part = table.parser(block, first_row, frame)
        frame, codes = frame.iloc[part.rows], []
        for column, known in axes.items():
            keys = _keys(table, column, part.labels.iloc[: len(part.rows)])
            seen = frame[known.columns].set_axis(keys)
            seen = pd.concat([known, seen]) if len(known) else seen
            varying = [other for other in seen.columns[1:] if seen[other].groupby(level=0).nunique().max() > 1]
            axes[column] = seen[~seen.index.duplicated()].drop(columns=varying)
            codes.append(axes[column].index.get_indexer(keys).astype(np.int32))
        _check_size(table, [len(axis) for axis in axes.values()])
        listed.append(codes)
    complete = [_with_empty_bins(table, column, axis) for column, axis in axes.items()]
    _check_size(table, [len(axis) for axis in complete])
    return complete, listed


def _width(table: TableReader, column: str) -> str | None:
    pairs = zip(table.layout.keys, table.modes, strict=True)
    return next((mode.bin for key, mode in pairs if key.source == column and not key.part), None)


def _keys(table: TableReader, column: str, labels: pd.DataFrame) -> pd.Index:
    """A key for each row, equal where this column gives the same labels or time bin."""
    labels = labels[[key.name for key in table.layout.keys if key.source == column]]
    if width := _width(table, column):
        return pd.Index(Bins.parse(width).floor(labels.iloc[:, 0].to_numpy()))
    return pd.Index(pd.util.hash_pandas_object(labels, index=False))


def _with_empty_bins(table: TableReader, column: str, axis: pd.DataFrame) -> pd.DataFrame:
    reader = table.parser.readers[column]
    if not (width := _width(table, column)) or not isinstance(reader, Dates):
        return axis
    empty = Bins.parse(width).cover(axis.index.to_numpy(), column).difference(axis.index)
    cells = axis[column]
    if cells.dtype.kind == "M":
        zone = getattr(cells.dtype, "tz", None)
        spelled = pd.Series(empty.tz_localize("UTC").tz_convert(zone) if zone else empty)
    else:
        spelled = pd.Series(reader.spell(empty), dtype=object)
    typed = is_typed(cells) or cells.dtype != object
    added = pd.DataFrame({column: spelled.astype(cells.dtype) if typed and len(empty) else spelled})
    return pd.concat([axis, added]) if len(empty) else axis
