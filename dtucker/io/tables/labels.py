"""Columns of labels: text, numbers that a spreadsheet has formatted, or dates."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from dtucker.io.tables.cells import as_text, distinct_text, is_typed, read_labels
from dtucker.io.tables.numbers import SPACERS, matches
from dtucker.io.tables.parsing import Reader

_LOOKALIKES_JUDGED = 10_000


@dataclass(frozen=True)
class _Respelled:
    pattern: str
    replacement: str

    def __call__(self, cells: pd.Series) -> Any:
        text = pc.replace_substring_regex(as_text(cells), self.pattern, self.replacement)
        return read_labels(pd.Series(pd.arrays.ArrowExtensionArray(text)))


def label_reader(column: str, cells: pd.Series, decimal: str | None) -> tuple[Reader, list[str]]:
    """Labels are text, but 0,5 or 1 200 in a column of numbers is the label that others write as 0.5 or 1200."""
    if is_typed(cells):
        return read_labels, []
    spellings = distinct_text(cells)[1]
    spacer = f"[{SPACERS}{'.' if decimal == ',' else ','}]"
    if matches(spellings, spacer).any() and matches(spellings, rf"^(-?[0-9]{{1,3}}({spacer}[0-9]{{3}})*)?$").all():
        return _Respelled(spacer, ""), [f"Labels in {column} are read without their thousands separators."]
    if decimal == "," and matches(spellings, ",").any() and matches(spellings, r"^(-?[0-9]+(,[0-9]+)?)?$").all():
        return _Respelled(",", "."), [f"Labels in {column} have a decimal comma."]
    return read_labels, _lookalikes(column, pd.Series(spellings[:_LOOKALIKES_JUDGED].to_pylist(), dtype=object))


def _lookalikes(column: str, spellings: pd.Series) -> list[str]:
    """Point out labels that may be one label, typed in two ways."""
    seen: dict[str, str] = {}
    for label in getattr(read_labels(spellings), "categories", ()):
        plain = re.sub(r"\s+|\.0*$", "", unicodedata.normalize("NFKC", label).casefold())
        if seen.setdefault(plain, label) != label:
            return [f"{seen[plain]!r} and {label!r} in {column} look alike, but are kept as two labels."]
    return []
