"""The rows that a table lacks: combinations of its labels that it does not list."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from dtucker.data import labels as labeling
from dtucker.data.bins import Bins
from dtucker.errors import DTuckerError
from dtucker.io.tables.cells import is_typed
from dtucker.io.tables.dates import Dates
from dtucker.io.tables.layout import Key
from dtucker.io.tables.partitions import TableReader
from dtucker.io.tables.sheets import BLOCK_ROWS, source_columns
from dtucker.io.tables.split_dates import SplitDate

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


def absent_blocks(table: TableReader, steps: Mapping[str, pd.Index]) -> list[AddedBlock]:
    """`steps` has further times for some modes."""
    if not table.layout.label_columns:
        return []
    axes, listed = _index_axes(table) if table.shape else _label_axes(table, steps)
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


def _label_axes(
    table: TableReader, steps: Mapping[str, pd.Index]
) -> tuple[list[pd.DataFrame], list[Sequence[np.ndarray]]]:
    sheet, layout = table.sheet, table.layout
    # A column that goes with one label, as a name goes with a code, is repeated in added rows. Columns after
    # both labels and values are remarks on the value, such as its source, and are left blank.
    last = max(map(sheet.columns.index, table.parser.columns))
    described = sheet.columns[:last] if sheet.columns[last] in layout.values else sheet.columns
    groups: dict[tuple[str, ...], list[Key]] = {}  # the keys that the same columns hold
    for key in layout.keys:
        if columns := tuple(source_columns([key.source], layout.derived)):
            groups.setdefault(columns, []).append(key)
    others = [column for column in described if column not in (*chain(*groups), *layout.values, layout.weight)]
    axes = {columns: sheet.sample[[*columns, *others]].iloc[:0] for columns in groups}
    listed: list[Sequence[np.ndarray]] = []
    for block, first_row in table.pieces:
        frame = block.load(sheet.columns)
        part = table.parser(block, first_row, frame)
        frame, codes = frame.iloc[part.rows], []
        for columns, known in axes.items():
            labels = _labels(table, groups[columns], part.labels.iloc[: len(part.rows)])
            seen = frame[known.columns].set_axis(labels)
            seen = pd.concat([known, seen]) if len(known) else seen
            varying = [name for name in seen.columns[len(columns) :] if seen[name].groupby(level=0).nunique().max() > 1]
            axes[columns] = seen[~seen.index.duplicated()].drop(columns=varying)
            codes.append(axes[columns].index.get_indexer(labels).astype(np.int32))
        _check_size(table, [len(axis) for axis in axes.values()])
        listed.append(codes)
    absent = [_absent_times(table, groups[columns][0], axis, steps) for columns, axis in axes.items()]
    _check_size(table, [len(axis) + len(times) for axis, times in zip(axes.values(), absent, strict=True)])
    return [
        _with_times(table, groups[columns][0], axes[columns], times)
        for columns, times in zip(axes, absent, strict=True)
    ], listed


def _width(table: TableReader, key: Key) -> str | None:
    return None if key.part else table.modes[table.layout.keys.index(key)].bin


def _labels(table: TableReader, keys: Sequence[Key], labels: pd.DataFrame) -> pd.Index:
    """One for each row, equal where the keys have the same labels or time bin."""
    first = labels[keys[0].name]
    if width := _width(table, keys[0]):
        return pd.Index(Bins.parse(width).floor(first.to_numpy()))
    if len(keys) > 1:
        return pd.Index(pd.util.hash_pandas_object(labels[[key.name for key in keys]], index=False))
    codes, distinct = labeling.factorize(first)
    return (distinct if labeling.kind(distinct) == "M" else labeling.as_text(distinct))[codes]


def _absent_times(table: TableReader, key: Key, axis: pd.DataFrame, steps: Mapping[str, pd.Index]) -> pd.Index:
    if width := _width(table, key):
        return Bins.parse(width).cover(axis.index.to_numpy(), key.name).difference(axis.index)
    return steps.get(key.name, axis.index[:0])


def _with_times(table: TableReader, key: Key, axis: pd.DataFrame, times: pd.Index) -> pd.DataFrame:
    """With a row for each of these times, written like the one before it."""
    if times.empty:
        return axis
    column = str(key.source)
    reader, split = table.parser.readers[column], table.layout.derived.get(column)
    cells: Mapping[str, Any] = {column: times}
    if isinstance(reader, Dates):
        earlier = axis.sort_index()
        like = earlier.iloc[np.maximum(earlier.index.searchsorted(times) - 1, 0)]
        cells = (
            split.spell(times, like) if isinstance(split, SplitDate) else {column: reader.spell(times, like[column])}
        )
    added = pd.DataFrame({name: _typed_like(axis[name], each) for name, each in cells.items()})
    constants = {name: axis[name].iloc[0] for name in axis if name not in added and axis[name].nunique() == 1}
    return pd.concat([axis, added.assign(**constants)])


def _typed_like(cells: pd.Series, new: Any) -> pd.Series:
    new = pd.Series(new)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return new
    textual = not is_typed(cells) and isinstance(cells.iloc[0], str)
    return (new.astype(str) if textual else new).astype(cells.dtype)
