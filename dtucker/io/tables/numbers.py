"""Numbers as people write them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dtucker.errors import DTuckerError
from dtucker.io.options import ReadOptions, option
from dtucker.io.tables.cells import BadCellError, as_text, is_typed

MISSING = (
    *("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "missing", "\\n"),
    *(".", "..", "...", "…", "-", "--", "---", "–", "—", "?", ":", "***", "****", "*****"),
)

# Eurostat's letters for a value that is estimated, provisional, confidential and so on.
_FLAGS = r"(?P<flags> *[bcdefimnprsuvz]{1,4}(?: *@[A-Z])?| *@[A-Z]) *$"
_SPACED_FLAGS = re.compile("(?= )" + _FLAGS)

_UNITS = "$€£¥%"
SPACERS = " '’\u00a0\u2009\u202f"


def _pattern(decimal: str) -> str:
    spacer = f"[{SPACERS}{'.' if decimal == ',' else ','}]"
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}({spacer}[0-9]{{2,3}})*{spacer}[0-9]{{3}})"  # India groups by two
    return rf"^[+-]?({whole}([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][+-]?[0-9]+)?$"


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}
_ANY_NUMBER = re.compile("|".join(_PATTERNS.values()))


def is_number(cell: str) -> bool:
    return bool(_ANY_NUMBER.match(_SPACED_FLAGS.sub("", cell).strip().strip(_UNITS + " ").replace("−", "-")))


def share_numeric(text: pa.Array) -> float:
    """The share of cells that are numbers in any spelling; 1 if there are no cells."""
    bare = pc.utf8_trim(pc.replace_substring_regex(text, f"[{_UNITS}]", ""), SPACERS)
    return float(matches(bare, _ANY_NUMBER.pattern).mean()) if len(text) else 1.0


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING or _SPACED_FLAGS.sub("", cell).strip() == ":"


def marker_numbers(markers: Iterable[Any], decimal: str | None = None) -> list[float]:
    """Those of the user's markers of a missing value that are numbers."""
    numbers = pd.to_numeric([str(marker).replace(decimal or ".", ".") for marker in markers], errors="coerce")
    return [float(number) for number in numbers if not np.isnan(number)]


@dataclass(frozen=True)
class Numbers:
    """Reads a column as float64, with NaN where a value is missing."""

    decimal: str | None = None  # None while no cell has shown it
    markers: tuple = ()
    unit: str = ""  # a currency or percent sign that every number carries
    continental: bool = False  # semicolons hint at a locale in which 1.234 is over a thousand
    flagged: bool = False  # whether Eurostat's flags may follow a number

    def __call__(self, cells: pd.Series) -> np.ndarray:
        if cells.dtype.kind in "cmM":
            raise BadCellError([True], "is not a real number.")
        if is_typed(cells):
            values = cells.to_numpy(np.float64, na_value=np.nan)
        elif cells.dtype == object:
            typed = _is_number_object(cells)
            values = self._parse(as_text(cells.mask(typed, ""))).copy()
            values[typed] = cells[typed].astype(np.float64)
        else:
            values = self._parse(as_text(cells))
        if self.markers:
            markers = np.array(marker_numbers(self.markers, self.decimal))
            markers = markers.astype(np.float32) if cells.dtype == np.float32 else markers
            values = np.where(np.isin(values, markers), np.nan, values)
        if np.isinf(values).any():
            raise BadCellError(np.isinf(values), f"is infinite. Correct it, or pass {option('missing', 'inf')}.")
        return values

    def _parse(self, text: pa.Array) -> np.ndarray:
        if not self.unit and (self.decimal == "." or not (self.decimal or self.continental)):
            try:
                return _floats(pc.if_else(pc.equal(text, ""), None, text))
            except pa.ArrowInvalid:
                pass  # not a clean column
        text = self.tidied(text)
        decimal = self.decimal or decimal_shown(text)
        if decimal is None and (unclear := self.unclear(text)).any():
            raise BadCellError(unclear, f"can be read two ways. {_DECIMAL_REMEDY}")
        decimal = decimal or "."
        if (bad := ~matches(text, _PATTERNS[decimal] + "|^[+-]?(?i:inf|infinity)$", null=True)).any():
            remedy = f"Correct it, or if it marks a missing value pass it as {option('missing')}."
            mark = " with a decimal comma" if decimal == "," else ""
            raise BadCellError(bad, f"is not a number{mark}. {remedy}")
        text = pc.replace_substring_regex(text, f"[{SPACERS}{'.' if decimal == ',' else ','}]", "")
        return _floats(pc.replace_substring(text, ",", "."))

    def tidied(self, text: pa.Array) -> pa.Array:
        """Trimmed, with nulls for missing values, no unit, and a plain minus in front."""
        text = pc.utf8_trim_whitespace(
            pc.replace_substring_regex(text, "([0-9:])" + _FLAGS, r"\1") if self.flagged else text
        )
        markers = pa.array([*MISSING, *(str(marker).strip().lower() for marker in self.markers)])
        text = pc.if_else(pc.is_in(pc.utf8_lower(text), markers), None, text)
        if self.unit:
            text = pc.replace_substring_regex(text, f"[{SPACERS}]*[{self.unit}][{SPACERS}]*", "")
        if matches(text, "[−–(]|-$").any():
            text = pc.replace_substring_regex(text, r"^[−–](.+)$|^\((.+)\)$|^(.+)-$", r"-\1\2\3")
        return text

    def spell(self, text: pa.Array, like: pa.Array, replaced: pa.Array) -> pa.Array:
        """Plain numbers with the column's decimal mark, unit and trailing zeros, and the flags of what they replace."""
        mark = self.decimal or ("," if self.continental else ".")
        shown = pc.struct_field(pc.extract_regex(self.tidied(like).drop_null(), f"(?P<d>[{mark}][0-9]+|)$"), "d")
        if len(shown) and (decimals := pc.min(pc.utf8_length(shown)).as_py() - 1) > 0:
            padded = pc.replace_substring_regex(text, r"^(-?[0-9]+)\.?([0-9]*)$", r"\1.\2" + "0" * decimals)
            text = pc.replace_substring_regex(padded, rf"^(-?[0-9]+\.[0-9]{{{decimals}}}[0-9]*?)0*$", r"\1")
        text = pc.replace_substring(text, ".", mark)
        before, after = ("", self.unit) if self.unit in "%€" else (self.unit, "")
        flags = (
            pc.struct_field(pc.extract_regex(replaced, "[0-9:]" + _FLAGS), "flags").fill_null("")
            if self.flagged
            else ""
        )
        return pc.binary_join_element_wise(before, text, after, flags, "")

    def unclear(self, text: pa.Array) -> np.ndarray:
        """The cells, like 1,234, whose mark could stand before decimals or thousands."""
        return matches(text, r"^[+-]?[0-9]{1,3}[,.][0-9]{3}$" if self.continental else r"^[+-]?[0-9]+,[0-9]+$")


