"""A sheet is a table as its source holds it: named columns of unread cells, in blocks."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from dtucker.errors import DTuckerError
from dtucker.io.tables.cells import FORMULA_MARK, as_text, cell_text, is_blank, is_typed

# The layout and the formats of columns are guessed from the first rows, up to whichever limit comes first.
SAMPLE_ROWS, SAMPLE_CELLS, SAMPLE_BLOCKS = 100_000, 2_000_000, 32
BLOCK_ROWS = 1_000_000


class Block(Protocol):
    """A picklable loader for some of a sheet's rows."""

    def load(self, columns: Sequence[str]) -> pd.DataFrame: ...

    def place(self, row: int) -> str:
        """Where the user finds a row of the loaded frame, such as "Line 7 of a.csv"."""


class Derivation(Protocol):
    """Makes a column from others. It is picklable."""

    @property
    def sources(self) -> tuple[str, ...]: ...

    def __call__(self, frame: pd.DataFrame) -> Any: ...


def with_derived(frame: pd.DataFrame, derived: Mapping[str, Derivation]) -> pd.DataFrame:
    """With those of the columns whose sources it has. One may build on an earlier one, or replace its source."""
    for name, derivation in derived.items():
        if all(source in frame for source in derivation.sources):
            frame = frame.assign(**{name: derivation(frame)})
    return frame


def source_columns(columns: Iterable[Any], derived: Mapping[str, Derivation]) -> list[str]:
    """The source's own columns behind these."""
    found = [column for column in columns if isinstance(column, str)]
    for name, derivation in reversed(list(derived.items())):
        found = [source for column in found for source in (derivation.sources if column == name else [column])]
    return list(dict.fromkeys(found))


@dataclass(frozen=True)
class Indexing:
    """The header of a coordinate format, whose first columns are indices."""

    format: str
    order: int
    base: int  # the format's first index
    shape: tuple[int, ...] | None = None
    count: int | None = None
    mirror: int = 0  # 1 or -1 if one triangle stands for a symmetric or skew-symmetric matrix


