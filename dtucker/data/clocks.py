"""The clock on which a mode's times are read. Labels have no zone, so each mode remembers its own."""

import datetime
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

# Beside the name of a zone: times had no zone, or each had its own offset. Either way a time is read as it is written.
LOCAL, OFFSETS = "local", "offsets"


def zone_name(zone: Any) -> str:
    """A name that stands for the zone on any machine, such as Europe/Berlin, or else `OFFSETS`."""
    if zone == datetime.UTC:
        return "UTC"
    # dateutil's zones have no name, and neither have fixed offsets.
    return str(zone) if is_zone(str(zone)) else OFFSETS


def is_zone(name: str) -> bool:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return False
    return True


def on_clock(times: Any, clock: str | None) -> np.ndarray:
    """As datetime64 in microseconds. None stands for UTC, and times without a zone stay as they are."""
    index = pd.DatetimeIndex(times)
    if index.tz is not None:
        index = (index if clock in (LOCAL, OFFSETS) else index.tz_convert(clock or "UTC")).tz_localize(None)
    return index.as_unit("us").to_numpy()


def clocks_agree(first: str | None, second: str | None) -> bool:
    """Whether labels that were read on these clocks can be matched. Offsets may be those of any zone but UTC."""
    clocks = {first or "UTC", second or "UTC"}
    return len(clocks) == 1 or LOCAL in clocks or (OFFSETS in clocks and "UTC" not in clocks)
