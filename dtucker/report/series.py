"""A few series over time: what was measured, what is filled in, and how sure the fills are."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from dtucker.completion.model.batches import Batches, batches_of
from dtucker.completion.model.model import Model, estimate_of, fitted_of
from dtucker.completion.neighbors.lines import time_mode
from dtucker.data.modes import mode_number
from dtucker.data.observations import engine_of
from dtucker.engine import Engine, OptionalClient
from dtucker.errors import DTuckerError
from dtucker.report.drawing import BLUE, ORANGE, label_axes, legend_above, new_axes
from dtucker.report.lines import Line, Lines
from dtucker.report.slices import named_positions
from dtucker.report.text import place_text
from dtucker.report.ticks import number_ticks, time_axis
from dtucker.report.trust import worst_first
from dtucker.tensor.products import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Labels = Mapping[int | str, Any]

STEPS = 150
_PANELS = 4
# Lines are looked for in this many series, as some may have no gaps.
_MOST_SERIES = 64


def plot_series(
    model: Model,
    data: Any,
    at: Labels | Sequence[Labels] | None = None,
    *,
    along: int | str | None = None,
    steps: int = STEPS,
    axes: Sequence["Axes"] | None = None,
    client: OptionalClient = None,
    **reading: Any,
) -> Sequence["Axes"]:
    """Draw a few lines of the data over time, with their measurements, their fills and the fills' 90% intervals.

    Parameters
    ----------
    model : Model
        The fitted model.
    data : Observations, or anything that `dtucker.read` takes
        The entries that the model was fitted to, or others with the same labels.
    at : dict or list of dicts, optional
        Labels that the lines must have, such as ``{"station": "Airport"}``; with a list, one line for each dict.
        The other labels are chosen so that a line has both entries and gaps, and the worst series are among the
        lines. A label of the mode `along` sets the middle of the stretch that is drawn.
    along : str or int, optional
        The mode on the horizontal axis. By default time, or else the mode whose neighbors are most alike.
    steps : int
        A longer line is cut to this many positions.
    axes : Matplotlib axes, optional
        One for each line. By default, a new figure has up to four lines.
    client : distributed.Client, optional
        The workers that pass over a large input. By default the current client, or else threads.
    **reading
        Options of `dtucker.read`, for `data`.

    Returns
    -------
    list of Matplotlib axes
        Those that were drawn on. They are fewer than `axes` if the data has fewer such lines.

    Examples
    --------
    >>> import dtucker
    >>> model = dtucker.complete("examples/stations.csv", rank=3, method="bayes")
    >>> at = [{"station": "Airport", "day": "2024-03-05"}]
    >>> (ax,) = dtucker.report.plot_series(model, "examples/stations.csv", at, along="hour")
    >>> ax.figure.savefig("airport.png")
    """
    number = line_mode(model) if along is None else mode_number(model.modes, along)
    if number is None:
        names = ", ".join(mode.name for mode in model.modes)
        raise DTuckerError(f"The model has no mode of time to draw along. Name one of {names} with along=.")
    if not isinstance(steps, Integral) or steps < 2:
        raise DTuckerError(f"steps must be a whole number from 2 up, not {steps!r}.")
    given = None if axes is None else list(np.ravel(np.asarray(axes, dtype=object)))
    if isinstance(at, list | tuple):
        wishes, count = [named_positions(model, each) for each in at], 1
    else:
        wishes, count = [named_positions(model, {} if at is None else at)], _PANELS if given is None else len(given)
    if not wishes or not count:
        raise DTuckerError("There is nothing to draw, as at= or axes= is empty. Fill it, or leave it out.")
    if given is not None and len(given) != len(wishes) * count:
        raise DTuckerError(f"at= names {len(wishes)} lines, but axes= has {len(given)}. Give one for each line.")
    entries = fitted_of(model).open(data, reading, client)
    batches, engine = batches_of(entries, model.modes), engine_of(entries, client)
    lines = find_lines(model, batches, engine, number, wishes, count, steps)
    if len(lines) < len(wishes):
        raise DTuckerError(
            f"The data has no entries with the labels {'of the model' if at is None else at}. Give other data or "
            f"labels, or name a label for every mode but {model.modes[number].name!r} to see the fills alone."
        )
    drawn = (given or new_axes(len(lines), 1, (9, 0.3 + 2.5 * len(lines))))[: len(lines)]
    return [draw_line(model, line, number, ax=ax) for line, ax in zip(lines, drawn, strict=True)]


def line_mode(model: Model) -> int | None:
    time = estimate_of(model).time
    time = time_mode(model.modes) if time is None else time
    return time if time is not None and model.shape[time] > 1 else None


def find_lines(
    model: Model,
    batches: Batches,
    engine: Engine,
    along: int,
    wishes: Sequence[Mapping[int, int]],
    count: int,
    steps: int = STEPS,
) -> list[Line]:
    """Up to `count` lines for each wish, which gives positions in some modes. The worst series come first."""
    lines, series = Lines(batches, engine, along, model.shape[along]), estimate_of(model).series
    cells, middles = [], []
    for wish in wishes:
        fixed = {mode: at for mode, at in wish.items() if mode != along}
        if len(fixed) == len(model.shape) - 1:
            found = [np.array([fixed.get(mode, 0) for mode in range(len(model.shape))])]
        elif series is None or series.mode is None or series.mode in (along, *fixed):
            found = lines.choose(fixed, count, None, [])
        else:
            found = _worst_lines(lines, fixed, count, series.mode, worst_first(model, series.mode))
        cells += found
        middles += [wish.get(along)] * len(found)
    return lines.read(cells, middles, steps)


def draw_line(model: Model, line: Line, along: int, *, ax: "Axes") -> "Axes":
    estimate, (coords, observed) = estimate_of(model), line
    gap, times = np.isnan(observed), time_axis(ax.xaxis, model.modes[along], coords[:, along])
    filled, low, high = np.tile(observed, (3, 1))
    if gap.any():
        filled[gap], (low[gap], high[gap]) = estimate.predict(coords[gap]), estimate.interval(coords[gap], 0.9)
    bottom, top = _limits(filled, low, high)
    # Renderers drop shapes that reach very far beyond the figure.
    low, high = np.clip([low, high], bottom - 100 * (top - bottom), top + 100 * (top - bottom))
    beside = np.convolve(gap, np.ones(3))[1:-1] > 0
    size = 4.0 if len(gap) <= 80 else 2.6

    ax.plot(times, observed, "o-", color=BLUE, linewidth=1, markersize=size, mew=0, label="measured", zorder=4)
    ax.plot(times, np.where(beside, filled, np.nan), color=ORANGE, linewidth=0.8, linestyle=(0, (2, 1.5)))
    lacking = gap & (estimate.support.lacks(coords) if estimate.support else False)
    for cells, name, face in ((gap & ~lacking, "filled", ORANGE), (lacking, "unsupported", "white")):
        if cells.any():
            ax.plot(times[cells], filled[cells], "D", color=ORANGE, mfc=face, mew=0.6, ms=0.8 * size, label=name)
    if gap.any():
        ax.fill_between(times, low, high, beside, color=ORANGE, alpha=0.2, linewidth=0, label="90% interval")
    ax.set_ylim(bottom, top)
    ax.margins(x=0.015)
    number_ticks(ax.yaxis)
    legend_above(ax, markerscale=4.5 / size)
    return label_axes(ax, model.modes[along].name, "", *line_names(model, line, along))


def line_names(model: Model, line: Line, along: int) -> list[str]:
    """The line's series, and then its other labels."""
    series, places = estimate_of(model).series, enumerate(zip(model.modes, line.coords[0], strict=True))
    names = {number: place_text(mode, at) for number, (mode, at) in places if number != along}
    own = names.pop(series.mode, None) if series and series.mode is not None else None
    return [text for text in (own, ", ".join(names.values())) if text]


def _worst_lines(lines: Lines, fixed: Mapping[int, int], count: int, mode: int, ranked: list[int]) -> list[Array]:
    # Beside the worst, a middling series and the best show what the others are like.
    ends = [ranked[len(ranked) // 2], ranked[-1]] if count >= _PANELS else []
    preferred = list(dict.fromkeys([*ranked[: count - len(ends)], *ends, *ranked]))[: max(count, _MOST_SERIES)]
    found = lines.choose(fixed, count, mode, preferred) or lines.choose(fixed, count, None, [])
    return sorted(found, key=lambda cell: ranked.index(int(cell[mode])))


def _limits(filled: Array, low: Array, high: Array) -> tuple[float, float]:
    """All measurements and fills are in view. An interval that would flatten them runs off the figure."""
    bottom, top = np.nanmin(filled), np.nanmax(filled)
    reach = top - bottom or np.inf
    bottom, top = max(np.nanmin(low), bottom - reach), min(np.nanmax(high), top + reach)
    size = max(abs(bottom), abs(top))
    margin = 0.06 * (top - bottom if top - bottom > 1e-11 * size else size or 1.0)
    return bottom - margin, top + margin
