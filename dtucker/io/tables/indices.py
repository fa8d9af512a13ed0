"""Columns of indices: where they start, and the shape that they span."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from dtucker.data.modes import default_modes
from dtucker.engine import engine_for
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.io.options import ReadOptions, option
from dtucker.io.tables.cells import Positions, read_integers
from dtucker.io.tables.layout import Key, TableLayout
from dtucker.io.tables.parsing import read_column
from dtucker.io.tables.sheets import Block, Indexing, Sheet, blank_rows


def index_layout(sheet: Sheet, indexing: Indexing, options: ReadOptions) -> TableLayout:
    """The roles in a list of coordinates. Its columns have no names, so the options can give them some."""
    names = options.modes or default_modes(indexing.order)
    if len(names) != indexing.order or len(set(names)) < len(names):
        raise DTuckerError(f"{sheet.name} has {indexing.order} modes; {option('modes')} gives each its own name.")
    modes = tuple(map(Key, names, sheet.columns))
    return TableLayout(modes, sheet.columns[indexing.order :], options.value or "value")


def index_readers(
    sheet: Sheet, columns: Sequence[str], base: int | None, client: Any
) -> tuple[list[Positions], tuple[int, ...], list[str]]:
    """A reader for each column, the shape, and notes. This takes a pass over the sheet."""
    indexing = sheet.indexing or Indexing("the table", len(columns), base or 0)
    tasks = [partial(_extent, block, columns) for block in sheet.blocks]
    extents = engine_for(client).run(tasks) if len(tasks) > 1 else [task() for task in tasks]
    count = sum(count for count, _, _ in extents)
    if indexing.count not in (None, count):
        raise DTuckerError(
            f"{sheet.name} declares {indexing.count:,} entries but holds {count:,}. "
            "It is cut short, or its header needs correcting."
        )
    if not count:
        raise DTuckerError(f"There are no entries in {sheet.name}.")
    low = np.min([low for _, low, _ in extents], axis=0)
    high = np.max([high for _, _, high in extents], axis=0)
    bases = np.full(len(columns), indexing.base if base is None else base)
    notes = [f"Indices count from {bases[0]}."]
    if base is None and indexing.base == 1 and (zero := low == 0).any():
        # With a declared shape, one 0 shows that the whole file counts from 0, unless another index denies it.
        bases = np.where(high < indexing.shape, 0, 1) if indexing.shape else np.where(zero, 0, 1)
        bases[zero] = 0
        modes = ", ".join(map(str, np.flatnonzero(bases == 0)))
        which = (
            "all modes are" if not bases.any() else f"mode {modes} is" if sum(bases == 0) == 1 else f"modes {modes} are"
        )
        notes = [
            f"Indices in {indexing.format} count from 1, but {sheet.name} has the index 0, so {which} read as "
            f"counting from 0. {option('index_base', 0)} says that all do."
        ]
        warnings.warn(notes[0], DTuckerWarning, stacklevel=5)
    sizes = indexing.shape or [None] * len(columns)
    readers = [Positions(int(first), size) for first, size in zip(bases, sizes, strict=True)]
    return readers, indexing.shape or tuple(max(1, int(size)) for size in high - bases + 1), notes


def _extent(block: Block, columns: Sequence[str]) -> tuple[int, list[int], list[int]]:
    frame = block.load(columns)
    rows = np.flatnonzero(~blank_rows(frame))
    frame = frame if len(rows) == len(frame) else frame.iloc[rows]
    indices = [read_column(block, frame, rows, column, read_integers) for column in columns]
    limits = np.iinfo(np.int64)
    return (
        len(rows),
        [index.min(initial=limits.max) for index in indices],
        [index.max(initial=limits.min) for index in indices],
    )