_DECIMAL_REMEDY = f"Name the decimal mark: {option('decimal', '.')} or {option('decimal', ',')}."


def decimal_shown(text: pa.Array) -> str | None:
    """The decimal mark of most cells that can be read in only one way."""
    point, comma = (matches(text, _PATTERNS[decimal]) for decimal in ".,")
    points, commas = np.sum(point & ~comma), np.sum(comma & ~point)
    return None if points == commas == 0 else "." if points >= commas else ","


def number_reader(
    column: str, parts: Iterable[pd.Series], options: ReadOptions, delimiter: str | None, flagged: bool = False
) -> tuple[Numbers, list[str]]:
    """Work out how a column writes its numbers, looking past its first part only while that is unclear."""
    markers, unit, unclear, notes = options.missing or (), "", None, []
    decimal, continental = options.decimal, delimiter == ";"
    for cells in parts:
        if is_typed(cells):
            break
        text = as_text(cells.mask(_is_number_object(cells), "") if cells.dtype == object else cells)
        filled = Numbers(markers=markers, flagged=flagged).tidied(text).drop_null()
        unit = _unit_shown(filled) or unit
        continental = continental or (delimiter == "\t" and _may_be_grouped(filled))
        reader = Numbers(None, markers, _UNITS, continental)
        text = reader.tidied(filled)
        decimal = decimal or decimal_shown(text)
        if (doubtful := reader.unclear(text)).any():
            unclear = unclear or text.filter(doubtful)[0].as_py()
        if decimal == "." and matches(text, ",").any():
            notes.append(f"Commas in {column} separate thousands.")
        if decimal or not unclear:
            break
    if unclear and not decimal:
        raise DTuckerError(f"Numbers like {unclear} in {column} can be read two ways. {_DECIMAL_REMEDY}")
    if decimal == ",":
        notes.append(f"Numbers in {column} have a decimal comma.")
    if unit:
        notes.append(f"Numbers in {column} are read without their sign {unit}.")
    return Numbers(decimal, markers, unit, continental, flagged), notes


def _unit_shown(filled: pa.Array) -> str:
    signs = sorted(set(filled[0].as_py()) & set(_UNITS)) if len(filled) else []
    return next((sign for sign in signs if matches(filled, f"[{sign}]").all()), "")


def with_own_unit(numbers: Numbers, cells: pd.Series) -> Numbers:
    """For one of several columns, of which some may be in dollars and others in percent."""
    if numbers.unit or is_typed(cells):
        return numbers
    return replace(numbers, unit=_unit_shown(numbers.tidied(as_text(cells)).drop_null()))


def _may_be_grouped(text: pa.Array) -> bool:
    """Whether there are numbers like 312 among many like 4.178, as when points separate thousands."""
    return bool(matches(text, r"^-?[0-9]{1,3}$").any() and matches(text, r"\.[0-9]{3}$").sum() >= 5)


def _is_number_object(cells: pd.Series) -> np.ndarray:
    return np.array([isinstance(cell, Number | np.bool_) and not isinstance(cell, complex) for cell in cells], bool)


def matches(text: pa.Array, pattern: str, null: bool = False) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(text, pattern).fill_null(null))


def _floats(text: pa.Array) -> np.ndarray:
    return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
