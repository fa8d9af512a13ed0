"""Errors on held-out entries, for a model that is fitted to the rest or, after a trial fit, to all entries."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from dtucker.completion.matching import survey_request
from dtucker.completion.model.checking.evaluation import Evaluation
from dtucker.completion.model.model import Model
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.survey import survey
from dtucker.completion.training.split import gap_pattern, hold_out
from dtucker.data.observations import Observations
from dtucker.errors import DTuckerWarning, warn_if_unconverged
from dtucker.solvers.status import Status


def fit_and_test(
    data: Observations,
    share: float,
    options: dict[str, Any],
    fit: Callable[..., Model],
    evaluate: Callable[[Model, Observations, Observations], Evaluation],
    *,
    trial: bool,
) -> Model:
    """`fit` is called as `complete` is, and `evaluate` with the model, the test entries and the training entries.

    The test entries are shaped like the gaps. A `trial` is followed by a fit to all entries, which takes over
    its errors. The two share the time budget.
    """
    asked, settings = Options(**options), SearchSettings()
    if asked.likelihood == "implicit":  # Absent cells are no gaps there.
        train, test = data.split(share, asked.seed, client=asked.client)
    else:
        train, test = _like_the_gaps(data, share, asked, settings)
    if trial and options.get("time_budget"):
        options = options | {"time_budget": options["time_budget"] / 2}
    first = dict(options)
    if trial and options.get("checkpoint"):
        first["checkpoint"] = f"{str(options['checkpoint']).rstrip('/')}/trial"
    with warnings.catch_warnings():
        if trial:  # The fit to all entries says what holds for the model that is kept.
            warnings.simplefilter("ignore", DTuckerWarning)
        model = fit(train, **first)
    if trial and model.status is Status.INTERRUPTED:
        warn_if_unconverged("fit", model.status)
    if model.status is not Status.INTERRUPTED:
        evaluation = evaluate(model, test, train)
        if trial:
            model = fit(data, **options)
            model.evaluation = evaluation
            note = f"The held-out errors are those of a trial fit without {share:.0%} of the entries."
            model.summary["notes"] = [*model.summary["notes"], note]
    return model


def _like_the_gaps(
    data: Observations, share: float, asked: Options, settings: SearchSettings
) -> tuple[Observations, Observations]:
    found = survey(data, survey_request(replace(asked, start=None), data), settings, asked.client)
    # Errors that are reported must not lean towards rare outages, as those that set the intervals do.
    pattern = gap_pattern(found, settings)._replace(outages=None)
    train, test, *_ = hold_out(data, found, pattern, share, asked.seed, asked.client)
    assert test
    return train, test
