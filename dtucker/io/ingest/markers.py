"""Numbers such as -9999 that look as if they mark gaps."""

import re
from collections import Counter

import numpy as np

from dtucker.data.entries.entries import Entries

_USUAL = re.compile(
    r"-?9{2,}(\.9+)?|-9(\.9+)?|-?9{3,}[6-8]|-?([78])\3{2,}|-[1-9]0{2,}|-1|-?3276[678]|65535|-?21474836(47|48)"
)
_HUGE = 1e19
_FEWEST_OTHERS = 5


def suspected_markers(entries: Entries, series: int | None) -> Counter[float]:
    """How often each occurs. A marker is a usual one, and the least or greatest value of its series by far."""
    if not len(entries):
        return Counter()
    values = entries.values
    if series is None:
        ends = [(slice(None), end) for end in (values.min(), values.max())]
    else:
        index = entries.indices[series]
        low, high = np.full((2, int(index.max()) + 1), np.nan, values.dtype)
        np.fmin.at(low, index, values)
        np.fmax.at(high, index, values)
        usual = [end for end in np.unique([low, high]) if _is_usual(end)]
        rows = [(row, end) for end in usual for row in np.flatnonzero((low == end) | (high == end))[:20]]
        ends = [(index == row, end) for row, end in rows]  # type: ignore[misc]
    found = {end for own, end in ends if _is_usual(end) and _stands_apart(end, values[own])}
    return Counter({float(str(marker)): int(np.count_nonzero(values == marker)) for marker in found})


def markers_among(outliers: np.ndarray) -> Counter[float]:
    """The same, for values that are already known to lie far from all others."""
    ends = [end for end in (outliers.min(), outliers.max()) if _is_usual(end)] if len(outliers) else []
    return Counter({float(end): int(np.count_nonzero(outliers == end)) for end in ends})


def _spelled(number: float) -> str:
    return str(number).removesuffix(".0")


def _is_usual(number: float) -> bool:
    return bool(abs(number) > _HUGE or _USUAL.fullmatch(_spelled(number)))


def _stands_apart(marker: float, values: np.ndarray) -> bool:
    others, counts = np.unique(values[values != marker].astype(np.float64), return_counts=True)
    if len(others) < 2 or counts.sum() < _FEWEST_OTHERS:
        return False
    below, count = marker < others[0], len(values) - counts.sum()
    # It may be the only negative number, and more common than the smallest real ones.
    if (
        below
        and marker < 0 <= others[0]
        and count > 1
        and len(others) > 10
        and (marker < -1 or count > counts[:2].sum())
    ):
        return True
    distance, spread = abs(marker - others[0 if below else -1]), others[-1] - others[0]
    if abs(marker) > _HUGE:
        return bool(distance > 1e6 * np.abs(others).max())
    return bool(distance > spread * (1 if count > 1 else 3) and marker != -1)


def marker_warning(markers: Counter[float]) -> str:
    found = [(_spelled(marker), count) for marker, count in markers.most_common(3)]
    cases = " and ".join(f"{marker} ({count:,} {'time' if count == 1 else 'times'})" for marker, count in found)
    names = [marker for marker, _ in found]
    keyword = names[0] if len(names) == 1 else f"[{', '.join(names)}]"
    return (
        f"The values include {cases}, far from the others of the same series. If that marks a gap, "
        f"pass missing={keyword} ({' '.join(f'--missing {name}' for name in names)})."
    )
