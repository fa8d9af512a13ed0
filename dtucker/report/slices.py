"""One slice of a cube, as it was observed and with its gaps filled."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dtucker.completion.model.batches import Batch, Batches, batches_of
from dtucker.completion.model.model import Model, estimate_of, fitted_of
from dtucker.data.modes import mode_number
from dtucker.data.observations import engine_of
from dtucker.engine import Engine, OptionalClient
from dtucker.errors import DTuckerError, import_extra
from dtucker.report.drawing import PALE, label_axes, label_texts, label_ticks, printable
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
    """A slice of the data with its gaps, and the same slice with the model's predictions in them.

    Parameters
    ----------
    model : Model
    data : Observations, or anything that `dtucker.read` takes
        The entries that the model was fitted to, or others with the same labels.
    at : dict, optional
        One label (for a mode without labels, a position) for all modes but two, such as
        ``{"station": "Airport"}``. By default, a slice from the middle of the data.
    axes : two Matplotlib axes, optional
    client, **reading
        As for `dtucker.read`.
    """
    entries = fitted_of(model).open(data, reading, client)
    batches, engine = batches_of(entries, model.modes), engine_of(entries, client)
    fixed = _typical_slice(model.shape, batches, engine) if at is None else _named_slice(model, at)
    shown = [mode for mode in range(len(model.shape)) if mode not in fixed]
    sides = [np.arange(0, model.shape[mode], 1 + (model.shape[mode] - 1) // MAX_SIDE) for mode in shown]
    grid = [sides[shown.index(mode)] if mode in shown else [fixed[mode]] for mode in range(len(model.shape))]
    totals, counts = batches.sum(engine, _cell_sums, grid)
    observed = (totals / np.where(counts > 0, counts, np.nan)).reshape(len(sides[0]), len(sides[1]))
    coords = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1).reshape(observed.size, -1)
    filled = np.where(np.isnan(observed), estimate_of(model).predict(coords).reshape(observed.shape), observed)

    if axes is None:
        pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
        axes = list(pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")[1])
    where = [f"{model.modes[mode].name} {label_texts(model.modes[mode], [at])[0]}" for mode, at in fixed.items()]
    limits = np.quantile(filled, [0.002, 0.998])
    for ax, values, title in zip(axes, (observed, filled), ("Observed", "Filled"), strict=True):
        image = ax.imshow(values, cmap="viridis", clim=limits, aspect="auto", interpolation="none")
        ax.figure.colorbar(image, ax=ax).outline.set_visible(False)
        ax.set_facecolor(PALE)
        ax.set_title(printable(", ".join([title, *where]), 52))
        ax.spines[:].set_visible(False)
        label_ticks(ax.yaxis, model.modes[shown[0]], sides[0], most=8)
        label_ticks(ax.xaxis, model.modes[shown[1]], sides[1], most=6)
        label_axes(ax, model.modes[shown[1]].name, model.modes[shown[0]].name)
    return axes


def density(model: Model) -> float:
    """The share of cells that had a training entry."""
    return (model.summary["entries"] - model.summary["repeated"]) / math.prod(model.shape)


def is_cube(model: Model) -> bool:
    return density(model) >= MIN_DENSITY


def _named_slice(model: Model, at: Mapping[int | str, Any]) -> dict[int, int]:
    fixed = {}
    for name, label in at.items():
        number = mode_number(model.modes, name)
        fixed[number] = int(model.modes[number].positions([label])[0])
        if fixed[number] < 0:
            raise DTuckerError(f"The mode {model.modes[number].name!r} has no label {label!r}.")
    if len(fixed) != len(model.shape) - 2:
        raise DTuckerError(f"A slice leaves two modes free: give a label for {len(model.shape) - 2} of them.")
    return fixed


def _typical_slice(shape: Sequence[int], batches: Batches, engine: Engine) -> dict[int, int]:
    # For an image, show the first two modes. Otherwise show the last two long ones, such as latitude and longitude.
    if len(shape) == 3 and shape[0] == shape[1] != shape[2]:
        held = [2]
    else:
        held = sorted(range(len(shape)), key=lambda mode: shape[mode] > 5)[:-2]
    middle = replace(batches, items=[batches.items[len(batches.items) // 2]])
    (positions,) = middle.map(engine, _median_positions)
    return {mode: max(int(positions[mode]), 0) for mode in sorted(held)}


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
