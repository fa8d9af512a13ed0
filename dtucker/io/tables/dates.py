"""Dates in their common spellings."""

import datetime
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from dtucker.data.clocks import LOCAL, OFFSETS, on_clock, zone_name
from dtucker.errors import DTuckerError
from dtucker.io.options import ReadOptions, option
from dtucker.io.tables.cells import BadCellError, cell_text, distinct_text, is_typed
from dtucker.io.tables.names import words

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(MONTHS)})[a-z]*\.?"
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
_ZONE = r"(:\d\d(?:\.\d+)?) ?(Z|[+-][\d:]+)$"
_HALF = r"( ?)[AaPp][Mm]$"
_ORDER_REMEDY = f"Pass {option('dates', 'day-first')} or {option('dates', 'month-first')}."

# Counts since an epoch: the unit's length in microseconds, and how a note names it.
_COUNTS = {
    "s": (1e6, "Unix times in seconds"),
    "ms": (1e3, "Unix times in milliseconds"),
    "us": (1.0, "Unix times in microseconds"),
    "ns": (1e-3, "Unix times in nanoseconds"),
    "serial": (86400e6, "spreadsheet serial numbers"),
}
_DIGITS = {
    "%Y": "years",
    "%Y%m": "months written as YYYYMM",
    "%Y%m%d": "dates written as YYYYMMDD",
    "%Y%m%d%H": "times written as YYYYMMDDhh",
    "%Y%m%d%H%M": "times written as YYYYMMDDhhmm",
    "%Y%m%d%H%M%S": "times written as YYYYMMDDhhmmss",
}
_SERIAL_OF_1970 = 25569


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
    """Whether numbers are times: YYYYMMDD, or in a column named as a time, Unix times or serial numbers."""
    first = "".join(map(cell_text, cells.iloc[:1])).strip()
    name = words(column)
    named = re.search(r"(date|(?<!life)time|stamp|datum)\b|^(date|time)|^(ts|dt|epoch|unix)$", name)
    if not re.match(r"\d.{4}" if named else r"(1[5-9]|2[01])\d\d[01]\d[0-3]\d(\d\d){0,3}$", first):
        return False
    counts = _as_counts(distinct_text(cells.iloc[:10_000])[1].to_pandas())
    if np.isnan(counts).mean() > 0.2:
        return False
    counts = counts[~np.isnan(counts)]
    if counts.min() > 1e7 and _digits_shown(counts) and (named or len(counts) > 3):
        return True
    spans = [(3e8, 4e9), (3e11, 4e12)] + [(25_000, 60_000)] * ("date" in name)
    return bool(named) and any(low <= counts.min() and counts.max() < high for low, high in spans)


def _as_counts(spellings: pd.Series) -> np.ndarray:
    """Text as numbers, with NaN for what is none. A spreadsheet may have grouped the digits of a Unix time."""
    grouped = spellings.str.fullmatch(r"\d{1,3}(?:\D\d{3}){2,}").to_numpy(bool)
    spellings = spellings.mask(grouped, spellings[grouped].str.replace(r"\D", "", regex=True))
    return pd.to_numeric(spellings, errors="coerce").to_numpy(float)


