"""What the figures share: colors, axes, and users' labels as plain text."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from dtucker.data.modes import Mode
from dtucker.errors import import_extra
from dtucker.tensor.products import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Blue, vermilion and green stay apart under the common kinds of color blindness.
BLUE, ORANGE, GREEN = "#1f66b3", "#d9622b", "#12957a"
INK, GRAY, PALE = "#1c2530", "#8793a1", "#e6eaef"

_MAX_LABEL_LENGTH = 24


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is None:
        return import_extra("matplotlib.pyplot", "plot", "Plotting").subplots(layout="constrained")[1]
    return ax


def label_axes(ax: "Axes", xlabel: str = "", ylabel: str = "") -> "Axes":
    """Name the axes, and keep Matplotlib from reading a label such as "$5 to $10" as a formula."""
    from matplotlib.text import Text

    ax.set(xlabel=printable(xlabel, 60), ylabel=printable(ylabel, 40))
    for text in ax.findobj(Text):
        text.set(parse_math=False, usetex=False)
    return ax


def use_log_scale_if_wide(ax: "Axes", values: Array) -> None:
    positive = values[values > 0]
    if len(positive) and positive.max() > 30 * positive.min():
        ax.set_yscale("log", nonpositive="mask")
        # The default labels are formulas, which `label_axes` would show as raw text.
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter("")
    else:
        ax.set_ylim(bottom=0)


def label_ticks(axis: "Axis", mode: Mode, positions: Array, most: int) -> None:
    """Name at most `most` of the rows or columns, which are drawn at 0, 1, … and stand for `positions`."""
    names = label_texts(mode, positions)
    if axis is axis.axes.xaxis:  # Side by side, about 56 characters fit.
        most = min(most, 56 // (max(map(len, names)) + 3))
    ticks = range(0, len(positions), math.ceil(len(positions) / most))
    axis.set_ticks(ticks, [names[tick] for tick in ticks])


def label_texts(mode: Mode, positions: Any) -> list[str]:
    labels = mode.labels_at(np.asarray(positions))
    texts = [f"{label:.6g}" for label in labels] if labels.dtype.kind == "f" else labels.astype(str)
    return [printable(text, _MAX_LABEL_LENGTH) for text in texts]


def printable(text: str, longest: int) -> str:
    """One short line, without the control characters that SVG forbids."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= longest else text[: longest - 1] + "…"


def number(value: float | None) -> str:
    """Three significant digits, or all those before the point."""
    if value is None or not np.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e9 else f"{value:#.3g}" if value else "0"
