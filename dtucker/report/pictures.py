"""The page's figures, as SVG images with captions."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from dtucker.completion.model.batches import Batches
from dtucker.completion.model.model import Model, estimate_of
from dtucker.engine import Engine
from dtucker.report import accuracy
from dtucker.report.drawing import GRAY, INK
from dtucker.report.modes import factor_style, plot_factors, plot_spectrum
from dtucker.report.scales import common_units
from dtucker.report.series import draw_line, find_lines, line_mode, line_names
from dtucker.report.slices import draw_slice, typical_slice
from dtucker.report.text import place_text
from dtucker.report.trust import SeriesTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLE = {
    "axes.edgecolor": GRAY,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 10,
    # The browser sets the text, so labels in any script appear even if Matplotlib has no font for them.
    "svg.fonttype": "none",
    "svg.hashsalt": "dtucker",
    "text.color": INK,
    "xtick.color": GRAY,
    "xtick.labelcolor": INK,
    "ytick.color": GRAY,
    "ytick.labelcolor": INK,
}
_NARROW, _HALF = (3.7, 3.0), (5.2, 3.3)
_LINES = 6
_FACTOR_CAPTIONS = {
    "curves": "The strongest patterns along this mode.",
    "table": "How much of each pattern each label has. Rows that look alike behave alike.",
    "map": "One point per label. Neighbors behave alike; the most unusual are named.",
}


@dataclass(frozen=True)
class Picture:
    source: str
    caption: str
    warning: str = ""


@contextmanager
def page_style() -> Iterator[None]:
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def accuracy_pictures(model: Model) -> list[Picture]:
    mixed = common_units(estimate_of(model)) is not None
    captions = {
        accuracy.plot_baselines: "The error beside that of simpler predictions. Shorter is better."
        + " Each series counts alike, whatever its units." * mixed,
        accuracy.plot_predictions: "A sample of the held-out entries"
        + ", in each series' standard deviations from its median" * mixed
        + ". Perfect predictions lie on the line.",
        accuracy.plot_coverage: "Points below the dashed line mean that intervals are too narrow.",
    }
    return [_picture(partial(plot, model), _NARROW, caption) for plot, caption in captions.items()]


def convergence_picture(model: Model) -> Picture:
    caption = "The error of the low-rank part at each iteration. Every second stage is shaded."
    return _picture(partial(accuracy.plot_convergence, model), _HALF, caption)


def series_pictures(model: Model, table: SeriesTable | None, batches: Batches, engine: Engine) -> list[Picture]:
    along, series, pictures = line_mode(model), estimate_of(model).series, []
    if along is None:
        return []
    doubts = {} if table is None else dict(table.untrusted[["position", "reason"]].to_numpy())
    for line in find_lines(model, batches, engine, along, [{}], _LINES):
        caption = " · ".join(line_names(model, line, along))
        if len(line.coords) < model.shape[along]:
            caption += f": {len(line.coords):,} of {model.shape[along]:,} steps"
        doubt = doubts.get(line.coords[0, series.mode], "") if series and series.mode not in (None, along) else ""
        source = _data_url(draw_line(model, line, along, ax=_new_axes(_HALF)))
        pictures.append(Picture(source, f"{caption}.", doubt and f"Not to be trusted: {doubt}."))
    return pictures


def slice_pictures(model: Model, batches: Batches, engine: Engine) -> list[Picture]:
    fixed, units = typical_slice(model, batches, engine), common_units(estimate_of(model))
    axes = draw_slice(model, batches, engine, fixed, [_new_axes(_HALF), _new_axes(_HALF)])
    scale = " Colors are each series' standard deviations from its median." if units and units.mode not in fixed else ""
    where = "".join(f", {place_text(model.modes[mode], at)}" for mode, at in fixed.items()).replace(",", ":", 1)
    captions = f"One slice of the data{where}. Gaps are gray.{scale}", "The same slice, with predictions in the gaps."
    return [Picture(_data_url(ax), caption) for ax, caption in zip(axes, captions, strict=True)]


def mode_pictures(model: Model, mode: int) -> list[Picture]:
    return [
        _picture(partial(plot_factors, model, mode), (5.4, 3.3), _FACTOR_CAPTIONS[factor_style(model, mode)]),
        _picture(partial(plot_spectrum, model, mode), (4.0, 3.3), "The strength of each pattern."),
    ]


def _picture(plot: Callable[..., "Axes"], size: tuple[float, float], caption: str) -> Picture:
    return Picture(_data_url(plot(ax=_new_axes(size))), caption)


def _new_axes(size: tuple[float, float]) -> "Axes":
    """Axes made without pyplot, which would open a window or keep the figure alive."""
    from matplotlib.figure import Figure

    return Figure(size, layout="constrained").subplots()


def _data_url(ax: "Axes") -> str:
    figure, buffer = ax.get_figure(), io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None})  # type: ignore[union-attr]
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
