"""What the figures share: colors, axes, and users' labels as plain text."""

from typing import TYPE_CHECKING, Any

from dtucker.errors import import_extra
from dtucker.report.text import printable
from dtucker.report.ticks import number_ticks
from dtucker.tensor.products import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Blue, vermilion and green stay apart under the common kinds of color blindness.
BLUE, ORANGE, GREEN = "#1f66b3", "#d9622b", "#12957a"
INK, GRAY, PALE = "#1c2530", "#8793a1", "#e6eaef"

_LONGEST_LINE = 200


def axes_or_new(ax: "Axes | None") -> "Axes":
    return new_axes(1, 1)[0] if ax is None else ax


def new_axes(rows: int, columns: int, size: tuple[float, float] | None = None) -> list["Axes"]:
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    return list(pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1].flat)


def label_axes(ax: "Axes", xlabel: str = "", ylabel: str = "", *title: str) -> "Axes":
    """Name the axes, and keep Matplotlib from reading a label such as "$5 to $10" as a formula.

    Call it last: the lines of the `title` go above a legend.
    """
    from matplotlib.text import Text

    from dtucker.report.fitting import Shortener

    names = [ax.set_xlabel(printable(xlabel, _LONGEST_LINE)), ax.set_ylabel(printable(ylabel, _LONGEST_LINE))]
    if title:
        legend = ax.get_legend()
        pad = 8 + 1.5 * legend.prop.get_size_in_points() if legend else None
        names.append(ax.set_title("\n".join(printable(line, _LONGEST_LINE) for line in title), pad=pad))
    for name in names:
        Shortener(ax, name)
    for text in ax.findobj(Text):
        text.set(parse_math=False, usetex=False)
    return ax


def legend_above(ax: "Axes", **options: Any) -> None:
    """In one row, where it hides nothing."""
    spacing = {"handlelength": 1.2, "handletextpad": 0.4, "columnspacing": 1, "borderpad": 0, "borderaxespad": 0.4}
    ax.legend(ncols=4, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize="small", **spacing, **options)


def color_bar(ax: "Axes", colored: Any, name: str = "", knee: float = 0.0) -> None:
    bar = ax.figure.colorbar(colored, ax=ax)
    bar.outline.set_visible(False)
    number_ticks(bar.ax.yaxis, knee=knee)
    label_axes(bar.ax, "", name)


def use_log_scale_if_wide(ax: "Axes", values: Array) -> None:
    positive = values[values > 0]
    if len(positive) and positive.max() > 30 * positive.min():
        ax.set_yscale("log", nonpositive="mask")
    else:
        ax.set_ylim(bottom=0)
    number_ticks(ax.yaxis)
