"""What a sample of each column looks like, for guessing its role."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from dtucker.errors import DTuckerError
from dtucker.io.options import ReadOptions
from dtucker.io.tables.cells import distinct_text, is_typed, read_leniently
from dtucker.io.tables.dates import counts_time, date_reader, holds_dates
from dtucker.io.tables.names import Hint, hints_of
from dtucker.io.tables.numbers import Numbers, marker_numbers, matches, number_reader, share_numeric
from dtucker.io.tables.sheets import Sheet

_SPELLINGS_JUDGED = 5000
_LABELS = {Hint.CALENDAR, Hint.IDENTIFIER, Hint.ENTITY}


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    sheet: Sheet
    options: ReadOptions
    codes: np.ndarray  # equal cells have equal codes
    distinct: int
    dates: bool
    blank: float  # the share of blank cells
    gaps: float  # the share of cells that would be missing as values
    numeric: bool  # numbers, or nothing but gaps
    floating: bool  # written as 3.0, or stored as floats
    fractional: bool

    @property
    def rows(self) -> int:
        return len(self.codes)

    @property
    def unique(self) -> bool:
        return self.distinct == self.rows

    @property
    def text(self) -> bool:
        return not (self.numeric or self.dates)

    @cached_property
    def position(self) -> int:
        """A derived column stands where its first source does."""
        return min(map(self.sheet.columns.index, self.sheet.sources([self.name])))

    @cached_property
    def hints(self) -> frozenset[Hint]:
        # The share of a postcode's residents is no postcode.
        return hints_of(self.name) - ({Hint.IDENTIFIER, Hint.ENTITY} if self.fractional else set())

    @property
    def named_as_label(self) -> bool:
        return bool(self.hints & _LABELS)

    @property
    def timed(self) -> bool:
        return self.dates or Hint.CALENDAR in self.hints

    @cached_property
    def numbers(self) -> np.ndarray:
        """With NaN for what is no number. If the spelling is unclear, reading the column will say so."""
        cells = self.sheet.sample[self.name]
        try:
            reader = number_reader(self.name, [cells], self.options, self.sheet.delimiter, self.sheet.flagged)[0]
        except DTuckerError:
            return np.full(self.rows, np.nan)
        return read_leniently(reader, cells)

    @cached_property
    def numbers_rows(self) -> bool:
        """Whether it counts the rows, perhaps those of a larger table."""
        if not (self.numeric and self.unique) or self.fractional or self.gaps or self.timed:
            return False
        counting = self.rows > 2 and self.numbers[0] in (0, 1) and bool((np.diff(self.numbers) == 1).all())
        expected = (self.position == 0 and self.sheet.header is not None) or Hint.STEP in self.hints
        return Hint.ROW_NUMBER in self.hints or (counting and expected)

    @property
    def rising(self) -> bool:
        return self.numeric and bool((np.diff(self.numbers) >= 0).all())

    @cached_property
    def evenly_spaced(self) -> bool:
        """Whether most of its distinct numbers or dates lie a step apart. Months count as equal steps."""
        first = np.sort(np.unique(self.codes, return_index=True)[1])[:_SPELLINGS_JUDGED]
        if self.dates:
            cells = self.sheet.sample[self.name].iloc[first]
            try:
                times = read_leniently(date_reader(self.name, [cells], self.options)[0], cells)
            except DTuckerError:
                return True  # reading the column will say what is wrong
            places = times[~np.isnat(times)].astype(np.int64).astype(float)
        else:
            places = self.numbers[first] if self.numeric else np.empty(0)
        steps = np.diff(np.unique(places[np.isfinite(places)]))
        return len(steps) > 1 and np.isclose(steps, np.median(steps), rtol=0.11, atol=0).mean() > 0.6

    def determined_by(self, other: "Profile") -> bool:
        """A functional dependency: whether the other column determines this one, as a country does its continent."""
        plausible = 1 < self.distinct <= other.distinct <= self.rows / 2
        return plausible and combinations([self, other]) == other.distinct


def row_codes(profiles: Sequence[Profile]) -> np.ndarray:
    """Equal for the rows that agree in all of these columns, and below their count."""
    codes = profiles[0].codes.astype(np.int64)
    for each in profiles[1:]:
        codes = pd.factorize(codes * each.distinct + each.codes)[0]
    return codes


def combinations(profiles: Sequence[Profile]) -> int:
    return int(row_codes(profiles).max()) + 1 if profiles else 1


def profiles_of(sheet: Sheet, options: ReadOptions, columns: Sequence[str] | None = None) -> list[Profile]:
    return [
        (_typed_profile if is_typed(sheet.sample[name]) else _text_profile)(name, sheet, options)
        for name in (sheet.columns if columns is None else columns)
    ]


def _typed_profile(name: str, sheet: Sheet, options: ReadOptions) -> Profile:
    cells = sheet.sample[name]
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    blank, present = float(cells.isna().mean()), np.asarray(cells.dropna())
    dates = holds_dates(cells) or counts_time(name, cells)
    numeric = present.dtype.kind not in "mM" and not dates
    values = np.real(present).astype(float) if numeric else np.empty(0)
    gaps = blank + np.isin(values, marker_numbers(options.missing or ())).sum() / len(cells)
    floating, fractional = cells.dtype.kind == "f", bool((values != np.round(values)).any())
    return Profile(name, sheet, options, codes, len(distinct), dates, blank, gaps, numeric, floating, fractional)


def _text_profile(name: str, sheet: Sheet, options: ReadOptions) -> Profile:
    cells = sheet.sample[name]
    codes, spellings = distinct_text(cells)
    merged = spellings.dictionary_encode()
    codes, spellings = merged.indices.to_numpy()[codes], merged.dictionary
    present = Numbers(markers=options.missing or (), flagged=sheet.flagged).tidied(spellings)
    blank, gaps = (float(np.asarray(flags)[codes].mean()) for flags in (pc.equal(spellings, ""), present.is_null()))
    known = codes[np.asarray(present.is_valid())[codes]]
    present = present.take(known[:: len(known) // _SPELLINGS_JUDGED + 1])
    dates = holds_dates(cells) or counts_time(name, cells)
    numeric = not dates and share_numeric(present) > 0.6 and not matches(present, "^0[0-9]+$").any()
    floating, fractional = (numeric and bool(matches(present, mark).any()) for mark in ("[.,]", "[.,]0*[1-9]|[eE]-"))
    return Profile(name, sheet, options, codes, len(spellings), dates, blank, gaps, numeric, floating, fractional)
