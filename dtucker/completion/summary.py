"""What a model records about its data and its fit."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from dtucker.completion.auto.context import Outcome, given_likelihood
from dtucker.completion.likelihoods import Family
from dtucker.completion.model.model import Model
from dtucker.completion.options import Options
from dtucker.completion.series.strays import describe_strays
from dtucker.completion.survey import Survey
from dtucker.completion.training.monitor import FitMonitor
from dtucker.data.observations import Observations, engine_of
from dtucker.engine import OptionalClient

# The training error of a blend costs several lookups for each entry, so it is taken from a sample of this many.
_MOST_SCORED = 500_000


def common_summary(data: Observations, monitor: FitMonitor) -> dict[str, Any]:
    """For values and events alike."""
    return {
        "entries": len(data),
        "repeated": data.repeated,
        "seconds": monitor.seconds,
        "value_name": data.value_name,
        "fingerprint": data.fingerprint,
    }


def training_error(model: Model, outcome: Outcome, client: OptionalClient) -> float:
    """The RMSE of the model's whole prediction, in the data's units."""
    fields = outcome.estimate.fields
    scored = fields.sampled_known(outcome.fitted, client) if fields else outcome.fitted
    share = _MOST_SCORED / len(scored)
    return model.rmse(scored if share >= 1 else scored.split(share, client=client)[1], client=client)


def stray_notes(data: Observations, found: Survey, options: Options) -> list[str]:
    if not found.fences:
        return []
    fit = "the fit" if isinstance(given_likelihood(options), Family) else "least squares"
    effect = f"which {fit} will follow" if found.data is data else "which the fit leaves out"
    return [
        f"{describe_strays(data, found.fences, engine_of(data, options.client))}, {effect}. "
        "If such a number marks a gap, say so with missing= (--missing)."
    ]


def feature_columns(features: Mapping[str | int, Any], data: Observations) -> dict[str, list[str]]:
    columns = {}
    for mode, given in features.items():
        if isinstance(given, pd.DataFrame):
            name = data.modes[data.mode_number(mode)].name
            columns[name] = [str(column) for column in given.columns if str(column).casefold() != name.casefold()]
    return columns
