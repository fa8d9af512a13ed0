"""What any input becomes before it is indexed: a table of entries or a cube with gaps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dtucker.data.modes import Mode, mode_from_axis, with_places


class Part(NamedTuple):
    """The entries in a bounded number of rows. A wide table's come one column of values after another.

    Labels from a text file are a categorical of trimmed text, even where they look like numbers, because only
    the whole column shows whether they all are. Dates are datetime64 without a zone. Typed sources keep their types.
    """

    labels: pd.DataFrame  # a column for each mode
    values: np.ndarray  # float64, with NaN in a row that names a cell but has no value
    weights: np.ndarray | None
    rows: np.ndarray  # the rows of the source's block that hold entries


@dataclass(frozen=True)
class Table:
    """One row per entry, in partitions that workers can load on their own."""

    modes: tuple[str, ...]
    value: str
    partitions: tuple[Callable[[], Part], ...]  # picklable
    bins: Mapping[str, str] = field(default_factory=dict)  # mode name: width, such as "7D"
    shape: tuple[int, ...] | None = None  # if the labels are 0-based positions
    notes: tuple[str, ...] = ()
    origin: Any = None  # the `TableReader` that it came from, with which its gaps are filled
    clocks: Mapping[str, str] = field(default_factory=dict)  # mode name: its `Mode.timezone`
    pooled: bool = False  # whether the user has asked for entries to share cells, by bins or parts of a date


@dataclass(frozen=True)
class Cube:
    """A floating-point NumPy or Dask array with NaN in its gaps."""

    array: Any
    modes: tuple[str, ...]
    coordinates: Mapping[str, np.ndarray] = field(default_factory=dict)  # for the modes that have labels
    value: str = "value"
    attributes: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    origin: Any = None  # the source, so that a filled array can have its type and metadata
    places: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # for modes whose labels have coordinates

    def axes(self) -> list[Mode]:
        modes = map(mode_from_axis, self.modes, self.array.shape, map(self.coordinates.get, self.modes))
        return [with_places(mode, self.places.get(mode.name)) for mode in modes]
