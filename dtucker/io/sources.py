"""What any input becomes before it is indexed: a table of entries or a cube with gaps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Table:
    """One row per entry, in partitions that workers can load on their own.

    A partition is a picklable function that returns a DataFrame of bounded size with these columns:

    - one per mode, with no gaps. Labels from a text file are a categorical of trimmed text, even where they
      look like numbers, because only the whole column shows whether they all are. Dates and binned Unix
      times are datetime64 without a zone. Typed sources keep their types. Where `shape` is set, the columns
      are 0-based positions within it.
    - `value`, as float64. NaN marks a row that names a cell but has no value.
    - `weight`, as float64, if there is one.
    """

    modes: tuple[str, ...]
    value: str
    partitions: tuple[Callable[[], pd.DataFrame], ...]
    weight: str | None = None
    bins: Mapping[str, str] = field(default_factory=dict)  # mode name: width, such as "7D"
    shape: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()
    origin: Any = None  # the `TableReader` that it came from, with which its gaps are filled


@dataclass(frozen=True)
class Cube:
    """A floating-point NumPy or Dask array with NaN in its gaps."""

    array: Any
    modes: tuple[str, ...]
    coordinates: Mapping[str, np.ndarray] = field(default_factory=dict)  # for the modes that have labels
    value: str = "value"
    attributes: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    origin: Any = None  # what it takes to give a filled array the input's own form
