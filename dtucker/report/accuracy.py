"""Figures of how a fit went, and of how well it predicts held-out entries."""

from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from dtucker.completion.history import Record
from dtucker.completion.model.checking.evaluation import Evaluation
from dtucker.completion.model.model import Model, estimate_of, fitted_of
from dtucker.completion.model.refusals import refuse_events
from dtucker.errors import DTuckerError
from dtucker.report.drawing import (
    BLUE,
    GRAY,
    INK,
    ORANGE,
    PALE,
    axes_or_new,
    label_axes,
    legend_above,
    use_log_scale_if_wide,
)
from dtucker.report.scales import STANDARDIZED, common_units, knee_of
from dtucker.report.text import number
from dtucker.report.ticks import count_ticks, number_ticks
from dtucker.report.trust import series_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RIVALS = {"typical": "series' median", "model": "this model"}


def plot_convergence(model: Model, *, ax: "Axes | None" = None) -> "Axes":
    """Draw training and validation error at each iteration, with every second stage of the fit shaded.

    Parameters
    ----------
    model : Model
        The fitted model.
    ax : Matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    Matplotlib axes
        The axes that were drawn on.
    """
    ax = axes_or_new(ax)
    errors = np.array([(record.train_rmse, record.validation_rmse) for record in model.history], dtype=float)
    errors, start = errors.reshape(-1, 2), 0
    for count, stage in enumerate(stages(model)):
        steps = np.arange(start, start := start + len(stage))
        if count % 2:
            ax.axvspan(steps[0] - 0.5, steps[-1] + 0.5, color=PALE, alpha=0.6, linewidth=0)
        for values, name, color in zip(errors[steps].T, ("training", "validation"), (BLUE, ORANGE), strict=True):
            if np.isfinite(values).any():
                ax.plot(steps, values, color=color, label=name, marker="o", markersize=3, markevery=[-1])
    if lines := {line.get_label(): line for line in ax.lines}:
        legend_above(ax, handles=list(lines.values()))
    use_log_scale_if_wide(ax, errors[np.isfinite(errors)])
    count_ticks(ax.xaxis)
    unit = STANDARDIZED if standardized_history(model) else ""
    return label_axes(ax, "iteration, over all stages", f"RMSE, {unit}" if unit else "RMSE")


def plot_baselines(model: Model, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the held-out error of the model, beside that of simple predictions.

    It is the RMSE or, for series in different units, the mean over series of the MAE divided by the median's.

    Parameters
    ----------
    model : Model
        A model on which `dtucker.Model.evaluate` has been called.
    ax : Matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    Matplotlib axes
        The axes that were drawn on.

    Examples
    --------
    >>> import dtucker
    >>> train, test = dtucker.read("examples/stations.csv").split(0.2)
    >>> model = dtucker.complete(train, rank=3, method="bayes")
    >>> evaluation = model.evaluate(test, train=train)
    >>> dtucker.report.plot_baselines(model).figure.savefig("baselines.png")
    """
    evaluation, ax, table = _evaluation(model), axes_or_new(ax), series_table(model)
    errors, name = {**evaluation.baselines, "model": evaluation.rmse}, "RMSE on held-out entries"
    if common_units(estimate_of(model)) and table and table.entries == "test" and table.relative_errors:
        errors, name = table.relative_errors, "MAE over the median's"
    colors = [GRAY] * (len(errors) - 1) + [BLUE]
    bars = ax.barh([_RIVALS.get(each, each) for each in errors], list(errors.values()), height=0.55, color=colors)
    ax.bar_label(bars, [number(error) for error in errors.values()], padding=4, color=INK)
    ax.invert_yaxis()
    ax.margins(x=0.18, y=0.12)
    ax.set_xlim(left=0)
    ax.tick_params(axis="y", length=0)
    number_ticks(ax.xaxis)
    return label_axes(ax, name)


def plot_predictions(model: Model, *, ax: "Axes | None" = None) -> "Axes":
    """Draw predicted against observed values, for a sample of held-out entries.

    Series in different units are drawn in their standard deviations from their medians.

    Parameters
    ----------
    model : Model
        A model on which `dtucker.Model.evaluate` has been called.
    ax : Matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    Matplotlib axes
        The axes that were drawn on.
    """
    evaluation, ax, units = _evaluation(model), axes_or_new(ax), common_units(estimate_of(model))
    observed, predicted = evaluation.observed, evaluation.predicted
    if units:
        observed, predicted = (units.standardized(evaluation.coords, each) for each in (observed, predicted))
    unit, knee = (", standardized", 0.0) if units else ("", knee_of(observed))
    levels, level_of = np.unique(observed, return_inverse=True)
    xlabel = f"observed{unit}"
    # Ratings take a few values, and would pile up in lines.
    if 1 < len(levels) <= min(20, len(observed) / 10):
        spread = np.random.default_rng(0).uniform(-0.3, 0.3, len(observed))
        means = np.bincount(level_of, predicted) / np.bincount(level_of)
        ax.plot(levels, means, "o-", color=ORANGE, markersize=4, label="mean prediction", zorder=3)
        legend_above(ax)
        observed, xlabel = observed + spread * np.diff(levels).min(), f"{xlabel} (spread sideways)"
    elif knee:
        ax.set_xscale("asinh", linear_width=knee)
        ax.set_yscale("asinh", linear_width=knee)
    alpha = min(0.8, 12 / np.sqrt(len(observed)))
    ax.scatter(observed, predicted, s=9, color=BLUE, alpha=alpha, linewidths=0, rasterized=True)
    ax.plot(levels[[0, -1]], levels[[0, -1]], color=INK, linewidth=0.8)
    for axis in (ax.xaxis, ax.yaxis):
        number_ticks(axis, knee=knee if axis.get_scale() == "asinh" else 0.0)
    return label_axes(ax, xlabel, f"predicted{unit}")


def plot_coverage(model: Model, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the share of held-out entries inside intervals of each level.

    Parameters
    ----------
    model : Model
        A model on which `dtucker.Model.evaluate` has been called.
    ax : Matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    Matplotlib axes
        The axes that were drawn on.
    """
    evaluation, ax = _evaluation(model), axes_or_new(ax)
    from dtucker.report.fitting import PointNames

    levels, shares = 100 * np.array(sorted(evaluation.coverage.items())).reshape(-1, 2).T
    low = max(min([50, *levels, *shares]) - 10, 0)
    ax.plot([low, 100], [low, 100], color=GRAY, linewidth=0.8, linestyle="--", label="as promised")
    ax.plot(levels, shares, "o-", color=BLUE, label="found")
    ax.margins(0.08)
    # The 90% interval comes first, so that it is named whatever else must give way.
    points = np.column_stack([levels, shares])[np.argsort(abs(levels - 90))]
    PointNames(ax, points, [f"{share:.0f}%" for share in points[:, 1]], points, size="small")
    count_ticks(ax.xaxis, range(0, 101, 10))
    count_ticks(ax.yaxis, range(0, 101, 10))
    legend_above(ax)
    return label_axes(ax, "level of the interval, %", "entries inside it, %")


def standardized_history(model: Model) -> bool:
    units = estimate_of(model).units
    return units is not None and units.mode is not None


def stages(model: Model) -> list[list[Record]]:
    return [list(records) for _, records in groupby(model.history, lambda record: record.stage)]


def _evaluation(model: Model) -> Evaluation:
    refuse_events(fitted_of(model), "errors to draw")
    if model.evaluation is None:
        raise DTuckerError("This figure needs held-out entries. Call model.evaluate(test) first.")
    return model.evaluation
