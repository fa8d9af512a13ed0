"""Readers for the key columns that hold labels or indices, as opposed to dates."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from dtucker.engine import engine_for
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.io.options import option
from dtucker.io.tables.cells import Positions, as_text, distinct_text, is_typed, read_integers, read_labels
from dtucker.io.tables.numbers import SPACERS, matches
from dtucker.io.tables.parsing import Reader, read_block
from dtucker.io.tables.sheets import Block, Indexing, Sheet

_LOOKALIKES_JUDGED = 10_000


def _respelled(pattern: str, replacement: str, cells: pd.Series) -> Any:
    text = pc.replace_substring_regex(as_text(cells), pattern, replacement)
    return read_labels(pd.Series(pd.arrays.ArrowExtensionArray(text)))


def label_reader(column: str, cells: pd.Series, decimal: str | None) -> tuple[Reader, list[str]]:
    """Labels are text, but 0,5 or 1 200 in a column of numbers is the label that others write as 0.5 or 1200."""
    if is_typed(cells):
        return read_labels, []
    spellings = distinct_text(cells)[1]
    spacer = f"[{SPACERS}{'.' if decimal == ',' else ','}]"
    if matches(spellings, spacer).any() and matches(spellings, rf"^(-?[0-9]{{1,3}}({spacer}[0-9]{{3}})*)?$").all():
        return partial(_respelled, spacer, ""), [f"Labels in {column} are read without their thousands separators."]
    if decimal == "," and matches(spellings, ",").any() and matches(spellings, r"^(-?[0-9]+(,[0-9]+)?)?$").all():
        return partial(_respelled, ",", "."), [f"Labels in {column} have a decimal comma."]
    return read_labels, _lookalikes(column, pd.Series(spellings[:_LOOKALIKES_JUDGED].to_pylist(), dtype=object))


def _lookalikes(column: str, spellings: pd.Series) -> list[str]:
    """Point out labels that may be one label, typed in two ways."""
    seen: dict[str, str] = {}
    for label in getattr(read_labels(spellings), "categories", ()):
        plain = re.sub(r"\s+|\.0*$", "", unicodedata.normalize("NFKC", label).casefold())
        if seen.setdefault(plain, label) != label:
            return [f"{seen[plain]!r} and {label!r} in {column} look alike, but are kept as two labels."]
    return []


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
    """The number of rows, and the lowest and highest index in each column."""
    indices, limits = list(read_block(block, dict.fromkeys(columns, read_integers)).values()), np.iinfo(np.int64)
    low = [index.min(initial=limits.max) for index in indices]
    return len(indices[0]), low, [index.max(initial=limits.min) for index in indices]
