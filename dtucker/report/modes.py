"""Figures of what a model has found along one mode."""

from typing import TYPE_CHECKING

import numpy as np

from dtucker.completion.model.model import Model, estimate_of
from dtucker.data.modes import Mode, mode_number
from dtucker.report.drawing import (
    BLUE,
    GRAY,
    GREEN,
    INK,
    ORANGE,
    axes_or_new,
    color_bar,
    label_axes,
    legend_above,
    use_log_scale_if_wide,
)
from dtucker.report.text import label_texts
from dtucker.report.ticks import count_ticks, label_ticks, number_ticks
from dtucker.tensor.products import Array, unfold
from dtucker.tensor.rounding import left_singular

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_NAMED_ROWS = 20
MAX_POINTS = 2000


def plot_spectrum(model: Model, mode: int | str, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the singular values of the model's unfolding along a mode, each divided by the first.

    Parameters
    ----------
    model : Model
        The fitted model.
    mode : str or int
        The mode's name, or its number from 0.
    ax : Matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    Matplotlib axes
        The axes that were drawn on.
    """
    _, values = _components(model, mode_number(model.modes, mode))
    ax = axes_or_new(ax)
    numbers = np.arange(1, len(values) + 1)
    # Not bars: on a logarithmic axis they start so far down that browsers do not draw them.
    ax.plot(numbers, values, "o-", color=BLUE, markersize=4, linewidth=1)
    use_log_scale_if_wide(ax, values)
    ax.set_xlim(0.5, len(values) + 0.5)
    count_ticks(ax.xaxis, numbers.tolist())
    return label_axes(ax, "component", "singular value over the first")


def plot_factors(model: Model, mode: int | str, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the strongest components of a mode against its labels.

    They are curves along an ordered mode, a table of colors for a few labels, and a map for many.

    Parameters
    ----------
    model : Model
        The fitted model.
    mode : str or int
        The mode's name, or its number from 0.
    ax : Matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    Matplotlib axes
        The axes that were drawn on.

    Examples
    --------
    >>> import dtucker
    >>> model = dtucker.complete("examples/stations.csv", rank=3, method="bayes")
    >>> dtucker.report.plot_factors(model, "hour").figure.savefig("hours.png")
    """
    number = mode_number(model.modes, mode)
    vectors, _ = _components(model, number)
    draw = {"curves": _draw_curves, "table": _draw_table, "map": _draw_map}[factor_style(model, number)]
    return draw(axes_or_new(ax), model.modes[number], vectors)


def factor_style(model: Model, number: int) -> str:
    mode, vectors = model.modes[number], _components(model, number)[0][:, :3]
    # Numeric labels may be ordered (hours) or not (ids). Treat them as ordered if the factors are smooth.
    smooth = np.sum(np.diff(vectors, axis=0) ** 2) < 0.7 * np.sum((vectors - vectors.mean(axis=0)) ** 2)
    if mode.size > 2 and (mode.ordered or (smooth and mode.ordered is None)):
        return "curves"
    return "table" if mode.size <= MAX_NAMED_ROWS else "map"


def _components(model: Model, number: int) -> tuple[Array, Array]:
    """The unfolding's left singular vectors, at a root mean square of 1, and its relative singular values."""
    # Not `model.core`: in the data's units, the largest series would be the only pattern.
    tucker = estimate_of(model).low_rank.tucker
    rotation, values = left_singular(unfold(tucker.core, number))
    vectors = tucker.factors[number] @ rotation
    return vectors * np.where(np.sum(vectors**3, axis=0) < 0, -1, 1) * np.sqrt(len(vectors)), values / (
        values[0] or 1.0
    )


def _draw_curves(ax: "Axes", mode: Mode, vectors: Array) -> "Axes":
    positions = np.arange(0, mode.size, 1 + mode.size // MAX_POINTS)
    for count, (curve, color) in enumerate(zip(vectors[positions].T, (BLUE, ORANGE, GREEN), strict=False)):
        width = 1.6 if mode.size < 200 else 0.8
        ax.plot(curve, color=color, linewidth=width, label=f"component {count + 1}", zorder=5 - count)
    curves = list(ax.lines)[-min(vectors.shape[1], 3) :]
    ax.axhline(0, color=GRAY, linewidth=0.6)
    label_ticks(ax.xaxis, mode, positions, most=8)
    number_ticks(ax.yaxis)
    legend_above(ax, handles=curves, labels=["component 1", "2", "3"][: len(curves)])
    return label_axes(ax, mode.name, "loading")


def _draw_table(ax: "Axes", mode: Mode, vectors: Array) -> "Axes":
    shown = vectors[:, :8]
    limit = np.abs(shown).max()
    mesh = ax.pcolormesh(
        np.arange(shown.shape[1] + 1) + 0.5,
        np.arange(mode.size + 1) - 0.5,
        shown,
        cmap="RdBu_r",
        clim=(-limit, limit),
        edgecolors="white",
        linewidth=1,
    )
    ax.invert_yaxis()
    color_bar(ax, mesh, "loading")
    count_ticks(ax.xaxis, range(1, shown.shape[1] + 1))
    label_ticks(ax.yaxis, mode, np.arange(mode.size), most=MAX_NAMED_ROWS)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return label_axes(ax, "component")


def _draw_map(ax: "Axes", mode: Mode, vectors: Array) -> "Axes":
    from dtucker.report.fitting import PointNames

    # A first component that is nearly constant is the data's overall level, so it is skipped.
    first = int(vectors.shape[1] > 2 and vectors[:, 0].std() < 0.3)
    names = [f"component {first + 1}", f"component {first + 2}"]
    points = vectors[:, first : first + 2]
    if points.shape[1] == 1:
        points, names = np.column_stack([np.arange(mode.size), points]), ["position", names[0]]
    alpha = min(0.7, 15 / np.sqrt(mode.size))
    ax.scatter(points[:, 0], points[:, 1], s=10, color=BLUE, alpha=alpha, linewidths=0, rasterized=True)
    ax.margins(0.1)
    scaled = (points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-300)
    named = _outliers(scaled)
    ax.scatter(points[named, 0], points[named, 1], s=16, color=ORANGE, linewidths=0)
    cloud = points[:: 1 + mode.size // MAX_POINTS]
    PointNames(ax, points[named], label_texts(mode, named, 28), cloud, color=INK, size="small")
    number_ticks(ax.xaxis)
    number_ticks(ax.yaxis)
    return label_axes(ax, *names)


def _outliers(points: Array) -> list[int]:
    """Up to eight of the points in a unit square that lie farthest out, and not close to each other."""
    chosen: list[int] = []
    for row in np.argsort(-np.linalg.norm(points - np.median(points, axis=0), axis=1))[:100]:
        if len(chosen) < 8 and (np.abs(points[chosen] - points[row]) > (0.25, 0.08)).any(axis=1).all():
            chosen.append(int(row))
    return chosen
