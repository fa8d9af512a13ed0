"""A date that is split over columns: year, month and day, or a date and a time of day."""

import calendar
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtucker.io.options import ReadOptions
from dtucker.io.tables.cells import distinct_text, is_typed, read_leniently
from dtucker.io.tables.dates import MONTHS, Dates, counts_time, date_reader, holds_dates
from dtucker.io.tables.names import words
from dtucker.io.tables.sheets import Sheet

# A pattern for each part's name, and its least and greatest value. MM is the month before it is the minute.
_PARTS = {
    "year": (r"year|yr|yy|yyyy|jahr|año|ano|année|annee", 1000, 2999),
    "month": (r"month|mon|mo|mm|mnth|monat|mes|mois", 1, 12),
    "day": (r"day|dy|dd|day of month|mday|tag|d[ií]a|jour", 1, 31),
    "dayofyear": (r"day|doy|yday|day of year|dayofyear|julian day", 1, 366),
    "hour": (r"hour|hr|hh|stunde|hora|heure", 0, 24),
    "minute": (r"minute|min|mn|mm|mi", 0, 59),
    "second": (r"second|sec|ss", 0, 60),
}
_SECONDS = {"dayofyear": 86400, "day": 86400, "hour": 3600, "minute": 60, "second": 1, "clock": 1}
_CLOCK = r"^(\d\d?)(?::(\d\d)(?::(\d\d(?:\.\d+)?))?|\.(\d\d)\.(\d\d)) ?([AaPp][Mm])?$"
_VALID = 0.95


@dataclass(frozen=True)
class SplitDate:
    """Gives NaT where the cells make no date."""

    parts: Mapping[str, str]  # the column of each
    dates: Dates | None = None  # reads the part "date"

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(self.parts.values())

    def __call__(self, frame: pd.DataFrame) -> Any:
        numbers = {part: _numbers(part, frame[column]) for part, column in self.parts.items() if part != "date"}
        if self.dates is not None:
            start = read_leniently(self.dates, frame[self.parts["date"]])
        else:
            months = (numbers["year"] - 1970) * 12 + numbers.get("month", 1) - 1
            start = months.astype("datetime64[M]")
            if "day" in numbers:
                end = start + np.timedelta64(1, "M")
                lengths = (end.astype("datetime64[D]") - start.astype("datetime64[D]")).astype(float)
                numbers["day"] = np.where(numbers["day"] <= lengths, numbers["day"], np.nan)
        seconds = sum(
            ((numbers[part] - ("day" in part)) * _SECONDS[part] for part in numbers if part in _SECONDS),
            np.zeros(len(frame)),
        )
        return start.astype("datetime64[us]") + np.round(seconds * 1e6).astype("timedelta64[us]")

    def spell(self, times: pd.DatetimeIndex, like: pd.DataFrame) -> dict[str, Any]:
        """The cells for these times, written as in the rows `like`."""
        cells: dict[str, Any] = {}
        for part, column in self.parts.items():
            example = str(like[column].iloc[0]).strip()
            if self.dates is not None and part == "date":
                cells[column] = self.dates.spell(times.normalize(), like[column])
            elif part == "clock" and like[column].dtype.kind == "m":
                cells[column] = times - times.normalize()
            elif part == "clock":
                mark = ":" if ":" in example else "."
                cells[column] = times.strftime(mark.join(["%H", "%M", "%S"][: example.count(mark) + 1]))
            elif part == "month" and example[:1].isalpha():
                names = calendar.month_abbr if len(example) == 3 else calendar.month_name
                cells[column] = [names[month] for month in times.month]
            else:
                cells[column] = getattr(times, {"dayofyear": "day_of_year"}.get(part, part))
        return cells


def _numbers(part: str, cells: pd.Series) -> np.ndarray:
    """With NaN for what the part cannot be. A time of day is in seconds."""
    if cells.dtype.kind == "m":
        return (
            cells.dt.total_seconds().to_numpy(float, na_value=np.nan)
            if part == "clock"
            else np.full(len(cells), np.nan)
        )
    codes, distinct = distinct_text(cells)
    text = distinct.to_pandas().astype(object)
    if part == "clock":
        fields = text.str.extract(_CLOCK)
        hour, *rest = (fields[number].astype(float).to_numpy() for number in range(5))
        half = fields[5].fillna("").str.upper().to_numpy()
        hour = np.where(half == "", hour, hour % 12 + 12 * (half == "PM"))
        seconds = hour * 3600 + np.nansum(np.array(rest) * [[60], [1], [60], [1]], axis=0)
        return np.where(seconds <= 86400, seconds, np.nan)[codes]
    if part == "month":
        text = text.map(lambda cell: MONTHS.index(cell[:3].lower()) + 1 if cell[:3].lower() in MONTHS else cell)
    numbers, (_, low, high) = pd.to_numeric(text, errors="coerce").to_numpy(float), _PARTS[part]
    return np.where((numbers >= low) & (numbers <= high) & (numbers == np.round(numbers)), numbers, np.nan)[codes]


def split_date(sheet: Sheet, columns: Sequence[str], options: ReadOptions) -> SplitDate | None:
    """The date that some of these columns make between them, if any."""
    sample, parts = sheet.sample.iloc[:: len(sheet.sample) // 2000 + 1], dict[str, str]()

    def take(part: str, pattern: str) -> bool:
        for column in columns:
            named = column not in parts.values() and re.fullmatch(pattern, words(column))
            if named and np.isfinite(_numbers(part, sample[column])).sum() >= _VALID * len(sample):
                parts[part] = column
                return True
        return False

    def take_named(*names: str) -> bool:
        return all(take(part, _PARTS[part][0]) for part in names)

    if take_named("year") and (take_named("month", "day") or ("month" not in parts and take_named("dayofyear"))):
        daily = True
    else:
        monthly, parts = dict(parts), {}
        daily = bool(column := next((each for each in columns if _holds_days(each, sample[each])), None))
        if column:
            parts["date"] = column
    if daily and not take("clock", r".*\b(time|hour|uhrzeit|zeit|hora|heure)\b.*|column \d+"):
        take_named("hour", "minute", "second")
    if len(parts) < 2:
        return SplitDate(monthly) if len(monthly) == 2 else None
    if "date" not in parts:
        return SplitDate(parts)
    return SplitDate(parts, date_reader(parts["date"], sheet.parts([parts["date"]]), options)[0])


def _holds_days(column: str, cells: pd.Series) -> bool:
    """Whether the cells are dates without a time of day."""
    if cells.dtype.kind == "M":
        return getattr(cells.dtype, "tz", None) is None and bool(
            (cells.dropna().dt.normalize() == cells.dropna()).all()
        )
    text = distinct_text(cells)[1].to_pandas()
    if counts_time(column, cells):
        return bool(text.str.len().max() <= 8 and not text.str.contains(".", regex=False).any())
    return not is_typed(cells) and holds_dates(cells) and not text.str.contains(r":(?!00\b)|[1-9]:|[1-9]0:").any()
