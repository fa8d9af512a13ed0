"""Axes of numbers, dates or labels, with as many ticks as there is room for."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dtucker.data.modes import Mode
from dtucker.report.text import date_texts, label_texts, tick_texts
from dtucker.tensor.products import Array

if TYPE_CHECKING:
    from matplotlib.axis import Axis

_MOST_BINS = 7
# The share of a subplot's width that one label may take.
_LABEL_SHARE = 0.45


def number_ticks(axis: "Axis", *, knee: float = 0.0) -> None:
    """For a linear axis, a logarithmic one, or one that turns logarithmic at a `knee`."""
    choices = partial(_powers, knee) if knee or axis.get_scale() == "log" else partial(_round_numbers, False)
    _set_ticks(axis, choices, tick_texts)


def count_ticks(axis: "Axis", values: Sequence[float] | None = None) -> None:
    """At whole numbers, or at the given ones."""
    _set_ticks(axis, partial(_round_numbers, True) if values is None else partial(_given, values), tick_texts)


def label_ticks(axis: "Axis", mode: Mode, positions: Array, most: int, first: int = 0) -> None:
    """Name at most `most` of the rows or columns, which are drawn at `first` and on, and stand for `positions`."""
    ax = axis.axes
    font = axis.get_major_ticks(1)[0].label1.get_fontproperties()
    room = _LABEL_SHARE * ax.bbox.width * 72 / ax.figure.dpi
    _set_ticks(axis, partial(_steps, first, len(positions), most), partial(_labels, mode, positions, first, font, room))


def time_axis(axis: "Axis", mode: Mode, positions: Array) -> Any:
    """Where to draw consecutive positions: at their dates or numbers if those are in order."""
    labels = mode.labels_at(positions)
    if mode.ordered is False or labels.dtype.kind not in "Mif":
        label_ticks(axis, mode, positions, _MOST_BINS, first=positions[0])
        return positions
    if labels.dtype.kind == "M":
        dates = pd.DatetimeIndex(labels).tz_localize(None).to_numpy()
        axis.update_units(dates)
        _set_ticks(axis, _round_dates, _dates)
        return dates
    _set_ticks(axis, partial(_round_numbers, labels.dtype.kind == "i"), _plain_numbers)
    return labels.to_numpy()


def _set_ticks(
    axis: "Axis", choices: Callable[[float, float], Iterable[Array]], texts: Callable[[Any], list[str]]
) -> None:
    from matplotlib.ticker import NullLocator

    from dtucker.report.fitting import SpacedTicks, TickTexts

    axis.set_major_formatter(TickTexts(texts))
    axis.set_major_locator(SpacedTicks(choices))
    axis.set_minor_locator(NullLocator())


def _given(values: Sequence[float], low: float, high: float) -> list[Array]:
    return [np.array(values)]


def _round_numbers(whole: bool, low: float, high: float) -> Iterator[Array]:
    from matplotlib.ticker import MaxNLocator

    for bins in range(_MOST_BINS, 0, -1):
        locator = MaxNLocator(bins, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1 if whole else 2)
        yield np.asarray(locator.tick_values(low, high))


def _powers(knee: float, low: float, high: float) -> Iterator[Array]:
    largest = max(-low, high)
    smallest = max(knee, low, -high)
    exponents = np.arange(math.floor(math.log10(smallest)), math.floor(math.log10(largest)) + 1, dtype=float)
    if len(exponents) < 3 and largest < 10 * smallest:
        yield from _round_numbers(False, low, high)
        return
    sparse = [10.0 ** exponents[::-step] for step in range(1, len(exponents) + 1)]
    for powers in [np.outer(10.0**exponents, [1, 3]).ravel(), *sparse]:
        kept = powers[powers >= knee]
        ticks = np.sort([*-kept, 0.0, *kept])
        if np.count_nonzero((low <= ticks) & (ticks <= high)) <= _MOST_BINS + 1:
            yield ticks


def _round_dates(low: float, high: float) -> Iterator[Array]:
    from matplotlib import dates

    for most in range(_MOST_BINS + 1, 2, -1):
        with warnings.catch_warnings():
            # It warns if it has no interval that is long enough, and then takes its longest.
            warnings.filterwarnings("ignore", "AutoDateLocator was unable")
            locator = dates.AutoDateLocator("UTC", minticks=2, maxticks=most)
            ticks = locator.tick_values(*dates.num2date([low, high], "UTC"))
        yield np.asarray(ticks)


def _steps(first: int, count: int, most: int, low: float, high: float) -> Iterator[Array]:
    round_steps = np.outer(10 ** np.arange(len(str(count)) + 1), [1, 2, 3, 4, 5, 6]).ravel()
    return (first + np.arange(0, count, step) for step in round_steps if count <= most * step)


def _plain_numbers(values: Sequence[float]) -> list[str]:
    """Years have no comma."""
    return [text.replace(",", "") for text in tick_texts(values)]


def _dates(values: Sequence[float]) -> list[str]:
    from matplotlib.dates import num2date

    dates = pd.DatetimeIndex(num2date(values, "UTC")).tz_localize(None).round("100us")
    texts = date_texts(dates)
    for ending in ("-01-01", "-01"):
        if len(texts) > 1 and all(len(text) == 10 and text.endswith(ending) for text in texts):
            return [text.removesuffix(ending) for text in texts]
    return ["\n".join(text.split(" ")[::-1]) for text in texts]


def _labels(mode: Mode, positions: Array, first: int, font: Any, room: float, values: Sequence[float]) -> list[str]:
    from dtucker.report.fitting import fitted

    shown = positions[np.clip(np.rint(values).astype(np.intp) - first, 0, len(positions) - 1)]
    texts, labels = label_texts(mode, shown), mode.labels_at(shown)
    if labels.dtype.kind == "M" and len(shown) > 1 and abs(labels[1] - labels[0]) > pd.Timedelta(days=3):
        texts = [text[:10] for text in texts]
    return fitted(texts, font, room)
