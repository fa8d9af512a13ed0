"""Whether counts, or answers of yes and no, are better fitted by a family of their own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dtucker.completion.auto.context import FitContext
from dtucker.completion.auto.fields import may_have_fields
from dtucker.completion.auto.rank_search import RankSearch
from dtucker.completion.history import Choice
from dtucker.completion.likelihoods import Bernoulli, Family, NegativeBinomial
from dtucker.completion.model.refusals import refused_in
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.series.samples import counted
from dtucker.completion.series.series import Series
from dtucker.completion.statistics import Statistics
from dtucker.completion.training.scoring import beats, grouped_sums
from dtucker.completion.training.split import Split
from dtucker.data.entries.shards import Shard, run_each
from dtucker.data.observations import Observations, engine_of
from dtucker.tensor.products import Array

# A rival's predictions are kept this share of the mean, or of one count, away from what the family cannot have.
_MARGIN = 0.04
# Counts vary at least as much as their mean, and ratings less. A sample may fall a little short.
_LEAST_DISPERSION = 0.9
_LARGE_COUNT = 10


def possible_family(context: FitContext, statistics: Statistics) -> Family | None:
    """The negative binomial stands for the Poisson too, which it becomes as its shape grows."""
    options, survey, series = context.options, context.survey, context.survey.series
    if not context.settings.families or options.likelihood != "auto" or options.wants_least_squares or context.start:
        return None
    # Rare and common items look like series in different units. Large whole numbers may be such: sales, and a price.
    rare_items = series.different_units and options.series == "auto" and not _large(series)
    if survey.units and not rare_items:
        return None
    if not 0 <= series.lowest[-1] < series.highest[-1]:
        return None
    variance = math.inf if survey.units else statistics.rmse_of(statistics.mean) ** 2
    if series.highest[-1] > 1 and variance < _LEAST_DISPERSION * survey.mean:
        return None
    family = Bernoulli() if series.highest[-1] == 1 else NegativeBinomial()
    entries = [context.data, *([given] if isinstance(given := options.validation, Observations) else [])]
    return None if any(refused_in(each, family, options.client) for each in entries) else family


def wins(context: FitContext, trial: RankSearch, rival: RankSearch, split: Split) -> bool:
    """It must have the lower deviance, and not clearly the higher squared error. If it wins, its choices say so.

    The `context` is the rival's.
    """
    family, survey = trial.family, context.survey
    assert family and split.held_out
    margin = _MARGIN * min(survey.mean, family.highest - survey.mean, 1.0)
    fits = [(trial.estimate(), 0.0), (replace(rival.estimate(), units=survey.units), margin)]
    errors = partial(_errors, fits, family, survey.series if survey.units else None, split.clusters)
    engine = engine_of(split.held_out, context.options.client)
    weights, *sums = np.sum(run_each(engine, errors, split.held_out.shards), axis=0)
    new, new_squares, old, old_squares = sums
    # A local field transforms large counts either way, and makes up for most of a slight lead.
    slight = _large(survey.series) and may_have_fields(context) and not beats(new_squares, old_squares, 2.0)
    if slight or not beats(new, old, 0.0) or beats(old_squares, new_squares, 2.0):
        return False
    first, second = (each.sum() / weights.sum() for each in (new, old))
    reason = f"validation deviance {first:.4g}, against {second:.4g} with Gaussian noise"
    trial.choices.append(Choice("likelihood", family.name, reason))
    return True


def _large(series: Series) -> bool:
    return bool(series.typical[-1] > _LARGE_COUNT)


def _errors(
    fits: Sequence[tuple[Estimate, float]],
    family: Family,
    series: Series | None,
    clusters: Mapping[int, int],
    shard: Shard,
) -> Array:
    """By group: the weight, then each fit's deviance and squared error, the latter in the spreads of any `series`."""
    entries = counted(shard.load())
    coords, values = entries.coords, entries.values.astype(np.float64)
    spreads = np.where(series.spreads > 0, series.spreads, np.inf)[series.rows(coords)] if series else 1.0
    terms = [np.ones(len(values))]
    for estimate, margin in fits:
        predicted = estimate.predict(coords)
        inside = np.clip(predicted, margin, family.highest - margin)
        terms += [2 * family.loss(values, family.link(inside)), ((predicted - values) / spreads) ** 2]
    stretches = [index // clusters.get(mode, 1) for mode, index in enumerate(coords.T)]
    return grouped_sums([each if entries.weights is None else entries.weights * each for each in terms], stretches)
