"""What the user is told of a data set: which variables were read and how, and which were not."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dtucker.io.options import option
from dtucker.io.readers.arrays import LAZY_CELLS
from dtucker.io.readers.conventions import applied
from dtucker.io.readers.data_arrays import read_field
from dtucker.io.readers.groups import Groups
from dtucker.io.tables.sheets import listing


def read_notes(arrays: Mapping[str, Any], groups: Groups | None) -> list[str]:
    several, dimensions = len(arrays) > 1, ", ".join(map(str, next(iter(arrays.values())).dims))
    notes = [f"Variable{'s' * several}: {', '.join(arrays)}, over {dimensions}."] if groups else []
    readings: dict[str, list[str]] = {}
    for label, array in arrays.items():
        found, unwritten = applied(array.attrs), groups.unwritten.get(label) if groups else None
        if array.dtype.kind in "iu" and unwritten is not None and "_FillValue" not in array.attrs:
            found.append(f"the default fill value {unwritten}")
        readings.setdefault(", ".join(found), []).append(label)
    places = {found: f" to {', '.join(labels)}" * several for found, labels in readings.items() if found}
    return [*notes, *(f"Applied {found}{place}." for found, place in places.items())]


def carried_notes(labels: Sequence[str], arrays: Mapping[str, Any], groups: Groups) -> list[str]:
    """Names the variables that are not read, and those with gaps, as far as a quick look shows them."""
    gappy, unseen, budget = [], [], LAZY_CELLS
    for label in sorted((label for label in labels if label in arrays), key=lambda label: arrays[label].size):
        if not (array := arrays[label]).ndim:  # a grid mapping's one cell is never written
            continue
        if (budget := budget - array.size) < 0 or array.chunks is not None:
            unseen.append(label)
            continue
        try:
            with warnings.catch_warnings(action="ignore"):
                count = np.isnan(read_field(array, label, groups, label)[1]).sum()
        except (OSError, RuntimeError, TypeError, ValueError):
            unseen.append(label)
        else:
            gappy += [f"{label} ({count:,})"] if count else []
    remarks = [f"Not read, and left as they are: {listing(labels)}."] if labels else []
    remarks += [f"Gaps stay in {', '.join(gappy)}; name a variable with {option('variable')} to fill it."] * bool(gappy)
    remarks += [f"Any gaps in {listing(unseen)} stay too."] * bool(unseen)
    return [" ".join(remarks)] if remarks else []