@dataclass(frozen=True)
class Dates:
    """Reads a column as datetime64 in microseconds, without a zone."""

    order: str | None = None  # of day and month
    count: str | None = None  # how numbers stand for dates
    clock: str | None = None  # on which times with a zone are read, as in `Mode.timezone`

    def __call__(self, cells: pd.Series) -> np.ndarray:
        if isinstance(cells.dtype, pd.PeriodDtype):
            cells = cells.dt.to_timestamp()
        if cells.dtype.kind == "M":
            return on_clock(cells, self.clock)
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
            times = on_clock(pd.to_datetime(spellings, format=self.count, errors="coerce"), None)
        else:
            times = self._from_text(spellings)
        if (bad := np.isnat(times) & (spellings != "").to_numpy(bool)).any():
            order = f" with the {self.order.replace('-', ' ')}" if self.order else ""
            raise BadCellError(bad[codes], f"is not a date{order}. Correct it.")
        return times[codes]

    def spell(self, times: pd.DatetimeIndex, like: pd.Series) -> Any:
        """Cells that this reader takes for these times, each of the type and spelling of a cell in `like`."""
        if isinstance(like.dtype, pd.PeriodDtype):
            return times.to_period(like.dtype.freq)
        if like.dtype.kind == "M":
            zone = like.dt.tz
            return self._zoned(times, zone).tz_convert(zone) if zone else times
        if self.count in _COUNTS:
            instants = times if self.count == "serial" else self._zoned(times, "UTC")
            counts = instants.as_unit("us").asi8 / _COUNTS[self.count][0] + _SERIAL_OF_1970 * (self.count == "serial")
            return [cell_text(float(count)) for count in counts]
        if self.count:
            return list(times.strftime(self.count))
        spelled = pd.Series(times.to_pydatetime(), dtype=object)
        for example, rows in spelled.groupby(like.to_numpy(object)).indices.items():
            if isinstance(example, str):
                spelled.iloc[rows] = self._spelled_like(times[rows], example.strip())
            elif type(example) is datetime.date and times.is_normalized:
                spelled.iloc[rows] = times[rows].date
        return spelled.array

    def _zoned(self, times: pd.DatetimeIndex, own: Any) -> pd.DatetimeIndex:
        zone = own if self.clock in (LOCAL, OFFSETS) else self.clock or "UTC"
        return times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")

    def _spelled_like(self, times: pd.DatetimeIndex, example: str) -> list[str]:
        bare = re.sub(_ZONE, r"\1", example)
        shown = times
        if suffix := example[len(bare) :]:
            zone = pd.Timestamp(f"2000-01-01 00:00{suffix.strip()}").tz
            shown = self._zoned(times, zone).tz_convert(zone)
        with warnings.catch_warnings(action="ignore"):  # that the day does not come first after all
            guessed = guess_datetime_format(re.sub(_HALF, "", bare), dayfirst=self.order == "day-first")
        if guessed and (half := re.search(_HALF, bare)):
            guessed = f"{guessed.replace('%H', '%I')}{half[1]}%p"
        spelled = [text + suffix for text in shown.strftime(guessed or "%Y-%m-%d %H:%M:%S")]
        if (self._from_text(pd.Series(spelled, dtype=str)) == times.as_unit("us").to_numpy()).all():
            return spelled
        return [time.isoformat(" ") for time in shown]

    def _from_counts(self, counts: np.ndarray) -> np.ndarray:
        if self.count == "serial":
            microseconds = np.round((counts - _SERIAL_OF_1970) * 86400) * 1e6
        else:
            microseconds = np.round(counts * _COUNTS[str(self.count)][0])
        microseconds[np.abs(microseconds) > 2.5e17] = np.nan  # past the year 9892
        times = pd.DatetimeIndex(microseconds.astype("datetime64[us]"))
        return on_clock(times if self.count == "serial" else times.tz_localize("UTC"), self.clock)

    def _from_text(self, spellings: pd.Series) -> np.ndarray:
        other = ~spellings.str.match(r"\d{4}-\d\d-\d\d(?:$|[T ]\d\d:[\d:.+Z-]+$)").to_numpy(bool)
        spellings = spellings.astype(object)
        spellings[other] = [self._iso(text) for text in spellings[other]]
        if self.clock in (LOCAL, OFFSETS):
            spellings = spellings.str.replace(_ZONE, r"\1", regex=True)
        instants = pd.to_datetime(spellings, format="ISO8601", errors="coerce", utc=True)
        if self.clock in (None, LOCAL, OFFSETS):
            return on_clock(instants, None)
        zoned = spellings.str.replace(_ZONE, "", regex=True) != spellings
        return np.where(zoned, on_clock(instants, self.clock), on_clock(instants, None))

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
        month = MONTHS.index(month) + 1 if month in MONTHS else int(month)
        date = f"{year:04}-{month:02}-{int(fields.get('day', 1)):02}"
        if fields["hour"] is None:
            return date
        hour = int(fields["hour"])
        if fields["half"]:
            hour = hour % 12 + (12 if fields["half"].upper() == "PM" else 0)
        return f"{date}T{hour:02}{fields['rest']}{(fields['zone'] or '').upper().replace('UTC', 'Z')}"


