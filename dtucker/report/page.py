"""The report: one HTML file that holds its figures, runs no script and fetches nothing."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from dtucker.completion.model.model import Model, estimate_of
from dtucker.engine import OptionalClient
from dtucker.errors import DTuckerError, import_extra
from dtucker.report import accuracy
from dtucker.report.drawing import GRAY, INK, label_texts, number
from dtucker.report.modes import factor_style, plot_factors, plot_spectrum
from dtucker.report.slices import density, is_cube, plot_slice
from dtucker.storage import PathLike, atomic_file, check_file
from dtucker.version import __version__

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
    "legend.frameon": False,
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
_FACTOR_CAPTIONS = {
    "curves": "The strongest patterns along this mode.",
    "table": "How much of each pattern each label has. Rows that look alike behave alike.",
    "map": "One point per label. Neighbors behave alike; the most unusual are named.",
}


@dataclass(frozen=True)
class _Picture:
    source: str
    caption: str


def write_report(
    model: Model,
    path: PathLike,
    *,
    data: Any = None,
    overwrite: bool = False,
    client: OptionalClient = None,
    **reading: Any,
) -> None:
    """Write a model's report as one self-contained HTML page.

    Parameters
    ----------
    model : Model
        After `model.evaluate(test)`, the page also shows its accuracy on those held-out entries.
    path : str or path
        A file or an fsspec URL.
    data : Observations, or anything that `dtucker.read` takes, optional
        The entries that were fitted. If they fill at least 0.5% of the cells, the page shows a slice of
        them before and after filling.
    overwrite : bool
        Whether to replace a file that exists.
    client, **reading
        As for `dtucker.read`, to read `data`.
    """
    if not isinstance(model, Model):
        raise DTuckerError(f"A report needs a Model, not a {type(model).__name__}. Open one with dtucker.load.")
    if reading and data is None:
        raise DTuckerError(f"{next(iter(reading))}= applies to data=. Give the data, or leave it out.")
    check_report(path, overwrite)
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        slices = _slice_pictures(model, data, client, reading) if data is not None and is_cube(model) else []
        page = _template().render(_contents(model), slices=slices)
    with atomic_file(path, overwrite) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def check_report(path: PathLike, overwrite: bool) -> None:
    """Fail now, before a long fit, if the report could not be written."""
    for module in ("matplotlib", "jinja2"):
        import_extra(module, "plot", "A report")
    check_file(path, overwrite)


def _template() -> Any:
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("dtucker.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(number=number, count="{:,}".format, percent=_percent, labels=_label_range)
    return templates.get_template("page.html")


def _contents(model: Model) -> dict[str, Any]:
    return {
        "model": model,
        "summary": model.summary,
        "evaluation": model.evaluation,
        "version": __version__,
        "density": density(model),
        "cube": is_cube(model),
        "source": PurePath(model.summary.get("source", {}).get("path", "")).name,
        "linear": estimate_of(model).linear,
        "stages": accuracy.stages(model),
        "accuracy": _accuracy_pictures(model) if model.evaluation else [],
        "modes": [(mode, _mode_pictures(model, number)) for number, mode in enumerate(model.modes)],
        "convergence": _picture(
            partial(accuracy.plot_convergence, model),
            _HALF,
            "The error at each iteration. Every second stage is shaded.",
        ),
    }


def _accuracy_pictures(model: Model) -> list[_Picture]:
    captions = {
        accuracy.plot_baselines: "The error beside that of simpler predictions. Shorter is better.",
        accuracy.plot_predictions: "A sample of the held-out entries. Perfect predictions lie on the line.",
        accuracy.plot_coverage: "Points below the dashed line mean that intervals are too narrow.",
    }
    return [_picture(partial(plot, model), _NARROW, caption) for plot, caption in captions.items()]


def _slice_pictures(model: Model, data: Any, client: Any, reading: dict[str, Any]) -> list[_Picture]:
    axes = plot_slice(model, data, axes=[_new_axes(_HALF), _new_axes(_HALF)], client=client, **reading)
    captions = "One slice of the data. Gaps are gray.", "The same slice, with predictions in the gaps."
    return [_Picture(_data_url(ax), caption) for ax, caption in zip(axes, captions, strict=True)]


def _mode_pictures(model: Model, mode: int) -> list[_Picture]:
    return [
        _picture(partial(plot_factors, model, mode), (5.4, 3.3), _FACTOR_CAPTIONS[factor_style(model, mode)]),
        _picture(partial(plot_spectrum, model, mode), (4.0, 3.3), "The strength of each pattern."),
    ]


def _picture(plot: Callable[..., "Axes"], size: tuple[float, float], caption: str) -> _Picture:
    return _Picture(_data_url(plot(ax=_new_axes(size))), caption)


def _new_axes(size: tuple[float, float]) -> "Axes":
    """Axes made without pyplot, which would open a window or keep the figure alive."""
    from matplotlib.figure import Figure

    return Figure(size, layout="constrained").subplots()


def _data_url(ax: "Axes") -> str:
    figure, buffer = ax.get_figure(), io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None})  # type: ignore[union-attr]
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if abs(share) < 0.1 else f"{share:.0%}"


def _label_range(mode: Any) -> str:
    if mode.size <= 4:
        return ", ".join(label_texts(mode, range(mode.size)))
    return " … ".join(label_texts(mode, [0, mode.size - 1]))
