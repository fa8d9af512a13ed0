"""The steps that a regular series of times lacks, and times that lie far outside it."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from dtucker.io.tables.names import words

_FEWEST_TIMES, _REGULAR, _JITTER = 5, 0.7, 0.1
_MOST_LISTED = 20_000_000
_DAY = 86400e6


class AbsentSteps(NamedTuple):
    labels: pd.Index
    doubtful: bool = False
    """Whether the series has planned pauses, such as weekends. Then an absent step may be a holiday."""


def counts_steps(name: str, labels: pd.Index) -> bool:
    """Whether labels are times: dates, or whole numbers under a name such as "year"."""
    named = re.fullmatch(r"(.* )?(year|yr|jahr|año|année)|day|week|month|hour|period|step|time", words(name))
    return labels.dtype.kind == "M" or (labels.dtype.kind == "i" and bool(named))


def absent_steps(labels: pd.Index) -> AbsentSteps:
    """Of sorted, distinct times. Irregular times lack nothing."""
    if len(labels) < _FEWEST_TIMES:
        return AbsentSteps(labels[:0])
    if not isinstance(labels, pd.DatetimeIndex):
        absent = _between(labels.to_numpy(), 0)
        # Numbers such as 201212 and 201301 only seem far apart.
        return AbsentSteps(pd.Index(absent if len(absent) <= len(labels) / 4 else absent[:0]))
    months = labels.to_numpy().astype("datetime64[M]")
    ends = bool(labels.is_month_end.all())
    within = labels.to_numpy() - (months + ends)
    if (within == within[0]).all():
        absent = pd.DatetimeIndex((_between(months.astype(np.int64), 0) + ends).astype("datetime64[M]") + within[0])
    else:
        absent = pd.DatetimeIndex(_between(labels.as_unit("us").asi8, _JITTER).astype("datetime64[us]"))
    return _outside_pauses(labels, absent.as_unit("us"))


def _between(places: np.ndarray, jitter: float) -> np.ndarray:
    gaps = np.diff(places)
    step = np.quantile(gaps, 0.5, method="lower")
    steps = np.round(gaps / step)
    whole = (np.abs(gaps - steps * step) <= jitter * step) & (steps > 0)
    lacking = np.where(whole, steps - 1, 0).astype(np.int64)
    if np.mean(whole & (steps == 1)) < _REGULAR or whole.mean() < 0.95 or lacking.sum() > _MOST_LISTED:
        return places[:0]
    numbers = np.arange(1, lacking.sum() + 1) - np.repeat(lacking.cumsum() - lacking, lacking)
    return np.repeat(places[:-1], lacking) + numbers * step


def _outside_pauses(times: pd.DatetimeIndex, absent: pd.DatetimeIndex) -> AbsentSteps:
    """Without the nights, weekends or winters that a series never has, and the hour that summer time skips."""
    days, paused = (times[-1] - times[0]) / pd.Timedelta(days=1), np.zeros(len(absent), bool)
    for phase, telling in (("hour", 1.5), ("day_of_week", 10), ("month", 900)):
        if days > telling:
            paused |= ~getattr(absent, phase).isin(getattr(times, phase))
    hour = pd.Timedelta(hours=1)
    alone = (absent - hour).isin(times) & (absent + hour).isin(times)
    skipped = alone & (absent.day_of_week == 6) & absent.hour.isin([1, 2, 3]) & absent.month.isin([3, 4, 9, 10])
    return AbsentSteps(absent[~paused & ~skipped], bool(paused.any()))


def stray_times(rows: pd.Series) -> pd.Index:
    """Of the number of rows at each sorted time: a few rows that are years from all others, as after a slip."""
    times, dated = rows.index, rows.index.dtype.kind == "M"
    if len(times) <= _FEWEST_TIMES or not (dated or 1000 < np.median(times) < 2200):
        return times[:0]
    years = times.as_unit("us").asi8 / (365.25 * _DAY) if dated else times.to_numpy(float)
    few = max(1, len(times) // 100)
    low, high = years[few], years[-1 - few]
    reach = max(2 * (high - low), 0.8 if dated else 15)
    # A long way from the next time, not merely at the end of a long tail.
    groups = np.cumsum(np.r_[0, np.diff(years) > reach])
    apart = groups != groups[len(times) // 2]
    # A year that has all its rows is a base year, not a slip.
    return times[apart & ((rows <= rows.median() / 2) | (rows == 1)).to_numpy()]
