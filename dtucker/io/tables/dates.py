"""Dates in their common spellings, and the parts that a date splits into."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dtucker.errors import DTuckerError
from dtucker.io.options import ReadOptions, option
from dtucker.io.tables.cells import BadCellError, cell_text, distinct_text, is_typed

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_TIME = r"(?:[T ,]+(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[+-][\d:]+)?)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_SPELLINGS = [
    re.compile(rf"(?:[a-z]{{3,9}}, )?{date}{_TIME}", re.IGNORECASE)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)[-/.](?P<year>\d{4})",
        r"(?P<first>\d\d?)(?P<mark>/)(?P<second>\d\d?)/(?P<year>\d\d)",
        r"(?P<first>\d\d)(?P<mark>\.)(?P<second>\d\d)\.(?P<year>\d\d)",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- ]?{_MONTH},?[- ]?{_YEAR}",
        rf"{_MONTH} (?P<day>\d\d?)(?:st|nd|rd|th)?,? {_YEAR}",
        rf"{_MONTH}[- ](?P<year>\d{{4}})",
    )
]
_ORDER_REMEDY = f"Pass {option('dates', 'day-first')} or {option('dates', 'month-first')}."

# Counts since an epoch: the unit's length in microseconds, and how a note names it.
_COUNTS = {
    "s": (1e6, "Unix times in seconds"),
    "ms": (1e3, "Unix times in milliseconds"),
    "us": (1.0, "Unix times in microseconds"),
    "ns": (1e-3, "Unix times in nanoseconds"),
    "serial": (86400e6, "spreadsheet serial numbers"),
}
_DIGITS = {"%Y": "years", "%Y%m": "months written as YYYYMM", "%Y%m%d": "dates written as YYYYMMDD"}
_SERIAL_OF_1970 = 25569

_PARTS: dict[str, Callable[[pd.DatetimeIndex], Any]] = {
    "date": lambda times: times.normalize(),
    "day": lambda times: times.normalize(),
    "year": lambda times: times.year,
    "quarter": lambda times: times.quarter,
    "month": lambda times: times.month,
    "week": lambda times: times.normalize() - pd.to_timedelta(times.day_of_week, "D"),
    "weekofyear": lambda times: pd.Index(times.isocalendar().week),
    "dayofmonth": lambda times: times.day,
    "dayofyear": lambda times: times.day_of_year,
    "weekday": lambda times: times.day_of_week,
    "hour": lambda times: times.hour,
    "minute": lambda times: times.minute,
}
PART_NAMES = ", ".join(_PARTS) + ", or a slot of the day such as 10min"


def is_part(name: str) -> bool:
    return name in _PARTS or bool(re.fullmatch(r"[1-9]\d*(min|h)", name))


def date_part(times: Any, part: str) -> Any:
    """A part of each time. A slot of the day is labeled by the minutes from midnight to its start."""
    times = pd.DatetimeIndex(times)
    if part in _PARTS:
        return _PARTS[part](times).array
    width = pd.Timedelta(part)
    return ((times - times.normalize()) // width * (width // pd.Timedelta("1min"))).array


def _fields(text: str) -> dict[str, Any] | None:
    return next((match.groupdict() for spelling in _SPELLINGS if (match := spelling.fullmatch(text))), None)


def is_date(text: str) -> bool:
    return _fields(text.strip()) is not None


def holds_dates(cells: pd.Series) -> bool:
    """Whether a column holds times, or text of which nearly all spells dates."""
    if is_typed(cells) or isinstance(cells.dtype, pd.PeriodDtype):
        return cells.dtype.kind == "M" or isinstance(cells.dtype, pd.PeriodDtype)
    spellings = [text for text in distinct_text(cells)[1][:200].to_pylist() if text]
    return sum(map(is_date, spellings)) > 0.6 * len(spellings)


def counts_time(column: str, cells: pd.Series) -> bool:
    """Whether a column is named as a time and holds Unix times, serial numbers or YYYYMMDD of recent decades."""
    if not re.search("date|time", column, re.IGNORECASE) or cells.empty:
        return False
    counts = _as_counts(distinct_text(cells.iloc[:10_000])[1].to_pandas())
    spans = [(3e8, 4e9), (3e11, 4e12)] + [(25_000, 60_000), (1950e4, 2100e4)] * ("date" in column.lower())
    return any(low <= counts.min() and counts.max() < high for low, high in spans)


def _as_counts(spellings: pd.Series) -> np.ndarray:
    """Text as numbers, with NaN for what is none. A spreadsheet may have grouped the digits of a Unix time."""
    grouped = spellings.str.fullmatch(r"\d{1,3}(?:\D\d{3}){2,}").to_numpy(bool)
    spellings = spellings.mask(grouped, spellings[grouped].str.replace(r"\D", "", regex=True))
    return pd.to_numeric(spellings, errors="coerce").to_numpy(float)


@dataclass(frozen=True)
class Dates:
    """Reads a column as datetime64 in microseconds, in UTC where cells name a zone."""

    order: str | None = None  # of day and month
    count: str | None = None  # how numbers stand for dates

    def __call__(self, cells: pd.Series) -> np.ndarray:
        if isinstance(cells.dtype, pd.PeriodDtype):
            cells = cells.dt.to_timestamp()
        if cells.dtype.kind == "M":
            return _naive(cells)
        if self.count in _COUNTS:
            try:
                times = self._from_counts(cells.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan))
                if not np.isnat(times).any():
                    return times
            except (ValueError, TypeError):
                pass  # stray spaces, blanks or a bad cell
        codes, distinct = distinct_text(cells)
        spellings = distinct.to_pandas()
        if self.count in _COUNTS:
            times = self._from_counts(_as_counts(spellings))
        elif self.count:
            times = _naive(pd.to_datetime(spellings, format=self.count, errors="coerce"))
        else:
            times = self._from_text(spellings)
        if (bad := np.isnat(times) & (spellings != "").to_numpy(bool)).any():
            order = f" with the {self.order.replace('-', ' ')}" if self.order else ""
            raise BadCellError(bad[codes], f"is not a date{order}. Correct it.")
        return times[codes]

    def spell(self, times: pd.DatetimeIndex) -> list[str]:
        """Text that this reader takes for these times."""
        if self.count in _COUNTS:
            counts = times.as_unit("us").asi8 / _COUNTS[self.count][0] + _SERIAL_OF_1970 * (self.count == "serial")
            return [cell_text(float(count)) for count in counts]
        return list(times.strftime(self.count)) if self.count else [cell_text(time) for time in times]

    def _from_counts(self, counts: np.ndarray) -> np.ndarray:
        if self.count == "serial":
            microseconds = np.round((counts - _SERIAL_OF_1970) * 86400) * 1e6
        else:
            microseconds = np.round(counts * _COUNTS[str(self.count)][0])
        microseconds[np.abs(microseconds) > 2.5e17] = np.nan  # past the year 9892
        return microseconds.astype("datetime64[us]")

    def _from_text(self, spellings: pd.Series) -> np.ndarray:
        other = ~spellings.str.match(r"\d{4}-\d\d-\d\d(?:$|[T ]\d\d:[\d:.+Z-]+$)").to_numpy(bool)
        spellings = spellings.astype(object)
        spellings[other] = [self._iso(text) for text in spellings[other]]
        return _naive(pd.to_datetime(spellings, format="ISO8601", errors="coerce", utc=True))

    def _iso(self, text: str) -> str:
        fields = _fields(text)
        if fields is None:
            return text if text[:4].isdigit() else ""
        if "first" in fields:
            order = self.order or _order_shown(fields)
            if order is None:
                return ""
            keys = ("first", "second") if order == "day-first" else ("second", "first")
            fields["day"], fields["month"] = (fields[key] for key in keys)
        year, month = int(fields["year"]), fields["month"].lower()
        year += 0 if len(fields["year"]) == 4 else 1900 if year >= 69 else 2000  # the POSIX rule
        month = _MONTHS.index(month) + 1 if month in _MONTHS else int(month)
        date = f"{year:04}-{month:02}-{int(fields.get('day', 1)):02}"
        if fields["hour"] is None:
            return date
        hour = int(fields["hour"])
        if fields["half"]:
            hour = hour % 12 + (12 if fields["half"].upper() == "PM" else 0)
        return f"{date}T{hour:02}{fields['rest']}{(fields['zone'] or '').upper().replace('UTC', 'Z')}"


def _naive(times: pd.Series) -> np.ndarray:
    index = pd.DatetimeIndex(times)
    return (index.tz_convert(None) if index.tz else index).as_unit("us").to_numpy()


def _order_shown(fields: dict[str, Any]) -> str | None:
    if int(fields["second"]) > 12:
        return "month-first"
    return "day-first" if int(fields["first"]) > 12 or fields["mark"] == "." else None


def date_reader(column: str, parts: Iterable[pd.Series], options: ReadOptions) -> tuple[Dates, list[str]]:
    """Work out how a column writes its dates, looking past its first part only while that is unclear."""
    unclear = None
    for cells in parts:
        if cells.dtype.kind == "M" or isinstance(cells.dtype, pd.PeriodDtype):
            zoned = getattr(cells.dtype, "tz", None)
            return Dates(), [f"Times in {column} are converted to UTC."] if zoned else []
        spellings = [text for text in distinct_text(cells)[1].to_pylist() if text]
        numbers = pd.Series(_as_counts(pd.Series(spellings[:10_000], dtype=str)))
        if numbers.notna().mean() > 0.5:
            count = _count_shown(numbers.dropna().to_numpy(float))
            meaning = _DIGITS.get(count) or _COUNTS[count][1]
            return Dates(count=count), [f"Numbers in {column} are read as {meaning}."]
        first = next(filter(None, map(_fields, spellings[:200])), {})
        notes = [f"Times in {column} are converted to UTC."] if first.get("zone") else []
        if "first" not in first and not unclear:
            return Dates(options.dates), notes
        orders = (_order_shown(fields) for fields in map(_fields, spellings) if fields and "first" in fields)
        if order := options.dates or next(filter(None, orders), None):
            return Dates(order), [f"Dates in {column} have the {order.replace('-', ' ')}.", *notes]
        unclear = unclear or next(iter(spellings), None)
    raise DTuckerError(f"Dates like {unclear} in {column} could have the day or the month first. {_ORDER_REMEDY}")


def _count_shown(numbers: np.ndarray) -> str:
    low, high = numbers.min(), numbers.max()
    if (numbers == np.round(numbers)).all():
        for spelling, scale in zip(_DIGITS, (1, 100, 10_000), strict=True):
            if 1500 * scale <= low and high < 2200 * scale:
                digits = numbers.astype(np.int64).astype(str)
                if pd.to_datetime(digits, format=spelling, errors="coerce").notna().mean() > 0.9:
                    return spelling
    if low >= 10_000 and high < 80_000:  # 1927 to 2119, where Unix times would all lie in one day of 1970
        return "serial"
    size = np.median(np.abs(numbers))
    return "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"
