"""Before a model fills a source that it was not fitted to: learn its new labels, test it, and use its known cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dtucker.completion.model.batches import Fitted
from dtucker.completion.model.filling.agreement import Agreement
from dtucker.completion.model.fold_in import fold_in
from dtucker.completion.model.placement import prediction_engine
from dtucker.completion.model.queries import Translation
from dtucker.completion.neighbors.known import MOST_CELLS, Around, Box, KnownEntries
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.series.series import Series
from dtucker.data.entries.entries import Entries
from dtucker.data.modes import Mode
from dtucker.data.observations import Observations, mapped, select
from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array

_MOST_FOLDED_ENTRIES = 2_000_000
_OWN_FIT = "To use all known cells, fit this data itself with dtucker.fill (dtucker fill without --model)."


class Adapted(NamedTuple):
    model: Fitted
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


def adapted(model: Fitted, data: Observations, client: Any) -> Adapted:
    """A model for the source whose known cells are `data`. Raises if the model does not explain them."""
    data = _labeled_like(data, model.modes)
    translation = Translation.between(data.modes, model.modes)
    familiar, new = select(data, partial(_has_new_label, translation, model.estimate.seen), client)
    if not len(new):
        data = data.reindex(model.modes, extend=False, client=client)
        if data.fingerprint == model.summary.get("fingerprint"):
            return Adapted(model)
    trained = model
    model, notes, warnings = _with_new_labels(model, new) if len(new) else Adapted(model)
    if warnings and not len(familiar):
        return Adapted(model, notes, warnings)
    data, estimate = data.reindex(model.modes, extend=False, client=client), model.estimate
    shape, disorder = _shape_in_order(model, trained.modes)
    # The cells of new labels can only be interpolated from each other. The others must agree with the training data.
    tested = _with_known_cells(estimate, new.reindex(model.modes, client=client), shape, client) if notes else estimate
    agreement = replace(Agreement.of(model._replace(estimate=tested)), trained=trained.estimate.known)
    engine = prediction_engine(tested, data, client)
    doubt = agreement.check(data, engine)
    estimate = _with_known_cells(replace(estimate, support=agreement.wider_support(data, engine)), data, shape, client)
    return Adapted(model._replace(estimate=estimate), notes, [*warnings, *filter(None, [doubt, disorder])])


def _shape_in_order(model: Fitted, trained: Sequence[Mode]) -> tuple[tuple[int, ...], str | None]:
    """Without labels that were appended out of order, and so are not neighbors. A warning if there are such."""
    blend, shape, warning = model.estimate.blend, [mode.size for mode in model.modes], None
    if not (blend and (interpolation := blend.interpolation)):
        return tuple(shape), None
    for number in (number for number in interpolation.modes if model.modes[number].ordered is False):
        shape[number] = interpolation.known.shape[number]
        if model.modes[number].size > trained[number].size:
            warning = (
                f"The model interpolates, but not among the new labels of {trained[number].name!r}, some of which "
                f"come before its own. Their fills may be poor. {_OWN_FIT}"
            )
    return tuple(shape), warning


def _labeled_like(data: Observations, modes: Sequence[Mode]) -> Observations:
    """An axis without labels holds the model's positions, and so has its labels."""
    own = list(data.modes)
    for mode, axis in zip(modes, Translation.between(data.modes, modes).axes, strict=True):
        if own[axis].labels is None and own[axis].size == mode.size:
            own[axis] = replace(mode, name=own[axis].name)
    return replace(data, modes=tuple(own))


def _has_new_label(translation: Translation, seen: Sequence[Array], entries: Entries) -> Array:
    pairs = zip(seen, translation(entries.indices).T, strict=True)
    return np.logical_or.reduce([~np.append(known, False)[index] for known, index in pairs])


def _with_new_labels(model: Fitted, new: Observations) -> Adapted:
    reason = "They are too many to fold in."
    if len(new) <= _MOST_FOLDED_ENTRIES:
        try:
            estimate, modes, notes = fold_in(model, new, None, None, {})
            return Adapted(model._replace(estimate=estimate, modes=tuple(modes)), notes)
        except DTuckerError as error:
            reason = f"They cannot be folded in: {error}"
    warning = f"{len(new):,} known cells have a label that is new to the model, and were not used. {reason} {_OWN_FIT}"
    return Adapted(model, warnings=[warning])


def _with_known_cells(estimate: Estimate, data: Observations, shape: tuple[int, ...], client: Any) -> Estimate:
    """Interpolating between the source's cells within the `shape` too."""
    if not (estimate.series and (earlier := estimate.known)):
        return estimate
    data = mapped(data, partial(_usable, estimate.series, shape), client)
    if not len(data) or np.prod(shape, dtype=float) >= MOST_CELLS:
        return estimate
    return estimate.with_known(_Overlaid(data.shards, data.nesting, shape, earlier))


def _usable(series: Series, shape: Sequence[int], entries: Entries) -> Entries:
    """Without strays, which the fit would have left out too."""
    rows, margins = series.rows(entries.coords), series.highest - series.lowest
    near = (entries.values >= (series.lowest - margins)[rows]) & (entries.values <= (series.highest + margins)[rows])
    return entries[near & (entries.coords < shape).all(axis=1)]


@dataclass(frozen=True, eq=False)
class _Overlaid(KnownEntries):
    """A source's entries, and the `earlier` ones in the cells where it has none."""

    earlier: KnownEntries

    @property
    def stored(self) -> bool:
        return super().stored or self.earlier.stored

    @property
    def key(self) -> Any:
        return super().key, self.earlier.key

    def within(self, box: Box) -> Array:
        new = super().within(box)
        return np.where(np.isnan(new), self.earlier.within(box), new)

    def around(self, coords: Array, along: int, reach: float | None = None) -> Around:
        new, old = super().around(coords, along, reach), self.earlier.around(coords, along, reach)
        return Around(
            np.where(np.isnan(new.own), old.own, new.own),
            np.minimum(new.distances, old.distances),
            np.where(old.distances < new.distances, old.values, new.values),
        )
