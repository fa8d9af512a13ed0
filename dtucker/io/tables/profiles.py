"""What a sample of each column looks like, for guessing its role."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from dtucker.io.options import ReadOptions
from dtucker.io.tables.cells import distinct_text, is_typed
from dtucker.io.tables.dates import holds_dates
from dtucker.io.tables.numbers import Numbers, marker_numbers, matches, share_numeric
from dtucker.io.tables.sheets import Sheet

_LABEL_NAME = re.compile(r"(.*[ _.])?(?i:id|code|year|time|timestamp|date)|.*[a-z]I[dD]")
_SPELLINGS_JUDGED = 5000


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    codes: np.ndarray  # equal cells have equal codes
    distinct: int
    dates: bool
    blank: float  # the share of blank cells
    gaps: float  # the share of cells that would be missing as values
    numeric: bool  # numbers, or nothing but gaps
    floating: bool  # written as 3.0, or stored as floats
    fractional: bool

    @property
    def unique(self) -> bool:
        return self.distinct == len(self.codes)

    @property
    def text(self) -> bool:
        return not (self.numeric or self.dates)

    @property
    def named_as_label(self) -> bool:
        return bool(_LABEL_NAME.fullmatch(self.name))

    def determined_by(self, other: "Profile") -> bool:
        """A functional dependency: whether the other column determines this one, as a country does its continent."""
        plausible = 1 < self.distinct <= other.distinct <= len(self.codes) / 3
        return plausible and _combinations([self, other]) == other.distinct


def form_key(profiles: Sequence[Profile]) -> bool:
    """Whether no two rows agree in all of these columns."""
    return bool(profiles) and _combinations(profiles) == len(profiles[0].codes)


def _combinations(profiles: Sequence[Profile]) -> int:
    return int((~pd.DataFrame({each.name: each.codes for each in profiles}).duplicated()).sum())


def measures_among(profiles: Sequence[Profile]) -> list[Profile]:
    """The columns of measurements, as opposed to labels that happen to be numbers."""
    candidates = [
        each
        for each in profiles
        if each.numeric and (each.fractional or each.gaps) and each.gaps < 1 and not each.named_as_label
    ]
    labels = [each for each in profiles if each not in candidates and each.gaps < 1]
    if not labels or form_key(labels):
        return candidates
    return [
        each
        for each in candidates
        if each.blank > 0.05 or (each.fractional and (each.gaps or each.distinct > len(each.codes) / 2))
    ]


def profiles_of(sheet: Sheet, options: ReadOptions) -> list[Profile]:
    profile = {True: _typed_profile, False: _text_profile}
    return [profile[is_typed(cells)](str(name), cells, options.missing or ()) for name, cells in sheet.sample.items()]


def _typed_profile(name: str, cells: pd.Series, markers: tuple) -> Profile:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    blank, present = float(cells.isna().mean()), np.asarray(cells.dropna())
    numeric = present.dtype.kind not in "mM" and cells.dtype.kind != "M"
    values = np.real(present).astype(float) if numeric else np.empty(0)
    gaps = blank + np.isin(values, marker_numbers(markers)).sum() / len(cells)
    floating, fractional = cells.dtype.kind == "f", bool((values != np.round(values)).any())
    return Profile(name, codes, len(distinct), holds_dates(cells), blank, gaps, numeric, floating, fractional)


def _text_profile(name: str, cells: pd.Series, markers: tuple) -> Profile:
    codes, spellings = distinct_text(cells)
    merged = spellings.dictionary_encode()
    codes, spellings = merged.indices.to_numpy()[codes], merged.dictionary
    present = Numbers(markers=markers).tidied(spellings)
    blank, gaps = (float(np.asarray(flags)[codes].mean()) for flags in (pc.equal(spellings, ""), present.is_null()))
    present = present.take(codes[:: len(codes) // _SPELLINGS_JUDGED + 1]).drop_null()
    dates = holds_dates(cells)
    numeric = not dates and share_numeric(present) > 0.6 and not matches(present, "^0[0-9]+$").any()
    floating, fractional = (numeric and bool(matches(present, mark).any()) for mark in ("[.,]", "[.,]0*[1-9]|[eE]-"))
    return Profile(name, codes, len(spellings), dates, blank, gaps, numeric, floating, fractional)
