"""Refuse what a model's likelihood cannot do: values that it cannot take, and questions that it cannot answer."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from dtucker.completion.likelihoods import Implicit, Likelihood
from dtucker.completion.model.batches import Batch, Fitted, batches_of
from dtucker.data.labels import as_text
from dtucker.data.modes import Mode
from dtucker.data.observations import Observations, engine_of
from dtucker.engine import OptionalClient
from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array

Refused = list[tuple[int, Array, float]]
"""For each batch that has any: how many, and the position and value of the first."""


def refused_in(data: Observations, likelihood: Likelihood, client: OptionalClient) -> Refused:
    shares = batches_of(data, data.modes).map(engine_of(data, client), refused, likelihood.refuses)
    return [each for share in shares for each in share]


def refused(batches: Iterable[Batch], refuses: Callable[[Array], Array]) -> Refused:
    found = ((batch, np.flatnonzero(refuses(batch.values) & (batch.weights > 0))) for batch in batches)
    return [(len(bad), batch.coords[bad[0]], float(batch.values[bad[0]])) for batch, bad in found if len(bad)]


def raise_refusal(found: Refused, likelihood: Likelihood, modes: Sequence[Mode], subject: str, remedy: str) -> None:
    if not found:
        return
    (_, position, value), others = found[0], sum(count for count, _, _ in found) - 1
    labels = (
        "a new label" if at < 0 else as_text(mode.labels_at(np.array([at])))[0]
        for mode, at in zip(modes, position, strict=True)
    )
    place = ", ".join(f"{mode.name} {label}" for mode, label in zip(modes, labels, strict=True))
    more = f", and {others:,} more cannot be taken either" if others else ""
    raise DTuckerError(
        f"{subject} takes {likelihood.takes}, but the value at {place} is {value:.12g}{more}. "
        f"If such a number marks a gap, say so with missing= (--missing). Otherwise correct it{remedy}."
    )


def refuse_events(model: Fitted, what: str) -> None:
    if model.estimate.feedback:
        raise DTuckerError(
            f"A model of events (likelihood='implicit') ranks labels and predicts no values, so it has no {what}. "
            "Use top, similar, evaluate or fold_in, or fit afresh."
        )


def refuse_to_fill_events(likelihood: str | None) -> None:
    if likelihood == Implicit.name:
        raise DTuckerError(
            "likelihood='implicit' ranks labels, and has no values to fill gaps with. "
            "Use complete and then top, or leave out likelihood."
        )
