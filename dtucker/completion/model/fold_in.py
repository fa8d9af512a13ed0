"""Add labels to a model from a few of their entries or from their features, leaving all else as it is."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dtucker.completion.likelihoods import Family
from dtucker.completion.model.batches import Batch, Fitted, batches_of
from dtucker.completion.model.extending import extended, may_be_ids, with_places_in
from dtucker.completion.model.queries import Translation, refuse_reading, some_labels
from dtucker.completion.model.refusals import raise_refusal, refused
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.series.samples import SliceSample
from dtucker.completion.series.units import units_like
from dtucker.completion.training.side_information import feature_matrix
from dtucker.data.entries.entries import Entries
from dtucker.data.modes import Mode, mode_number, places_of, with_places
from dtucker.data.observations import Observations
from dtucker.data.places import places_in
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.tensor.products import Array


def fold_in(
    model: Fitted, data: Any, only: str | int | None, features: Any, reading: Mapping[str, Any]
) -> tuple[Estimate, list[Mode], list[str]]:
    """The estimate and the modes with the new labels, and a note for each mode that gained some."""
    estimate, modes = model.estimate, list(model.modes)
    growing = list(range(len(modes))) if only is None else [mode_number(modes, only)]
    tables = _feature_tables(modes, model.summary.get("feature_columns", {}), features, growing)
    if data is None and not tables:
        raise DTuckerError("There is nothing to fold in. Give entries of the new labels, their features, or both.")
    if data is None:
        refuse_reading(reading, "features")
        entries = Batch(np.empty((0, len(modes)), np.int64), np.empty(0), np.empty(0))
    else:
        opened = model.open(data, reading)
        modes = with_places_in(opened, modes, estimate.axes)
        estimate = extended(model, {}, modes).estimate
        for number, labels in enumerate(_labels_with_values(opened, modes)):
            modes[number] = modes[number].extended(labels) if number in growing else modes[number]
        entries = Batch(*map(np.concatenate, zip(*batches_of(opened, modes), strict=True)))
    for number, table in tables.items():
        labels = table.index if isinstance(table, pd.DataFrame) else np.arange(np.shape(table)[0])
        if isinstance(table, pd.DataFrame) or modes[number].labels is None:
            modes[number] = modes[number].extended(labels)
    mapped = [number for number in tables if number in estimate.axes and not estimate.axes[number].is_line]
    for number in mapped:
        modes[number] = with_places(modes[number], places_of(modes[number]), places_in(tables[number]))
    matrices = {number: feature_matrix(table, modes[number]) for number, table in tables.items()}

    rows = {n: _rows_to_learn(estimate.seen[n], modes[n].size, entries.coords[:, n], matrices.get(n)) for n in growing}
    relevant = {number: np.isin(entries.coords[:, number], rows[number]) for number in growing}
    _check_new(rows, relevant, modes)
    estimate, notes = _surveyed(estimate, entries, rows, relevant, modes).with_axes_of(modes), []
    given, entries = entries, entries._replace(values=estimate.standardized(entries.coords, entries.values))
    _check_values(model, given, entries.values, modes)
    # A new user's few ratings may name a new film too. So the mode with more entries per new label goes first.
    for number in sorted(growing, key=lambda n: -relevant[n].sum() / max(len(rows[n]), 1)):
        if len(rows[number]):
            coords, values, weights = (column[relevant[number]] for column in entries)
            sizes = np.array([len(each) for each in estimate.seen])
            sizes[number] = modes[number].size
            own = matrices[number][rows[number]] if number in matrices else None
            # A model whose places were columns of its table takes nothing else from features.
            usable = None if number in mapped and estimate.low_rank.modes[number].feature_map is None else own
            coords = np.where(coords < sizes, coords, -1)
            estimate = estimate.with_rows(
                number, rows[number], coords, values, weights, usable, not may_be_ids(model, number)
            )
            source = f"{len(values):,} entries" + ("" if own is None else " and features")
            notes.append(f"Folded in {len(rows[number]):,} of {modes[number].name!r} from {source}.")
    return estimate, modes, notes


def _check_values(model: Fitted, entries: Batch, standardized: Array, modes: Sequence[Mode]) -> None:
    """A family that the fit chose for itself also takes the values between its own, since the user never named it."""
    likelihood, refuses = model.estimate.likelihood, model.estimate.likelihood.refuses
    if isinstance(likelihood, Family) and model.chose_family:
        refuses = likelihood.outside
    found = refused([entries], lambda _: refuses(standardized))
    raise_refusal(found, likelihood, modes, "This model", ", or fit all the data afresh")


def _surveyed(
    estimate: Estimate, entries: Batch, rows: Mapping[int, Array], relevant: Mapping[int, Array], modes: Sequence[Mode]
) -> Estimate:
    """With what the entries of new labels show of series, support and neighbors."""
    series, units, blend, support = estimate.series, estimate.units, estimate.blend, estimate.support
    if series is None or support is None:
        return estimate
    usable = (entries.coords >= 0).all(axis=1) & (entries.weights > 0) & np.logical_or.reduce(list(relevant.values()))
    coords, values, weights = (column[usable] for column in entries)
    if series.mode is not None:
        sample = SliceSample.of(modes[series.mode].size, coords[:, series.mode], values)
        if series.different_units and len(added := series.rows_within(sample)[1]):
            warnings.warn(
                f"The new series {some_labels(modes[series.mode], added)} can only be like the model's own, and may be "
                "predicted poorly, with intervals that are too narrow. To fit it, use start=model (--start MODEL).",
                DTuckerWarning,
                stacklevel=4,
            )
        series, units = series.with_new(sample), units and units_like(units, series, sample)
    if blend and (interpolation := blend.interpolation):
        # An empty label between known ones would become their neighbor, and change their predictions.
        inner = [
            relevant[n][usable] & (coords[:, n] < interpolation.known.shape[n])
            for n in interpolation.modes
            if n in relevant
        ]
        new = Entries(tuple(coords.T), values, weights)[~np.logical_or.reduce([np.zeros(len(values), bool), *inner])]
        sizes = [mode.size for mode in modes]
        fields = blend.fields and blend.fields.with_new_labels(rows, interpolation.known.shape, sizes)
        blend = replace(blend, interpolation=interpolation.with_new_labels(new, modes), fields=fields)
    support = support.with_entries(coords, [mode.size for mode in modes])
    return replace(estimate, series=series, units=units, blend=blend, support=support)


def _labels_with_values(opened: Any, modes: Sequence[Mode]) -> list[Any]:
    if isinstance(opened, Observations):
        coords, found = opened.to_coordinates()[0], []
        for mode, axis in zip(modes, Translation.between(opened.modes, modes).axes, strict=True):
            # Positions without labels cannot add labels to a mode.
            nameless = opened.modes[axis].labels is None and mode.labels is not None
            found.append([] if nameless else opened.modes[axis].labels_at(np.unique(coords[:, axis])))
        return found
    parts = [partition() for partition in opened.partitions]
    labels = pd.concat([part.labels[~np.isnan(part.values)] for part in parts])
    return [labels[mode.name] for mode in modes]


def _feature_tables(
    modes: Sequence[Mode], columns: Mapping[str, Sequence[str]], features: Any, growing: Sequence[int]
) -> dict[int, Any]:
    """By mode number. A DataFrame gets its labels as its index, and the columns of the fit in their order."""
    if not isinstance(features, Mapping | None):
        raise DTuckerError(f"features= must be a dict by mode, as in {{{modes[0].name!r}: …}}.")
    tables = {}
    for key, table in (features or {}).items():
        number = mode_number(modes, key)
        name = modes[number].name
        if number not in growing:
            raise DTuckerError(f"There are features for {name!r}, but another mode is the only one to grow.")
        if isinstance(table, pd.Series | pd.DataFrame):
            table = _as_fitted(pd.DataFrame(table), name, columns.get(name))
        tables[number] = table
    return tables


def _as_fitted(table: pd.DataFrame, name: str, columns: Sequence[str] | None) -> pd.DataFrame:
    table = table.rename(columns=str)
    if named := [column for column in table if column.casefold() == name.casefold()]:
        table = table.set_index(named[0])
    if columns is None:
        return table
    columns = [column for column in map(str, columns) if column.casefold() != name.casefold()]
    if lacking := [column for column in columns if column not in table]:
        raise DTuckerError(
            f"The features of {name!r} lack the column {lacking[0]!r}. Give those that the model was fitted "
            f"with: {', '.join(columns)}."
        )
    return table[columns]


def _rows_to_learn(seen: Array, size: int, positions: Array, features: Array | None) -> Array:
    """The appended rows, and the earlier ones that were empty and now have entries or features."""
    informed = np.isin(np.arange(size), positions)
    if features is not None:
        informed |= ~np.isnan(features).all(axis=1)
    return np.flatnonzero(np.append(informed[: len(seen)] & ~seen, np.ones(size - len(seen), dtype=bool)))


def _check_new(rows: Mapping[int, Array], relevant: Mapping[int, Array], modes: Sequence[Mode]) -> None:
    remedy = "To learn from more entries of known labels, continue the fit: start=model (--start MODEL)."
    if not any(map(len, rows.values())):
        names = ", ".join(modes[number].name for number in rows)
        raise DTuckerError(f"There is nothing to fold in: the model knows all these labels of {names}. {remedy}")
    used = np.logical_or.reduce(list(relevant.values()))
    if not used.all():
        warnings.warn(
            f"{(~used).sum():,} of {len(used):,} entries have no new label, and were not used. {remedy}",
            DTuckerWarning,
            stacklevel=4,
        )
