"""The parts that a date splits into, as in the mode time:hour."""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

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