def _order_shown(fields: dict[str, Any]) -> str | None:
    if int(fields["second"]) > 12:
        return "month-first"
    return "day-first" if int(fields["first"]) > 12 or fields["mark"] == "." else None


def date_reader(column: str, parts: Iterable[pd.Series], options: ReadOptions) -> tuple[Dates, list[str]]:
    """Work out how a column writes its dates, looking past its first part only while that is unclear."""
    unclear = None
    for cells in parts:
        if cells.dtype.kind == "M" or isinstance(cells.dtype, pd.PeriodDtype):
            return Dates(), []
        spellings = [text for text in distinct_text(cells)[1].to_pylist() if text]
        numbers = pd.Series(_as_counts(pd.Series(spellings[:10_000], dtype=str)))
        if numbers.notna().mean() > 0.5:
            count = _count_shown(numbers.dropna().to_numpy(float))
            meaning = _DIGITS.get(count) or _COUNTS[count][1]
            return Dates(count=count), [f"Numbers in {column} are read as {meaning}."]
        if "first" not in next(filter(None, map(_fields, spellings[:200])), {}) and not unclear:
            return Dates(options.dates), []
        orders = (_order_shown(fields) for fields in map(_fields, spellings) if fields and "first" in fields)
        if order := options.dates or next(filter(None, orders), None):
            return Dates(order), [f"Dates in {column} have the {order.replace('-', ' ')}."]
        unclear = unclear or next(iter(spellings), None)
    raise DTuckerError(f"Dates like {unclear} in {column} could have the day or the month first. {_ORDER_REMEDY}")


def own_clock(cells: pd.Series, dates: Dates) -> str:
    """The clock that a column's times are written on."""
    if cells.dtype.kind == "M":
        return zone_name(cells.dt.tz) if cells.dt.tz else LOCAL
    if dates.count:
        return "UTC" if dates.count in _COUNTS and dates.count != "serial" else LOCAL
    if cells.dtype == object and len(cells) and (zone := getattr(cells.iloc[0], "tzinfo", None)):
        return zone_name(zone) if all(getattr(cell, "tzinfo", zone) == zone for cell in cells) else OFFSETS
    zones = {(_fields(text) or {}).get("zone") or "" for text in distinct_text(cells)[1][:200].to_pylist()} - {""}
    return LOCAL if not zones else "UTC" if {zone.upper() for zone in zones} <= {"Z", "UTC"} else OFFSETS


def _digits_shown(numbers: np.ndarray) -> str | None:
    if (numbers == np.round(numbers)).all():
        years = np.median(numbers) / 100.0 ** np.arange(len(_DIGITS))
        for spelling, year in zip(_DIGITS, years, strict=True):
            # Unix times up to 2030 would pass for hours before 1900.
            if (1900 if "%H" in spelling else 1500) <= year < 2200:
                times = pd.to_datetime(numbers.astype(np.int64).astype(str), format=spelling, errors="coerce")
                return spelling if times.notna().mean() > 0.9 else None
    return None


def _count_shown(numbers: np.ndarray) -> str:
    if spelling := _digits_shown(numbers):
        return spelling
    if numbers.min() >= 10_000 and numbers.max() < 80_000:  # 1927 to 2119, where Unix times would all lie in one day
        return "serial"
    size = np.median(np.abs(numbers))
    return "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"
