"""What the NetCDF attribute conventions say of a variable's numbers: which are gaps, and which it can hold."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtucker.io.readers.arrays import is_lazy

MARKERS = ("_FillValue", "missing_value")
SCALING = ("scale_factor", "add_offset")
PACKING = (*MARKERS, *SCALING, "_Unsigned")
RANGE = ("valid_range", "valid_min", "valid_max")

# What NetCDF leaves in cells that were never written, unless the variable names another fill value.
# Bytes have none, since all their values are likely to be data.
_DEFAULT_FILLS = {
    **{"i2": -32767, "i4": -2147483647, "i8": -9223372036854775806},
    **{"u2": 65535, "u4": 4294967295, "u8": 18446744073709551614},
    **{"f4": 9.969209968386869e36, "f8": 9.969209968386869e36},
}


def default_fill(dtype: np.dtype) -> float | None:
    return _DEFAULT_FILLS.get(dtype.str[1:])


def numbers(attribute: Any) -> np.ndarray:
    """The numbers in an attribute, which may be absent, a list or text."""
    found = np.ravel([] if attribute is None else attribute)
    try:
        found = found if found.dtype.kind in "iuf" else found.astype(np.float64)
    except (TypeError, ValueError):
        return np.empty(0)
    return found[~np.isnan(found)]


@dataclass(frozen=True)
class Coding:
    """How a variable is stored. The markers and the valid range are stored numbers, before any scaling."""

    dtype: np.dtype  # as `_Unsigned` has it
    markers: tuple[float, ...] = ()
    low: float = -math.inf
    high: float = math.inf
    scale: Any = 1
    offset: Any = 0

    @classmethod
    def of(cls, attributes: Mapping[str, Any], stored: np.dtype, unwritten: float | None = None) -> "Coding":
        """`unwritten` is the value of a cell that was never written. It counts if there is no `_FillValue`."""
        stored = dtype = np.dtype(stored.str[1:])
        sign = {"true": "u", "false": "i"}.get(str(attributes.get("_Unsigned")).lower())
        if sign and stored.kind in "iu":
            dtype = np.dtype(f"{sign}{stored.itemsize}")
        scale, offset = ((*numbers(attributes.get(key)), rest)[0] for key, rest in zip(SCALING, (1, 0), strict=True))
        markers = [_as_stored(each, stored, dtype) for key in MARKERS for each in numbers(attributes.get(key))]
        if unwritten is not None and attributes.get("_FillValue") is None:
            markers.append(_as_stored(unwritten, stored, dtype))
        ends = list(numbers(attributes.get("valid_range")))
        if len(ends) != 2:
            ends = [(*numbers(attributes.get(key)), None)[0] for key in RANGE[1:]]
        if dtype.kind in "iu" and (scale, offset) != (1, 0) and _are_unpacked(ends, dtype, scale, offset):
            ends = [None if end is None else round((float(end) - offset) / scale) for end in ends]
            ends = ends if scale > 0 else ends[::-1]
        low, high = (
            rest if end is None else _as_stored(end, stored, dtype)
            for end, rest in zip(ends, (-math.inf, math.inf), strict=True)
        )
        return cls(dtype, tuple(dict.fromkeys(markers)), low, high, scale, offset)

    @property
    def packed(self) -> bool:
        return bool(self.scale != 1 or self.offset != 0)

    @property
    def whole(self) -> bool:
        return self.dtype.kind in "biu" and not self.packed

    @property
    def ranged(self) -> bool:
        return self.low > -math.inf or self.high < math.inf

    def unpacked(self, stored: Any, dtype: np.dtype) -> np.ndarray:
        """In the steps of xarray, so that they round alike."""
        with np.errstate(over="ignore"):
            values = np.array(stored, np.float64).astype(dtype)
            values *= self.scale
            values += self.offset
        return values

    def ends(self, dtype: np.dtype) -> np.ndarray:
        """The least and the greatest valid value."""
        return np.sort(self.unpacked([self.low, self.high], dtype))

    def masked(self, values: Any) -> Any:
        """Unpacked floats with NaN for markers and outside the valid range. They are copied only if that differs."""
        if is_lazy(values):
            return values.map_blocks(self.masked, meta=np.empty((0,) * values.ndim, values.dtype))
        # Another program may have unpacked them, and rounded otherwise.
        slack = abs(self.scale) / 2 if self.packed and self.dtype.kind in "iu" else 0
        low, high = self.ends(values.dtype)
        gaps = (values < low - slack) | (values > high + slack)
        for marker in self.unpacked(self.markers, values.dtype):
            gaps |= (values >= marker - slack) & (values <= marker + slack)
        return np.where(gaps, np.nan, values) if gaps.any() else values

    def plausible(self, values: np.ndarray) -> np.ndarray:
        """The nearest values that the variable can hold, and that do not read as gaps."""
        if not self.whole:
            nearest = np.clip(values, *self.ends(values.dtype))
            for marker in () if self.packed else self.unpacked(self.markers, values.dtype):
                inward = values.dtype.type(np.inf if marker < self.high else -np.inf)
                nearest[nearest == marker] = np.nextafter(marker, inward)
            return nearest
        least, most = (0, 1) if self.dtype.kind == "b" else (np.iinfo(self.dtype).min, np.iinfo(self.dtype).max)
        low = self._unmarked(math.ceil(max(self.low, least)), 1)
        high = self._unmarked(math.floor(min(self.high, most)), -1)
        nearest = np.clip(np.rint(values), low, high) + 0.0  # which turns -0.0 into 0.0
        for marker in filter(lambda each: low < each < high, self.markers):
            at = nearest == marker
            nearest[at] = np.where(values[at] < marker, self._unmarked(marker, -1), self._unmarked(marker, 1))
        return nearest

    def _unmarked(self, number: float, step: int) -> float:
        while number in self.markers and number + step != number:
            number += step
        return number


def _as_stored(number: Any, stored: np.dtype, dtype: np.dtype) -> float:
    """An attribute as the data has it: in its precision, and with its sign."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return float(dtype.type(number))
    if dtype != stored and np.iinfo(stored).min <= number <= np.iinfo(stored).max and number == int(number):
        return int(stored.type(number).view(dtype))
    return np.asarray(number).item()


def _are_unpacked(ends: list[Any], dtype: np.dtype, scale: Any, offset: Any) -> bool:
    """Against the conventions, many files give the range of packed integers as floats in the variable's units."""
    info, given = np.iinfo(dtype), [end for end in ends if end is not None]
    if not scale or not all(isinstance(end, np.floating) and np.isfinite(end) for end in given):
        return False
    margin = (info.max - info.min) / 100
    as_stored = all(end == int(end) and info.min <= int(end) <= info.max for end in given)
    return not as_stored or all(
        info.min - margin <= (float(end) - offset) / scale <= info.max + margin for end in given
    )


def applied(attributes: Mapping[str, Any]) -> list[str]:
    """The attributes that change how numbers are read, for a note."""
    found = {key: numbers(attributes.get(key)) for key in (*MARKERS, *SCALING, *RANGE)}
    return [f"{key} = {' '.join(f'{each:g}' for each in items)}" for key, items in found.items() if len(items)]
