"""Coordinates among the columns of a table that describes a mode's labels."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dtucker.data.modes import DEGREES

_UNIT = r"( (deg\w*|dd|m|km|coord\w*))?"
_PAIRS = (
    (rf"(.* )?(lat|latitude){_UNIT}", rf"(.* )?(lon|lng|long|longitude){_UNIT}"),
    (rf"(.* )?easting{_UNIT}", rf"(.* )?northing{_UNIT}"),
    (rf"((utm|coord|pos) )?x{_UNIT}", rf"((utm|coord|pos) )?y{_UNIT}"),
)


def coordinate_columns(names: Iterable[Any]) -> dict[Any, str]:
    """Two columns, and what `PlacedMode.places` calls them. Empty unless there is just one of each of a kind."""
    words = {name: " ".join(re.findall("[a-z]+", str(name).casefold())) for name in names}
    for number, patterns in enumerate(_PAIRS):
        found = [[name for name in words if re.fullmatch(pattern, words[name])] for pattern in patterns]
        if all(len(each) == 1 for each in found):
            return dict(zip((each[0] for each in found), ("x", "y") if number else DEGREES, strict=True))
    return {}


def places_in(table: Any, name: str = "") -> pd.DataFrame | None:
    """As `PlacedMode.places`, from a frame that has labels in its index or in the column with this `name`."""
    if not isinstance(table, pd.DataFrame):
        return None
    if named := [column for column in table if str(column).casefold() == name.casefold()]:
        table = table.set_index(named[0])
    if not (columns := coordinate_columns(table.columns)) or not table.columns.is_unique:
        return None
    places = table[list(columns)].rename(columns=columns).apply(pd.to_numeric, errors="coerce").astype(np.float64)
    # A marker such as -999 is no place.
    limits = [90, 360] if tuple(places.columns) == DEGREES else np.finfo(np.float32).max
    return places[(places.abs() <= limits).all(axis=1) & ~places.index.to_flat_index().isna()]
