"""Typed tables as sheets: pandas and Dask frames, and Parquet files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from dtucker.engine import compute_here
from dtucker.errors import DTuckerError, reraised
from dtucker.io.options import COLUMN_OPTIONS, ReadOptions
from dtucker.io.readers.files import File
from dtucker.io.tables.sheets import BLOCK_ROWS, MappedBlock, Sheet, column_names


@dataclass(frozen=True)
class FrameBlock:
    """Rows of a DataFrame, or a Dask partition. The levels of an index that holds labels come first."""

    frame: Any
    columns: tuple[str, ...]
    where: str  # a place, with {} for the row's index

    def load(self, columns: Sequence[str]) -> pd.DataFrame:
        frame = self._frame()
        levels = len(self.columns) - frame.shape[1]
        numbers = {column: number - levels for number, column in enumerate(self.columns)}
        cells = {
            column: frame.iloc[:, at].array if at >= 0 else frame.index.get_level_values(at + levels).array
            for column, at in ((column, numbers[column]) for column in columns)
        }
        return pd.DataFrame(cells, index=frame.index, copy=False)

    def place(self, row: int) -> str:
        return self.where.replace("{}", str(self._frame().index[row]), 1)

    def _frame(self) -> pd.DataFrame:
        return self.frame if isinstance(self.frame, pd.DataFrame) else compute_here(self.frame)


def frame_sheet(source: Any, name: str = "the DataFrame") -> Sheet:
    """A pandas or Dask DataFrame or Series."""
    frame = source.to_frame("value" if source.name is None else source.name) if source.ndim == 1 else source
    if isinstance(frame, pd.DataFrame):
        index = frame.index
        pieces = [frame.iloc[start : start + BLOCK_ROWS] for start in range(0, len(frame), BLOCK_ROWS)]
        places = [f"Row {{}} of {name}"] * len(pieces)
    else:
        from dask.dataframe.utils import make_meta

        index = make_meta(frame).index
        pieces = frame.to_delayed()
        places = [f"Row {{}} of partition {number} of {name}" for number in range(len(pieces))]
    labeled = index.nlevels > 1 or index.name is not None or index.dtype.kind not in "iu"
    levels = [level or f"index{at or ''}" for at, level in enumerate(index.names)] if labeled else []
    levels = [f"{level} (index)" if level in frame.columns else level for level in levels]
    columns = column_names([*levels, *frame.columns])
    if not columns:
        raise DTuckerError("The DataFrame has no columns.")
    return Sheet(
        name,
        columns,
        tuple(FrameBlock(piece, columns, place) for piece, place in zip(pieces, places, strict=True)),
        dict(zip(columns[len(levels) :], frame.columns, strict=True)),
        origin=source,
    )


def frame_like(origin: Any, frame: pd.DataFrame) -> Any:
    """The columns of `frame_sheet(origin)` with the index, headings and type of `origin` again."""
    levels = frame.shape[1] - (1 if origin.ndim == 1 else origin.shape[1])
    if levels:
        frame = frame.set_index(list(frame.columns[:levels])).rename_axis(origin.index.names)
    result = frame.iloc[:, 0].rename(origin.name) if origin.ndim == 1 else frame.set_axis(origin.columns, axis=1)
    result.attrs = origin.attrs
    return result


@dataclass(frozen=True)
class _ParquetBlock:
    file: File
    groups: range
    skip: int  # rows of the first group that belong to earlier blocks
    count: int
    first_row: int

    def load(self, columns: Sequence[str]) -> pd.DataFrame:
        batches, seen = [], 0
        with self.file.open() as stream:
            parquet = _open_parquet(stream, self.file)
            for batch in parquet.iter_batches(2**16, self.groups, columns, use_threads=False):
                if seen + len(batch) > self.skip:
                    start = max(0, self.skip - seen)
                    batches.append(batch.slice(start, self.skip + self.count - seen - start))
                seen += len(batch)
                if seen >= self.skip + self.count:
                    break
        table = pa.Table.from_batches(batches).select(columns)
        return table.to_pandas(ignore_metadata=True, date_as_object=False)

    def place(self, row: int) -> str:
        return f"Row {self.first_row + row + 1} of {self.file.name}"


def _open_parquet(stream: Any, file: File) -> pyarrow.parquet.ParquetFile:
    with reraised(f"{file.name} is damaged or cut short", pa.ArrowException):
        return pyarrow.parquet.ParquetFile(stream, buffer_size=2**20)


def parquet_sheet(file: File, options: ReadOptions, modes: Sequence[str]) -> Sheet:
    """A Parquet file. Folders like year=2024 between `file.root` and the file are columns too."""
    options.allow(*COLUMN_OPTIONS, source="Parquet")
    pairs = re.findall(r"([^/=]+)=([^/]*)/", file.path.removeprefix(file.root))
    folders = {unquote(name): unquote(label) for name, label in pairs}
    file = file.unpacked()
    with file.open() as stream:
        parquet = _open_parquet(stream, file)
        names = [
            field.name
            for field in parquet.schema_arrow
            if not (re.fullmatch("__.*index.*__", field.name) and pa.types.is_integer(field.type))
        ]
        sizes = [parquet.metadata.row_group(group).num_rows for group in range(parquet.num_row_groups)]
    fields = dict(zip(column_names(names), names, strict=True))
    folders = {name: label for name, label in folders.items() if name not in fields}
    # Small row groups are read together, and a large one in pieces.
    blocks, first_group, first_row, rows = [], 0, 0, 0
    for group, size in enumerate(sizes):
        rows += size
        if group + 1 == len(sizes) or rows + sizes[group + 1] > BLOCK_ROWS:
            groups = range(first_group, group + 1)
            for skip in range(0, rows, 2 * BLOCK_ROWS):
                count = min(2 * BLOCK_ROWS, rows - skip)
                blocks.append(MappedBlock(_ParquetBlock(file, groups, skip, count, first_row + skip), fields, folders))
            first_group, first_row, rows = group + 1, first_row + rows, 0
    header = {**{name: name for name in folders}, **fields}
    return Sheet(file.name, tuple(header), tuple(blocks), header)
