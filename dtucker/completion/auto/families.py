"""Whether counts, or answers of yes and no, are better fitted by a family of their own."""

from dataclasses import dataclass, replace

import numpy as np

from dtucker.completion.auto.context import FitContext
from dtucker.completion.auto.fields import may_have_fields
from dtucker.completion.auto.rank_search import RankSearch
from dtucker.completion.history import Choice
from dtucker.completion.likelihoods import Bernoulli, Family, Gaussian, NegativeBinomial
from dtucker.completion.model.refusals import refused_in
from dtucker.completion.statistics import Statistics
from dtucker.completion.training.scoring import Validation
from dtucker.data.observations import Observations
from dtucker.tensor.products import Array

# A rival's predictions are kept this share of the mean, or of one count, away from what the family cannot have.
_MARGIN = 0.04
# Counts vary at least as much as their mean, and ratings less. A sample may fall a little short.
_LEAST_DISPERSION = 0.9
_LARGE_COUNT = 10


@dataclass(frozen=True)
class _Deviance(Gaussian):
    """A measure: a family's own deviance, of predictions that may lie outside its range."""

    family: Family
    margin: float

    def deviance(self, values: Array, predicted: Array) -> Array:
        inside = np.clip(predicted, self.margin, self.family.highest - self.margin)
        return 2 * self.family.loss(values, self.family.link(inside))


def possible_family(context: FitContext, statistics: Statistics) -> Family | None:
    """The negative binomial stands for the Poisson too, which it becomes as its shape grows."""
    options, variance = context.options, statistics.rmse_of(statistics.mean) ** 2
    if not context.settings.families or options.wants_least_squares or context.survey.units:
        return None
    if not 0 <= statistics.minimum < statistics.maximum:
        return None
    family = Bernoulli() if statistics.maximum == 1 else NegativeBinomial()
    if statistics.maximum > 1 and variance < _LEAST_DISPERSION * statistics.mean:
        return None
    entries = [context.data, *([given] if isinstance(given := options.validation, Observations) else [])]
    return None if any(refused_in(each, family, options.client) for each in entries) else family


def wins(context: FitContext, trial: RankSearch, rival: RankSearch, validation: Validation, mean: float) -> bool:
    """It must have the lower deviance, and not clearly the higher squared error. If it wins, its choices say so."""
    family = trial.family
    assert family
    estimates, margin = (trial.estimate(), rival.estimate()), _MARGIN * min(mean, family.highest - mean, 1.0)
    new = replace(validation, measure=_Deviance(family, 0.0)).errors(estimates[0])
    old = replace(validation, measure=_Deviance(family, margin)).errors(estimates[1])
    squares = [replace(validation, measure=Gaussian()).errors(each) for each in estimates]
    # A local field takes large counts as square roots either way, and makes up for most of a slight lead.
    slight = mean > _LARGE_COUNT and may_have_fields(context) and not squares[0].beats(squares[1], 2.0)
    if slight or not new.beats(old, 0.0) or squares[1].beats(squares[0], 2.0):
        return False
    first, second = (each.groups.sum() / validation.sums.statistics.weight for each in (new, old))
    reason = f"validation deviance {first:.4g}, against {second:.4g} with Gaussian noise"
    trial.choices.append(Choice("likelihood", family.name, reason))
    return True
