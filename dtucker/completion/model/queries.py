"""Turn queries into positions, with -1 for a label that the model does not have, and warn of unseen labels."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dtucker.data.labels import abridged
from dtucker.data.modes import Mode
from dtucker.data.reindexing import Reindexing
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.tensor.checks import check_positions
from dtucker.tensor.products import Array


@dataclass(frozen=True, eq=False)
class Translation:
    """For each of a model's modes, the data's axis that goes with it, and a map from that axis's positions."""

    axes: Sequence[int]
    lookups: Sequence[Array]

    @classmethod
    def between(cls, given: Sequence[Mode], modes: Sequence[Mode]) -> "Translation":
        """Match by label. An axis without labels holds positions, even if the model has labels."""
        plan = Reindexing.plan(given, range(len(given)), modes, extend=False)
        lookups = list(plan.positions)
        for number, axis in enumerate(plan.origins):
            if given[axis].labels is None:
                positions = np.arange(given[axis].size)
                lookups[number] = np.where(positions < modes[number].size, positions, -1)
        return cls(plan.origins, lookups)

    def __call__(self, indices: Sequence[Array]) -> Array:
        """Positions of shape (count, order), from one array of indices for each of the data's axes."""
        pairs = zip(self.axes, self.lookups, strict=True)
        return np.column_stack([lookup[indices[axis]] for axis, lookup in pairs])


def holds_positions(queries: Any) -> bool:
    """Whether the queries are an array, as opposed to a table of labels."""
    return isinstance(queries, np.ndarray | list | tuple)


def checked_positions(queries: Any, modes: Sequence[Mode]) -> Array:
    """An array of queries as positions of shape (count, order), all within the modes."""
    try:
        coords = np.atleast_2d(queries)
    except ValueError as error:
        raise DTuckerError(f"Each query needs {len(modes)} positions, one for each mode.") from error
    if not coords.size:
        return np.empty((0, len(modes)), np.int64)
    if coords.dtype.kind not in "iu":
        raise DTuckerError(
            f"An array of queries holds integer positions, not {coords.dtype}. To ask by label, give a "
            f"DataFrame or a dict with the columns {', '.join(mode.name for mode in modes)}."
        )
    return check_positions(coords, [mode.size for mode in modes]).astype(np.int64, copy=False)


def as_table(queries: Any) -> Any:
    """A dict of labels as a DataFrame, where a single label stands for a column. Anything else as it is."""
    if not isinstance(queries, dict):
        return queries
    try:
        single = not any(map(pd.api.types.is_list_like, queries.values()))
        return pd.DataFrame([queries] if single else queries).reset_index(drop=True)
    except ValueError as error:
        raise DTuckerError("Give each mode one label, or a list of the same length as the others.") from error


def check_level(level: float) -> float:
    """The share of values that an interval is to cover."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise DTuckerError(f"The level of an interval lies between 0 and 1, as 0.9 does; got {level!r}.")
    return float(level)


def refuse_reading(reading: Mapping[str, Any], what: str) -> None:
    """Refuse the reader's options where nothing is read."""
    if reading:
        raise DTuckerError(f"{next(iter(reading))}= does not apply to {what}. Leave it out.")


def some_labels(mode: Mode, positions: Array, most: int = 3) -> str:
    """For a message."""
    return abridged(mode.labels_at(positions), most)


def count_unseen(coords: Array, seen: Sequence[Array]) -> Array:
    """How many rows there are, how many have an unseen label, and then how many in each mode."""
    # Position -1, a label that the mode lacks, lands on the appended False.
    unseen = [~np.append(known, False)[index] for known, index in zip(seen, coords.T, strict=True)]
    return np.array([len(coords), *map(np.count_nonzero, [np.logical_or.reduce(unseen), *unseen])])


def warn_unseen(counts: Array, modes: Sequence[Mode], what: str, on_axes: Collection[int] = ()) -> None:
    """Warn of the unseen labels in a sum of `count_unseen`. The warning points at the user's call of `Model`."""
    if np.ndim(counts) and counts[1]:
        rows, unseen, *by_mode = counts
        where = ", ".join(f"{mode.name}: {n:,}" for mode, n in zip(modes, by_mode, strict=True) if n)
        treated = "Each such label is treated as the average of its mode."
        if far := " or ".join(modes[number].name for number in on_axes if by_mode[number]):
            treated += (
                f" But one of {far} that only lies far from the data is extrapolated: see how wide its interval is."
            )
        warnings.warn(
            f"{unseen:,} of {rows:,} {what} have a label not seen in training ({where}). {treated}",
            DTuckerWarning,
            stacklevel=4,
        )
