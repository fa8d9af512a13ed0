"""For the length of one call, give a model the dates, coordinates and places that it is asked about and lacks."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dtucker.completion.model.batches import Fitted
from dtucker.completion.model.queries import Translation
from dtucker.completion.neighbors.axes import Axis
from dtucker.completion.neighbors.lines import named_as_time
from dtucker.data import labels as labeling
from dtucker.data.bins import Bins
from dtucker.data.modes import Mode, places_of, with_places
from dtucker.data.observations import Observations
from dtucker.engine import engine_for
from dtucker.io.sources import Cube, Part
from dtucker.io.tables.names import words

# Plain positions have no holes, so all up to the one that is asked for are added: at most this many.
_MOST_POSITIONS = 100_000
_MEASURE = re.compile(
    r"\b(t|x|y|z|yr|jahr|año|année|hour|minute|second|step|age|depth|height|level|lat|latitude|lon|longitude)s?\b"
)


def extended_for(model: Fitted, opened: Any, client: Any) -> Fitted:
    """For what `Fitted.open` gave. A table takes one more pass, unless no mode has an axis."""
    if not model.estimate.axes:
        return model
    modes = with_places_in(opened, model.modes, model.estimate.axes, client)
    if isinstance(opened, Observations):
        return extended(model, labels_of(opened.modes, modes), modes)
    wanted = {number: modes[number] for number in model.estimate.axes}
    found: dict[int, pd.Index] = {}
    for lacking in engine_for(client).in_waves([partial(_lacking, wanted, load) for load in opened.partitions]):
        found = {number: labeling.union([found.get(number, own), own]) for number, own in lacking.items()}
    return extended(model, found, modes)


def extended(model: Fitted, labels: Mapping[int, pd.Index], modes: Sequence[Mode] = ()) -> Fitted:
    """With those of the `labels`, by mode, that have a point on an axis. `modes` are the model's with more places."""
    grown, axes = list(modes or model.modes), model.estimate.axes
    for number in labels.keys() & axes.keys():
        if axes[number].cycles or not may_be_ids(model, number):
            grown[number] = _with_labels(grown[number], axes[number], labels[number])
    if all(new is old for new, old in zip(grown, model.modes, strict=True)):
        return model
    return model._replace(estimate=model.estimate.extended(grown), modes=tuple(grown))


def may_be_ids(model: Fitted, number: int) -> bool:
    """Whether a mode's axis only counts. Cases are often sorted, and yet the next one is not like the last."""
    axis, mode = model.estimate.axes.get(number), model.modes[number]
    if axis is None or not axis.is_line:
        return axis is None
    counts = mode.labels is None or (labeling.kind(mode.labels) == "i" and axis.unit in (1, -1))
    return counts and not named_as_time(mode.name) and not _MEASURE.search(words(mode.name))


def labels_of(given: Sequence[Mode], modes: Sequence[Mode]) -> dict[int, pd.Index]:
    """By the number of a model's mode. Positions without labels cannot add labels to a mode."""
    own = [given[axis] for axis in Translation.between(given, modes).axes]
    return {
        number: each.labels_at(np.arange(each.size))
        for number, each in enumerate(own)
        if each.labels is not None or modes[number].labels is None
    }


def with_places_in(opened: Any, modes: Sequence[Mode], axes: Mapping[int, Axis], client: Any = None) -> list[Mode]:
    """The modes that are on a map, also with the places that a table, a cube or `Observations` give their labels."""
    if not (mapped := [number for number, axis in axes.items() if not axis.is_line]):
        return list(modes)
    if isinstance(opened, Observations | Cube):
        given = opened.axes() if isinstance(opened, Cube) else opened.modes
        found = [places_of(given[axis]) for axis in Translation.between(given, modes).axes]
    else:
        by_name = opened.places(engine_for(client)) or {}
        found = [by_name.get(mode.name) for mode in modes]
    return [with_places(mode, places_of(mode), found[n]) if n in mapped else mode for n, mode in enumerate(modes)]


def _lacking(modes: Mapping[int, Mode], load: Callable[[], Part]) -> dict[int, pd.Index]:
    table, found = load().labels, {}
    for number, mode in modes.items():
        labels = labeling.factorize(table[mode.name], mode.timezone)[1]
        found[number] = labels[mode.positions(labels) < 0]
    return found


def _with_labels(mode: Mode, axis: Axis, labels: pd.Index) -> Mode:
    """Unlike `Mode.extended`, it passes over labels that have no point, and adds no time bins in between."""
    if (labels := labels[mode.positions(labels) < 0]).empty:
        return mode
    if not axis.is_line:
        places = places_of(mode)
        assert places is not None
        return mode.extended(labels[labeling.find(places.index, labels) >= 0])
    if mode.labels is None:
        numbers, valid = labeling.as_integers(labels)
        return mode.extended(numbers[valid & (numbers >= 0) & (numbers < mode.size + _MOST_POSITIONS)])
    if axis.unit is None or (kind := labeling.kind(mode.labels)) == "O":
        return mode
    if kind == "M":
        labels = labeling.as_dates(labels, mode.timezone).dropna()
        labels = pd.Index(Bins.parse(mode.bin).floor(labels.to_numpy())) if mode.bin else labels
    elif kind == "m":
        labels = pd.to_timedelta(labeling.as_text(labels), errors="coerce").dropna()
    else:
        labels = labeling.tidy((floats := labeling.as_floats(labels))[np.isfinite(floats)])
    merged = labeling.union([mode.labels, labels.sort_values()])
    return replace(mode, size=len(merged), labels=merged)
