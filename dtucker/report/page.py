"""The report: one HTML file that holds its figures, runs no script and fetches nothing."""

from pathlib import PurePath
from typing import Any

from dtucker.completion.model.batches import batches_of
from dtucker.completion.model.model import Model, estimate_of, fitted_of
from dtucker.completion.predictors.blend import FIELDS, INTERPOLATION, TYPICAL
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.modes import Mode
from dtucker.data.observations import engine_of
from dtucker.engine import OptionalClient
from dtucker.errors import DTuckerError, import_extra
from dtucker.report import accuracy, pictures
from dtucker.report.scales import common_units
from dtucker.report.series import line_mode
from dtucker.report.slices import density, is_cube
from dtucker.report.text import label_texts, number, percent, span
from dtucker.report.trust import series_table
from dtucker.storage import PathLike, atomic_file, check_file
from dtucker.version import __version__


def write_report(
    model: Model,
    path: PathLike,
    *,
    data: Any = None,
    overwrite: bool = False,
    client: OptionalClient = None,
    **reading: Any,
) -> None:
    """Write a model's report as one self-contained HTML page. This needs the extra ``plot``.

    Parameters
    ----------
    model : Model
        The fitted model. After `dtucker.Model.evaluate`, the page also shows its accuracy on those held-out entries.
    path : path or URL
        The HTML file to write.
    data : Observations, or anything that `dtucker.read` takes, optional
        The entries that were fitted. If they fill at least 0.5% of the cells, the page shows a few
        series over time, and a slice before and after filling.
    overwrite : bool
        Whether to replace a file that exists.
    client : distributed.Client, optional
        The workers that pass over a large input. By default the current client, or else threads.
    **reading
        Options of `dtucker.read`, for `data`.

    Examples
    --------
    >>> import dtucker
    >>> train, test = dtucker.read("examples/stations.csv").split(0.2)
    >>> model = dtucker.complete(train, rank=3, method="bayes")
    >>> evaluation = model.evaluate(test, train=train)
    >>> dtucker.report.write_report(model, "report.html")
    """
    if not isinstance(model, Model):
        raise DTuckerError(f"A report needs a Model, not a {type(model).__name__}. Open one with dtucker.load.")
    if reading and data is None:
        raise DTuckerError(f"{next(iter(reading))}= applies to data=. Give the data, or leave it out.")
    check_report(path, overwrite)
    with pictures.page_style():
        contents = _contents(model)
        if data is not None and is_cube(model):
            entries = fitted_of(model).open(data, reading, client)
            opened = batches_of(entries, model.modes), engine_of(entries, client)
            contents["lines"] = pictures.series_pictures(model, contents["table"], *opened)
            contents["slices"] = pictures.slice_pictures(model, *opened)
    page = _template().render(contents)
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
    templates.filters.update(number=number, count="{:,}".format, percent=percent, labels=_label_range, to=span)
    return templates.get_template("page.html")


def _contents(model: Model) -> dict[str, Any]:
    estimate, along = estimate_of(model), line_mode(model)
    return {
        "model": model,
        "summary": model.summary,
        "evaluation": model.evaluation,
        "events": estimate.feedback is not None,
        "version": __version__,
        "density": density(model),
        "cube": is_cube(model),
        "source": PurePath(model.summary.get("source", {}).get("path", "")).name,
        "mixed": common_units(estimate) is not None,
        "standardized": accuracy.standardized_history(model),
        "several": estimate.series is not None and estimate.series.mode is not None,
        "table": series_table(model),
        "along": None if along is None or not is_cube(model) else model.modes[along].name,
        "caveats": _caveats(estimate),
        "stages": accuracy.stages(model),
        "accuracy": pictures.accuracy_pictures(model) if model.evaluation and not estimate.feedback else [],
        "lines": [],
        "slices": [],
        "modes": [(mode, pictures.mode_pictures(model, number)) for number, mode in enumerate(model.modes)],
        "convergence": pictures.convergence_picture(model),
    }


def _caveats(estimate: Estimate) -> list[str]:
    """Each way in which the components are not those of the predictions."""
    units, blend, sentences = estimate.units, estimate.blend, []
    values = "the values"
    if units and units.mode is not None:
        values = "each series on a scale of its own"
        values += ", which is close to logarithmic for a skewed one" * bool(units.knees.any())
    elif units and not units.linear:
        values = "the values, less their offset"
    if not estimate.likelihood.linear:
        values = f"the {estimate.likelihood.modeled} of {values}"
    if values != "the values":
        sentences.append(f"The components describe {values}.")
    if blend and blend.moves_predictions:
        rows = {
            "a local field": slice(FIELDS, None),
            "interpolation": slice(INTERPOLATION, FIELDS),
            "typical values": slice(TYPICAL, INTERPOLATION),
        }
        others = [name for name, own in rows.items() if blend.weights[..., own].any()]
        sentences.append(f"The predictions blend this low-rank part with {' and '.join(others)}.")
    return sentences or ([] if estimate.linear else ["The components are only a part of the predictions."])


def _label_range(mode: Mode) -> str:
    if mode.size <= 4:
        return ", ".join(label_texts(mode, range(mode.size), 80))
    return " … ".join(label_texts(mode, [0, mode.size - 1], 80))
