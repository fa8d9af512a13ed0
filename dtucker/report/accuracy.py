"""Figures of how a fit went, and of how well it predicts held-out entries."""

from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from dtucker.completion.history import Record
from dtucker.completion.model.evaluation import Evaluation
from dtucker.completion.model.model import Model
from dtucker.errors import DTuckerError
from dtucker.report.drawing import BLUE, GRAY, INK, ORANGE, PALE, axes_or_new, label_axes, number, use_log_scale_if_wide

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_convergence(model: Model, *, ax: "Axes | None" = None) -> "Axes":
    """Training and validation error at each iteration, with every second stage of the fit shaded."""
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
        ax.legend(handles=list(lines.values()))
    use_log_scale_if_wide(ax, errors[np.isfinite(errors)])
    ax.locator_params(axis="x", integer=True)
    return label_axes(ax, "iteration, over all stages", "RMSE")


def plot_baselines(model: Model, *, ax: "Axes | None" = None) -> "Axes":
    """The held-out error of the model, beside that of simple predictions. It needs `model.evaluate`."""
    evaluation, ax = _evaluation(model), axes_or_new(ax)
    errors = {**evaluation.baselines, "this model": evaluation.rmse}
    colors = [GRAY] * len(evaluation.baselines) + [BLUE]
    bars = ax.barh(list(errors), list(errors.values()), height=0.55, color=colors)
    ax.bar_label(bars, [number(error) for error in errors.values()], padding=4, color=INK)
    ax.invert_yaxis()
    ax.margins(x=0.18, y=0.12)
    ax.tick_params(axis="y", length=0)
    return label_axes(ax, "RMSE on held-out entries")


def plot_predictions(model: Model, *, ax: "Axes | None" = None) -> "Axes":
    """Predicted against observed values, for a sample of held-out entries. It needs `model.evaluate`."""
    evaluation, ax = _evaluation(model), axes_or_new(ax)
    observed, predicted = evaluation.observed, evaluation.predicted
    levels, level_of = np.unique(observed, return_inverse=True)
    xlabel = "observed"
    # Ratings take a few values, and would pile up in lines.
    if 1 < len(levels) <= min(20, len(observed) / 10):
        spread = np.random.default_rng(0).uniform(-0.3, 0.3, len(observed))
        means = np.bincount(level_of, predicted) / np.bincount(level_of)
        ax.plot(levels, means, "o-", color=ORANGE, markersize=4, label="mean prediction", zorder=3)
        ax.legend(loc="upper left")
        observed, xlabel = observed + spread * np.diff(levels).min(), "observed (spread sideways)"
    alpha = min(0.8, 12 / np.sqrt(len(observed)))
    ax.scatter(observed, predicted, s=9, color=BLUE, alpha=alpha, linewidths=0, rasterized=True)
    ax.plot(levels[[0, -1]], levels[[0, -1]], color=INK, linewidth=0.8)
    return label_axes(ax, xlabel, "predicted")


def plot_coverage(model: Model, *, ax: "Axes | None" = None) -> "Axes":
    """The share of held-out entries inside intervals of each level. It needs `model.evaluate`."""
    evaluation, ax = _evaluation(model), axes_or_new(ax)
    levels, shares = 100 * np.array(sorted(evaluation.coverage.items())).reshape(-1, 2).T
    low = max(min([50, *levels, *shares]) - 10, 0)
    ax.plot([low, 100], [low, 100], color=GRAY, linewidth=0.8, linestyle="--", label="as promised")
    ax.plot(levels, shares, "o-", color=BLUE, label="found")
    for level, share in zip(levels, shares, strict=True):
        ax.annotate(f"{share:.0f}%", (level, share), (-4, 6), textcoords="offset points", ha="right")
    ax.set_xticks(levels, [f"{level:.0f}" for level in levels])
    ax.yaxis.set_major_formatter("{x:.0f}%")
    ax.legend(loc="lower right")
    return label_axes(ax, "level of the interval, %", "entries inside it")


def stages(model: Model) -> list[list[Record]]:
    return [list(records) for _, records in groupby(model.history, lambda record: record.stage)]


def _evaluation(model: Model) -> Evaluation:
    if model.evaluation is None:
        raise DTuckerError("This figure needs held-out entries. Call model.evaluate(test) first.")
    return model.evaluation
