"""One slice of a cube, as it was observed and with its gaps filled."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dtucker.completion.model.batches import Batch, Batches, batches_of
from dtucker.completion.model.model import Model, estimate_of, fitted_of
from dtucker.completion.series.series import series_rows
from dtucker.data.modes import mode_number
from dtucker.data.observations import engine_of
from dtucker.engine import Engine, OptionalClient
from dtucker.errors import DTuckerError
from dtucker.report.drawing import PALE, color_bar, label_axes, new_axes
from dtucker.report.scales import STANDARDIZED, common_units, knee_of
from dtucker.report.text import place_text
from dtucker.report.ticks import label_ticks
from dtucker.report.trust import worst_first
from dtucker.tensor.products import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A longer side is thinned to this many cells, about one for each pixel.
MAX_SIDE = 500
# Below this fraction of known cells, a slice would look blank.
MIN_DENSITY = 0.005


def plot_slice(
    model: Model,
    data: Any,
    at: Mapping[int | str, Any] | None = None,
    *,
    axes: Sequence["Axes"] | None = None,
    client: OptionalClient = None,
    **reading: Any,
) -> Sequence["Axes"]:
    """Draw a slice of the data with its gaps, and the same slice with the model's predictions in them.

    A slice of one series is colored in the data's units, on a logarithmic scale if it is skewed. In a slice across
    series with different units, colors are each series' standard deviations from its median.

    Parameters
    ----------
    model : Model
        The fitted model.
    data : Observations, or anything that `dtucker.read` takes
        The entries that the model was fitted to, or others with the same labels.
    at : dict, optional
        One label (for a mode without labels, a position) for all modes but two, such as
        ``{"station": "Airport"}``. By default, a slice from the middle of the data, and of the worst series if
        their units differ.
    axes : two Matplotlib axes, optional
        Where to draw the slice before and after filling. By default, on a new pyplot figure.
    client : distributed.Client, optional
        The workers that pass over a large input. By default the current client, or else threads.
    **reading
        Options of `dtucker.read`, for `data`.

    Returns
    -------
    sequence of Matplotlib axes
        The two that were drawn on.
    """
    entries = fitted_of(model).open(data, reading, client)
    batches, engine = batches_of(entries, model.modes), engine_of(entries, client)
    fixed = typical_slice(model, batches, engine) if at is None else named_positions(model, at)
    if len(fixed) != len(model.shape) - 2:
        raise DTuckerError(f"A slice leaves two modes free: give a label for {len(model.shape) - 2} of them.")
    return draw_slice(model, batches, engine, fixed, axes)


def draw_slice(
    model: Model, batches: Batches, engine: Engine, fixed: Mapping[int, int], axes: Sequence["Axes"] | None
) -> Sequence["Axes"]:
    shown = [mode for mode in range(len(model.shape)) if mode not in fixed]
    sides = [np.arange(0, model.shape[mode], 1 + (model.shape[mode] - 1) // MAX_SIDE) for mode in shown]
    grid = [sides[shown.index(mode)] if mode in shown else [fixed[mode]] for mode in range(len(model.shape))]
    totals, counts = batches.sum(engine, _cell_sums, grid)
    observed = (totals / np.where(counts > 0, counts, np.nan)).reshape(len(sides[0]), len(sides[1]))
    coords = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1).reshape(observed.size, -1)
    filled = np.where(np.isnan(observed), estimate_of(model).predict(coords).reshape(observed.shape), observed)

    units, name, knee = common_units(estimate_of(model)), "", 0.0
    if units and units.mode in shown:
        observed, filled = (units.standardized(coords, each.ravel()).reshape(each.shape) for each in (observed, filled))
        name = STANDARDIZED
    else:
        knee = knee_of(filled, units.knees[series_rows(units.mode, coords[:1], len(units.knees))][0] if units else 0.0)

    axes = new_axes(1, 2, (11, 4)) if axes is None else axes
    where = [place_text(model.modes[mode], at) for mode, at in fixed.items()]
    for ax, values, title in zip(axes, (observed, filled), ("Observed", "Filled"), strict=True):
        norm = _color_scale(observed, filled, knee)
        image = ax.imshow(values, "viridis", norm, aspect="auto", interpolation="none", interpolation_stage="rgba")
        ax.set_facecolor(PALE)
        ax.spines[:].set_visible(False)
        label_ticks(ax.yaxis, model.modes[shown[0]], sides[0], most=20 if len(sides[0]) <= 20 else 10)
        label_ticks(ax.xaxis, model.modes[shown[1]], sides[1], most=8)
        color_bar(ax, image, name, knee)
        label_axes(ax, *(model.modes[mode].name for mode in shown[::-1]), title, *([", ".join(where)] if where else []))
    return axes


def density(model: Model) -> float:
    """The share of cells that had a training entry."""
    return (model.summary["entries"] - model.summary["repeated"]) / math.prod(model.shape)


def is_cube(model: Model) -> bool:
    """Whether it has gaps worth drawing. The absent cells of events are none."""
    return density(model) >= MIN_DENSITY and not estimate_of(model).feedback


def named_positions(model: Model, at: Mapping[int | str, Any]) -> dict[int, int]:
    if not isinstance(at, Mapping):
        raise DTuckerError(f"at= gives labels by mode, as in {{{model.modes[0].name!r}: label}}, not as {at!r}.")
    fixed = {}
    for name, label in at.items():
        number = mode_number(model.modes, name)
        fixed[number] = int(model.modes[number].positions([label])[0])
        if fixed[number] < 0:
            raise DTuckerError(f"The mode {model.modes[number].name!r} has no label {label!r}.")
    return fixed


def typical_slice(model: Model, batches: Batches, engine: Engine) -> dict[int, int]:
    shape, estimate = model.shape, estimate_of(model)
    apart = estimate.series.mode if estimate.series and common_units(estimate) else None
    # For an image, show the first two modes. Otherwise show the last two long ones, such as latitude and longitude.
    if len(shape) == 3 and shape[0] == shape[1] != shape[2] and apart is None:
        held = [2]
    else:
        held = sorted(range(len(shape)), key=lambda mode: (mode != apart, shape[mode] > 5))[:-2]
    middle = replace(batches, items=[batches.items[len(batches.items) // 2]])
    (positions,) = middle.map(engine, _median_positions)
    fixed = {mode: max(int(positions[mode]), 0) for mode in sorted(held)}
    if apart is not None and apart in fixed:
        fixed[apart] = max(worst_first(model, apart), key=estimate.seen[apart].__getitem__)
    return fixed


def _color_scale(observed: Array, filled: Array, knee: float) -> Any:
    """Wild fills take the colors at the ends, so that they do not wash out the rest."""
    from matplotlib.colors import AsinhNorm, Normalize

    low, high = np.quantile(filled, [0.002, 0.998])
    known = observed[~np.isnan(observed)]
    if len(known) and (reach := np.ptp(known) / 2):
        first, last = np.quantile(known, [0.002, 0.998])
        low, high = np.clip(low, known.min() - reach, first), np.clip(high, last, known.max() + reach)
    return AsinhNorm(knee, low, high) if knee and low < high else Normalize(low, high)


def _median_positions(batches: Iterable[Batch]) -> Array:
    (batch,) = batches
    coords = batch.coords if len(batch.coords) else np.zeros((1, batch.coords.shape[1]), int)
    return np.quantile(coords, 0.5, axis=0, method="lower")


def _cell_sums(batches: Iterable[Batch], grid: Sequence[Any]) -> Array:
    """The sum and the number of the entries in each cell of the grid."""
    sums = np.zeros([2, *map(len, grid)])
    for coords, values, _ in batches:
        cells = np.array([pd.Index(line).get_indexer(index) for line, index in zip(grid, coords.T, strict=True)])
        inside = (cells >= 0).all(axis=0)
        np.add.at(sums[0], tuple(cells[:, inside]), values[inside])
        np.add.at(sums[1], tuple(cells[:, inside]), 1)
    return sums