@dataclass(frozen=True)
class Sheet:
    name: str
    columns: tuple[str, ...]  # trimmed and distinct
    blocks: tuple[Block, ...]
    header: Mapping[str, Any] | None  # each column's own heading, or None if the source has no header
    notes: tuple[str, ...] = ()
    delimiter: str | None = None
    indexing: Indexing | None = None
    origin: Any = None  # the source, or where the table lies in it, so that a filled copy can have its form
    derived: Mapping[str, Derivation] = field(default_factory=dict)  # the columns that are not the source's own

    @property
    def sample(self) -> pd.DataFrame:
        """The first rows that are not blank."""
        return self._sampled[0]

    @property
    def sampled_whole(self) -> bool:
        return self._sampled[1]

    @cached_property
    def _sampled(self) -> tuple[pd.DataFrame, bool]:
        wanted, frames = max(1000, min(SAMPLE_ROWS, SAMPLE_CELLS // len(self.columns))), []
        for block in self.blocks:
            frame = block.load(self.columns).iloc[:wanted]
            if not (blank := blank_rows(frame)).all():
                frames.append(frame[~blank])
                wanted -= len(frame)
            if not wanted or len(frames) == SAMPLE_BLOCKS:
                return pd.concat(frames), False
        return pd.concat(frames) if frames else pd.DataFrame(columns=list(self.columns), dtype=str), True

    @cached_property
    def flagged(self) -> bool:
        """Whether letters after a number are Eurostat's flags. Elsewhere, the b of "3 b" may be a billion."""
        cells = (as_text(cells) for _, cells in self.sample.iloc[:2000, :100].items() if not is_typed(cells))
        return "\\" in self.columns[0] or any(
            pc.any(pc.match_substring_regex(text, r"^:( |$)")).as_py() for text in cells
        )

    def extended(self, derived: Mapping[str, Derivation]) -> "Sheet":
        """With columns that are made from the others."""
        if not derived:
            return self
        columns = tuple(dict.fromkeys([*self.columns, *derived]))
        blocks = tuple(_DerivedBlock(block, derived) for block in self.blocks)
        sheet = replace(self, columns=columns, blocks=blocks, derived={**self.derived, **derived})
        vars(sheet)["_sampled"] = with_derived(self.sample, derived), self.sampled_whole  # so it is not read again
        return sheet

    def sources(self, columns: Iterable[Any]) -> list[str]:
        return source_columns(columns, self.derived)

    def check_rows(self) -> None:
        if self.sample.empty:
            raise DTuckerError(f"There are no rows of data in {self.name}.")

    def column(self, name: Any) -> str:
        """The column of this name, in any case, or of this number, from 1."""
        if found := self.find(name):
            return found
        raise DTuckerError(f"There is no column {name!r} in {self.name}. Its columns are {listing(self.columns)}.")

    def find(self, name: Any) -> str | None:
        name = " ".join(str(name).split())
        numbered = name.isdecimal() and 1 <= int(name) <= len(self.columns)
        return match_column(name, self.columns) or (self.columns[int(name) - 1] if numbered else None)

    def headings(self, columns: Sequence[str]) -> pd.Series:
        """The labels that some columns stand for in a wide table. Without a header, those are their positions."""
        if self.header is None:
            return pd.Series(np.arange(len(columns)))
        texts = (cell_text(self.header.get(column, column)) or column for column in columns)
        return pd.Series([plain_heading(text) for text in texts], dtype=str)

    def parts(self, columns: Sequence[str]) -> Iterator[pd.Series]:
        """The cells of some columns: first the sample's, and on demand those of every block."""
        yield _stacked(self.sample, columns)
        for block in () if self.sampled_whole else self.blocks:
            yield _stacked(block.load(columns), columns)


@dataclass(frozen=True)
class _DerivedBlock:
    block: Block
    derived: Mapping[str, Derivation]

    def load(self, columns: Sequence[str]) -> pd.DataFrame:
        return with_derived(self.block.load(source_columns(columns, self.derived)), self.derived)[list(columns)]

    def place(self, row: int) -> str:
        return self.block.place(row)


def plain_heading(text: str) -> str:
    """The year of a heading such as the World Bank's "1960 [YR1960]", and any other as it is."""
    return re.sub(r"^\s*(\d{4}) \[YR\1\]\s*$", r"\1", text)


def blank_rows(frame: pd.DataFrame) -> np.ndarray:
    blank = np.ones(len(frame), bool)
    for _, cells in frame.items():  # each column is looked at only in the rows that are blank so far
        blank[blank] = is_blank(cells if blank.all() else cells[blank])
        if not blank.any():
            break
    return blank


def _stacked(frame: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    return pd.concat([frame[column] for column in columns], ignore_index=True)


def column_names(headings: Iterable[Any]) -> tuple[str, ...]:
    """Distinct names for the columns. One with no heading is named by its number."""
    names: dict[str, None] = {}
    for number, heading in enumerate(headings, 1):
        name = re.sub(FORMULA_MARK, r"\1", " ".join(cell_text(heading).split())) or f"column{number}"
        names[f"{name} (column{number})" if name in names else name] = None
    return tuple(names)


def simplified(name: str) -> str:
    """A column's name without the case, spaces and underscores that people vary."""
    return "".join(name.casefold().replace("_", " ").split())


def match_column(name: str, columns: Sequence[str]) -> str | None:
    if name in columns:
        return name
    alike = [column for column in columns if simplified(column) == simplified(name)]
    return alike[0] if len(alike) == 1 else None


def listing(names: Iterable[Any], limit: int = 20) -> str:
    names = list(names)
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(repr(name) for name in names[:limit]) + more


@dataclass(frozen=True)
class MappedBlock:
    """Another block's columns under other names, and columns with the same content in every row."""

    block: Block
    names: Mapping[str, str]  # the new name: the block's own
    constants: Mapping[str, Any] = field(default_factory=dict)

    def load(self, columns: Sequence[str]) -> pd.DataFrame:
        stored = [column for column in columns if column in self.names] or list(self.names)[:1]
        frame = self.block.load([self.names[column] for column in stored]).set_axis(stored, axis=1)
        return frame.assign(**self.constants)[list(columns)]

    def place(self, row: int) -> str:
        return self.block.place(row)


def joined(sheets: Sequence[Sheet], name: str) -> Sheet:
    """Several files as one sheet. Their columns may differ in order and case."""
    first = sheets[0]
    if len(sheets) == 1:
        return first
    blocks: list[Block] = []
    for sheet in sheets:
        names = {column: match_column(column, sheet.columns) or "" for column in first.columns}
        if not all(names.values()) or len(sheet.columns) != len(first.columns):
            raise DTuckerError(
                f"{sheet.name} has the columns {listing(sheet.columns)}, but {first.name} has "
                f"{listing(first.columns)}. Name one file, or a pattern that matches files of one kind."
            )
        blocks += [MappedBlock(block, names) for block in sheet.blocks]
    if first.indexing and first.indexing.count is not None:
        raise DTuckerError(f"Each file of {name} declares a whole tensor. Name one of them.")
    notes = dict.fromkeys(note for sheet in sheets for note in sheet.notes)
    return replace(first, name=name, blocks=tuple(blocks), notes=(f"Read {len(sheets)} files as one.", *notes))
