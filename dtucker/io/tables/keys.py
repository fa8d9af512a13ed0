"""Readers for the key columns that hold labels or indices, as opposed to dates."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from dtucker.engine import engine_for
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.io.options import option
from dtucker.io.tables.cells import Positions, as_text, distinct_text, is_typed, read_integers, read_labels
from dtucker.io.tables.numbers import SPACERS, matches
from dtucker.io.tables.parsing import Reader, read_block
from dtucker.io.tables.sheets import Block, Indexing, Sheet, blank_rows

_LOOKALIKES_JUDGED = 10_000

_POWERS = 10 ** np.arange(19)
# A stray index with this many digits is warned of, or refused: at rank 1, a mode of 10⁸ takes some 18 GB to fit.
_DOUBTFUL_DIGITS, _HOPELESS_DIGITS = 7, 9


class _Extent(NamedTuple):
    """A block's number of rows, and for each column the lowest and highest index and how many have 0, 1, … digits."""

    rows: int
    low: list[int]
    high: list[int]
    digits: list[np.ndarray]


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
    if made := [column for column in columns if column not in sheet.columns]:
        raise DTuckerError(
            f"{option('index_base')} is for columns of indices, and {made[0]!r} is none. Leave it out, or name those "
            f"columns in {option('modes')}."
        )
    indexing = sheet.indexing or Indexing("the table", len(columns), base or 0)
    tasks = [partial(_extent, block, columns) for block in sheet.blocks]
    extents = engine_for(client).run(tasks) if len(tasks) > 1 else [task() for task in tasks]
    count = sum(extent.rows for extent in extents)
    if indexing.count not in (None, count):
        raise DTuckerError(
            f"{sheet.name} declares {indexing.count:,} entries but holds {count:,}. "
            "It is cut short, or its header needs correcting."
        )
    if not count:
        raise DTuckerError(f"There are no entries in {sheet.name}.")
    low = np.min([extent.low for extent in extents], axis=0)
    high = np.max([extent.high for extent in extents], axis=0)
    if indexing.shape is None and len(sheet.columns) > len(columns):  # queries have no values, and set no shape
        for number, column in enumerate(columns):
            _check_length(sheet, columns, column, [extent.digits[number] for extent in extents])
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
    return readers, indexing.shape or tuple(max(1, int(last) + 1) for last in high - bases), notes


def _extent(block: Block, columns: Sequence[str]) -> _Extent:
    indices, limits = list(read_block(block, dict.fromkeys(columns, read_integers)).values()), np.iinfo(np.int64)
    return _Extent(
        len(indices[0]),
        [index.min(initial=limits.max) for index in indices],
        [index.max(initial=limits.min) for index in indices],
        [np.bincount(_POWERS.searchsorted(index, "right"), minlength=len(_POWERS) + 1) for index in indices],
    )


def _check_length(sheet: Sheet, columns: Sequence[str], column: str, digits: Sequence[np.ndarray]) -> None:
    """Point at an index that makes its mode far longer than the entries can fill."""
    counts = np.sum(digits, axis=0)
    used, total = np.flatnonzero(counts), int(counts.sum())
    if (most := int(used[-1])) < _DOUBTFUL_DIGITS or 10 ** (most - 1) < 10 * total:
        return
    # Strays are few, and have at least two digits more than all the rest.
    jumps = used[1:][np.diff(used) > 1]
    stray = len(jumps) > 0 and counts[jumps[-1] :].sum() <= max(1, total // 10)
    if not stray and most < _HOPELESS_DIGITS:
        return
    block = next(block for block, own in zip(sheet.blocks, digits, strict=True) if own[most])
    frame = block.load(columns)
    rows = np.flatnonzero(~blank_rows(frame))
    indices = read_integers(frame[column].iloc[rows])
    if sheet.indexing is None:
        remedy = f"leave out {option('index_base')}"
    else:
        names = ",".join(str(number + 1) for number in range(len(columns)))
        remedy = f"pass {option('header', 0)}, {option('modes', names)} and {option('value', len(columns) + 1)}"
    message = (
        f"{block.place(rows[indices.argmax()])} has the index {indices.max()} in the column {column!r}"
        f"{', far beyond the others' * bool(stray)}, and a model needs room for every index up to it. Correct or "
        f"remove it. If the numbers are names rather than positions, {remedy} to read them as labels."
    )
    if stray and most >= _HOPELESS_DIGITS:
        raise DTuckerError(message)
    warnings.warn(message, DTuckerWarning, stacklevel=6)
