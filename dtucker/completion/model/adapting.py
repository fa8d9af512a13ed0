"""Before a model fills a source that it was not fitted to: learn its new labels, test it, and use its known cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dtucker.completion.model.agreement import Agreement
from dtucker.completion.model.batches import Fitted
from dtucker.completion.model.fold_in import fold_in
from dtucker.completion.model.placement import prediction_engine
from dtucker.completion.model.queries import Translation
from dtucker.completion.neighbors.known import MOST_CELLS, Around, KnownEntries
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.series.series import Series
from dtucker.data.entries.entries import Entries
from dtucker.data.modes import Mode
from dtucker.data.observations import Observations, mapped, select
from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array

_MOST_FOLDED_ENTRIES = 2_000_000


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
    trained = model.estimate.tucker.shape
    model, notes, warnings = _with_new_labels(model, new) if len(new) else Adapted(model)
    if warnings and not len(familiar):
        return Adapted(model, notes, warnings)
    data = data.reindex(model.modes, extend=False, client=client)
    agreement, engine = Agreement.of(model), prediction_engine(model.estimate, data, client)
    doubt = agreement.check(data, engine)
    estimate = replace(model.estimate, support=agreement.wider_support(data, engine))
    model = model._replace(estimate=_with_known_cells(estimate, data, trained, client))
    return Adapted(model, notes, [*warnings, *([doubt] if doubt else [])])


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
    warning = (
        f"{len(new):,} known cells have a label that is new to the model, and were not used. {reason} "
        "To use them, fit this data itself with dtucker.fill (dtucker fill without --model)."
    )
    return Adapted(model, warnings=[warning])


def _with_known_cells(estimate: Estimate, data: Observations, trained: Sequence[int], client: Any) -> Estimate:
    """`trained` is the shape before any labels were folded in."""
    if not (estimate.blend and estimate.blend.interpolation and estimate.series and (earlier := estimate.known)):
        return estimate
    # Labels that were appended out of order are not the neighbors of those before them.
    shape = tuple(
        trained[number] if number in estimate.blend.interpolation.modes and mode.ordered is False else mode.size
        for number, mode in enumerate(data.modes)
    )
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

    def around(self, coords: Array, along: int, reach: float | None = None) -> Around:
        new, old = super().around(coords, along, reach), self.earlier.around(coords, along, reach)
        return Around(
            np.where(np.isnan(new.own), old.own, new.own),
            np.minimum(new.distances, old.distances),
            np.where(old.distances < new.distances, old.values, new.values),
        )
