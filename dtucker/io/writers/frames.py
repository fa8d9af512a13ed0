"""A filled table in memory, as the kind of object that it was read from."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from dtucker.io.readers.arrays import sparse_parts
from dtucker.io.readers.frames import frame_like
from dtucker.io.readers.opening import is_frame
from dtucker.io.tables.partitions import TableReader
from dtucker.io.writers.beside import Beside
from dtucker.io.writers.sparse import sparse_like


def gathered(frames: Sequence[pd.DataFrame], table: TableReader, beside: Beside) -> Any:
    """The filled blocks as one object of the source's own kind."""
    origin = table.sheet.origin
    if sparse_parts(origin):
        return sparse_like(origin, frames, table.shape or ())
    frame = pd.concat(frames)
    if table.sheet.indexing:
        names = [*table.layout.names, "value"]
        return frame.set_axis([*names, *frame.columns[len(names) :]], axis=1).reset_index(drop=True)
    if not is_frame(origin):
        return frame.reset_index(drop=True)
    # Added rows have made floats of whole numbers.
    sample = table.sheet.sample
    whole = [name for name in table.layout.values if sample[name].dtype.kind in "iub" and frame[name].dtype.kind == "f"]
    frame = frame.assign(
        **{name: typed_like(sample[name], frame[name].to_numpy(float, na_value=np.nan)) for name in whole}
    )
    if len(frame) > len(origin) and len(table.sheet.columns) == pd.DataFrame(origin).shape[1]:
        numbers = np.arange(len(frame) - len(origin)) + origin.index.max() + 1
        frame.index = origin.index.append(pd.Index(numbers))
    return widened_like(origin, frame, beside.names)


def typed_like(cells: pd.Series, numbers: np.ndarray) -> Any:
    """In the column's own type, if that can hold them."""
    if cells.dtype == np.float32:
        return numbers.astype(np.float32)
    if cells.dtype.kind in "iubf":
        with suppress(ValueError, TypeError, OverflowError):
            typed = pd.Series(numbers).astype(cells.dtype)
            if np.array_equal(typed.to_numpy(np.float64, na_value=np.nan), numbers, equal_nan=True):
                return typed.array
    return numbers


def widened_like(origin: Any, frame: pd.DataFrame, beside: Mapping[str, Mapping[str, str]]) -> Any:
    """As `frame_like`, for a frame that has further columns. A Series then becomes a DataFrame."""
    added = [name for names in beside.values() for name in names.values()]
    result = frame_like(origin, frame.drop(columns=added))
    if not added:
        return result
    result = result.to_frame(next(iter(beside))) if result.ndim == 1 else result
    levels = frame.shape[1] - len(added) - result.shape[1]
    more = frame[added].set_axis(result.index)
    if (depth := result.columns.nlevels) > 1:
        more.columns = pd.MultiIndex.from_tuples([(name, *[""] * (depth - 1)) for name in added])
    order = np.argsort(np.argsort(frame.columns[levels:].isin(added), kind="stable"))
    joined = pd.concat([result, more], axis="columns").iloc[:, order].rename_axis(columns=result.columns.names)
    joined.attrs = origin.attrs
    return joined
