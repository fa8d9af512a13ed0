"""What every column reader shares: cells as text, labels, and the error for a bad cell."""

import datetime
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dtucker.io.options import option

# Text that loses nothing as a number: no leading zeros, and no more whole digits than a float holds.
PLAIN_NUMBER = r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][+-][0-9]{1,2})?"

# The apostrophe that keeps a label from being a spreadsheet's formula is not part of the label.
FORMULA_MARK = "^'([=+@-])"


class BadCellError(Exception):
    """A cell that cannot be read. The caller, which knows the file and line, turns this into a DTuckerError."""

    def __init__(self, bad: Any, problem: str) -> None:
        self.row = int(np.argmax(np.asarray(bad)))
        self.problem = problem


def read_leniently(reader: Callable[[pd.Series], Any], cells: pd.Series) -> Any:
    """With bad cells read as blanks. If there are more than a few kinds of them, all cells are."""
    for _ in range(50):
        try:
            return reader(cells)
        except BadCellError as error:
            cells = cells.mask(np.asarray(pc.equal(text := as_text(cells), text[error.row])))
    return reader(pd.Series("", cells.index))


def is_typed(cells: pd.Series) -> bool:
    """Whether a column already holds numbers, truth values or times rather than text or mixed objects."""
    dtype = cells.dtype
    return (dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype).kind in "biufcmM"


def cell_text(cell: Any) -> str:
    """A cell of any type as a clean CSV file would hold it."""
    if isinstance(cell, str):
        return cell
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def as_text(cells: pd.Series) -> pa.Array:
    """A column as Arrow text with no nulls."""
    if not is_typed(cells):
        try:
            text = pa.chunked_array(pa.array(cells, from_pandas=True)).combine_chunks()
            if pa.types.is_string(text.type) or pa.types.is_large_string(text.type):
                return text.fill_null("")
        except (pa.ArrowException, TypeError):
            pass  # mixed objects
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return pa.array([cell_text(cell) for cell in distinct], pa.string()).take(codes)


def trimmed_text(cells: pd.Series) -> pa.Array:
    return pc.utf8_trim_whitespace(as_text(cells))


def distinct_text(cells: pd.Series) -> tuple[np.ndarray, pa.Array]:
    """Dictionary-encode a column: a code for each cell, and the distinct texts, trimmed."""
    encoded = as_text(cells).dictionary_encode()
    return encoded.indices.to_numpy(), pc.utf8_trim_whitespace(encoded.dictionary)


def is_blank(cells: pd.Series) -> np.ndarray:
    if is_typed(cells):
        return cells.isna().to_numpy()
    return np.asarray(pc.equal(trimmed_text(cells), ""))


def read_labels(cells: pd.Series) -> Any:
    """Trimmed text as a categorical, with blank cells as gaps. Typed and ordered columns stay as they are."""
    if is_typed(cells) or getattr(cells.dtype, "ordered", False):
        return cells.array
    codes, spellings = distinct_text(cells)
    if not pc.all(pc.string_is_ascii(spellings), min_count=0).as_py():
        # macOS stores an accent as a character of its own, and web pages have no-break spaces.
        spellings = pa.array([unicodedata.normalize("NFC", label) for label in spellings.to_pylist()])
        spellings = pc.replace_substring(spellings, "\u00a0", " ")
    if pc.any(pc.starts_with(spellings, "'")).as_py():
        spellings = pc.replace_substring_regex(spellings, FORMULA_MARK, r"\1")
    merged = pc.if_else(pc.equal(spellings, ""), None, spellings).dictionary_encode()
    codes = merged.indices.fill_null(-1).to_numpy()[codes]
    return pd.Categorical.from_codes(codes, pd.Index(merged.dictionary.to_pandas()), validate=False)


@dataclass(frozen=True)
class Positions:
    """Reads indices that count from `base` as positions from 0, or as the `labels` that a model has there."""

    base: int
    size: int | None = None
    labels: pd.Index | None = None

    def __call__(self, cells: pd.Series) -> Any:
        positions = self.positions(cells)
        if self.labels is None:
            return positions
        return pd.Categorical.from_codes(np.where(positions < len(self.labels), positions, -1), self.labels)

    def positions(self, cells: pd.Series) -> np.ndarray:
        indices = read_integers(cells)
        if (low := indices < self.base).any():
            remedy = f" For indices from 0, pass {option('index_base', 0)}." if indices.min() == 0 else ""
            raise BadCellError(low, f"is below the first index, {self.base}.{remedy}")
        if self.size is not None and (high := indices >= self.base + self.size).any():
            raise BadCellError(high, f"is past the last index, {self.base + self.size - 1}.")
        return indices - self.base


def read_integers(cells: pd.Series) -> np.ndarray:
    if cells.dtype.kind in "iu" and not cells.hasnans:
        return cells.to_numpy(np.int64)
    text = as_text(cells)
    try:
        return text.cast(pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        numbers = pd.to_numeric(np.asarray(text), errors="coerce").astype(float)
    if (bad := ~(np.abs(numbers) < 2**53) | (numbers != np.round(numbers))).any():
        raise BadCellError(bad, "is not an index: a whole number was expected.")
    return numbers.astype(np.int64)
