"""Errors on held-out entries, for a model that is fitted to the rest or, after a trial fit, to all entries."""

from collections.abc import Callable
from typing import Any

from dtucker.completion.model.evaluation import Evaluation
from dtucker.completion.model.model import Model
from dtucker.data.observations import Observations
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

    A `trial` is followed by a fit to all entries, which takes over its errors. The two share the time budget.
    """
    train, test = data.split(share, options.get("seed", 0), client=options.get("client"))
    if trial and options.get("time_budget"):
        options = options | {"time_budget": options["time_budget"] / 2}
    first = dict(options)
    if trial and options.get("checkpoint"):
        first["checkpoint"] = f"{str(options['checkpoint']).rstrip('/')}/trial"
    model = fit(train, **first)
    if model.status is not Status.INTERRUPTED:
        evaluation = evaluate(model, test, train)
        if trial:
            model = fit(data, **options)
            model.evaluation = evaluation
            note = f"The held-out errors are those of a trial fit without {share:.0%} of the entries."
            model.summary["notes"] = [*model.summary["notes"], note]
    return model
