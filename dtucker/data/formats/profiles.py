"""What a sample of each column looks like, for guessing its role."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from dtucker.data.formats.cells import distinct_text, is_typed
from dtucker.data.formats.dates import holds_dates
from dtucker.data.formats.numbers import Numbers, has_fractions, marker_numbers, share_numeric
from dtucker.data.formats.options import ReadOptions
from dtucker.data.formats.sheets import Sheet

_LABEL_NAME = re.compile(r"(.*[ _.])?(?i:id|code|year|time|timestamp|date)|.*[a-z]I[dD]")


@dataclass(frozen=True)
class Profile:
    name: str
    codes: np.ndarray  # equal where the cells are
    distinct: int
    blank: float  # the share of blank cells
    numeric: bool  # numbers, or nothing but gaps
    fractional: bool
    gaps: float  # the share of cells that would be missing as values
    dates: bool

    @property
    def unique(self) -> bool:
        return self.distinct == len(self.codes)

    @property
    def named_as_label(self) -> bool:
        return bool(_LABEL_NAME.fullmatch(self.name))

    def pairs_with(self, other: "Profile") -> bool:
        """Whether two columns say the same, as a code and a name do."""
        repeated = 3 <= self.distinct == other.distinct <= len(self.codes) / 2
        return repeated and self.numeric != other.numeric and combinations([self, other]) == self.distinct


def combinations(profiles: list[Profile]) -> int:
    """How many distinct rows these columns make."""
    return int((~pd.DataFrame({each.name: each.codes for each in profiles}).duplicated()).sum())


def profiles_of(sheet: Sheet, options: ReadOptions) -> dict[str, Profile]:
    return {name: _profile(name, sheet.sample[name], options.missing or ()) for name in sheet.columns}


def _profile(name: str, cells: pd.Series, markers: tuple) -> Profile:
    if is_typed(cells):
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        blank = float(cells.isna().mean())
        numeric = np.asarray(cells.dropna()).dtype.kind not in "mM" and cells.dtype.kind != "M"
        values = np.real(cells.dropna().to_numpy()).astype(float) if numeric else np.empty(0)
        gaps = blank + np.isin(values, marker_numbers(markers)).sum() / len(cells)
        fractional = bool((values != np.round(values)).any())
        return Profile(name, codes, len(distinct), blank, numeric, fractional, gaps, holds_dates(cells))
    codes, spellings = distinct_text(cells)
    merged = spellings.dictionary_encode()
    codes, spellings = merged.indices.to_numpy()[codes], merged.dictionary
    present = Numbers(markers=markers).tidied(spellings)
    blank = float(np.asarray(pc.equal(spellings, ""))[codes].mean())
    gaps = float(np.asarray(present.is_null())[codes].mean())
    present = present.take(codes[:: len(codes) // 5000 + 1]).drop_null()
    dates = holds_dates(cells)
    numeric = not dates and share_numeric(present) > 0.6
    fractional = numeric and has_fractions(present)
    return Profile(name, codes, len(spellings), blank, numeric, fractional, gaps, dates)
