"""A greedy search among variational fits: for a transform, a rank and a kind of noise."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from dtucker.completion.auto.context import FitContext
from dtucker.completion.auto.fields import growth_judge
from dtucker.completion.auto.patterns import patterns_of
from dtucker.completion.auto.rank_search import ModelSpec, RankSearch
from dtucker.completion.bayes.run import Stopping
from dtucker.completion.bayes.training import Training
from dtucker.completion.history import Choice
from dtucker.completion.likelihoods import Family, Gaussian, SquareRoot, StudentT
from dtucker.completion.training.scoring import Validation
from dtucker.completion.training.split import Split


def begin_search(
    context: FitContext, training: Training, validation: Validation | None, stopping: Stopping
) -> RankSearch:
    """Choose between the values and their square roots, at a low rank."""
    begin = partial(RankSearch, context, training, validation, stopping)
    noise = StudentT(context.settings.degrees_of_freedom) if context.options.likelihood == "student-t" else None
    best = begin(ModelSpec(context.family or Gaussian(), noise))
    if not validation or context.start or context.options.likelihood != "auto":
        return best
    return _try_square_roots(best, begin, training)


def family_trials(
    context: FitContext,
    training: Training,
    validation: Validation | None,
    stopping: Stopping,
    family: Family,
    rival: RankSearch,
) -> Iterator[RankSearch]:
    """At the rival's low rank: one, and others from new starts while they find nothing."""
    trial = None
    for attempt in range(_attempts(context, training)):
        if trial and not _found_nothing(context, trial):
            return
        trial = RankSearch(context, training, validation, stopping, ModelSpec(family, attempt=attempt))
        yield _as_far_as(rival, trial, context.settings.comparison_work)


def search(
    context: FitContext,
    split: Split,
    training: Training,
    validation: Validation | None,
    stopping: Stopping,
    best: RankSearch,
) -> RankSearch:
    """Go on to choose the rank, and then the kind of noise."""
    begin, settings = partial(RankSearch, context, training, validation, stopping), context.settings
    if validation and not best.must_stop and (patterns := patterns_of(context, training)):
        best.try_patterns(patterns)
    best.grow(paid=growth_judge(context, split))
    for attempt in range(best.spec.attempt + 1, _attempts(context, training)):
        if not _found_nothing(context, best):
            break
        restart = begin(best.spec._replace(attempt=attempt))
        restart.grow(paid=growth_judge(context, split))
        best = _better(best, restart)
    if not context.family:
        best.try_poisson()
    if validation and not (best.family or context.found.mostly_zero):
        best.try_slice_noise()
        restart_below = best.posterior.noise_variance / settings.outlier_restart_ratio
        noise = best.try_heavy_tails() if context.options.likelihood == "auto" else None
        if noise and best.posterior.noise_variance < restart_below and not best.must_stop:
            # The outliers were most of the noise, so some directions may have fitted them instead of the signal.
            restart = begin(best.spec._replace(noise=noise))
            restart.grow(max(settings.comparison_work, settings.restart_share * training.work(best.posterior.rank)))
            restart.try_slice_noise()
            if (best := _better(best, restart)) is restart:
                restart.grow(paid=growth_judge(context, split))
    return best


def _attempts(context: FitContext, training: Training) -> int:
    small = len(training.data) <= context.settings.most_entries_for_attempts
    return context.settings.most_attempts if small and context.start is None else 1


def _found_nothing(context: FitContext, search: RankSearch) -> bool:
    """Whether another random start is worth trying."""
    return not (search.must_stop or (search.relative_error or 0) < context.settings.failed_error)


def _better(best: RankSearch, restart: RankSearch) -> RankSearch:
    restart.choices += best.choices
    return restart if best.accepts(restart.best) else best


def _as_far_as(rival: RankSearch, trial: RankSearch, work: float) -> RankSearch:
    # If the rival was paused, the trial must not win just by reaching a higher rank.
    trial.grow(*((work, None) if rival.growth_ended else (math.inf, rival.tried_rank)))
    return trial


def _try_square_roots(plain: RankSearch, begin: Callable[[ModelSpec], RankSearch], training: Training) -> RankSearch:
    settings, statistics = training.settings, training.sums.statistics
    plain.grow(settings.comparison_work)
    skewed = statistics.rmse_of(statistics.mean) > settings.least_spread_for_roots * statistics.mean
    if plain.must_stop or not (settings.square_roots and statistics.minimum >= 0 and skewed):
        return plain
    trial = _as_far_as(plain, begin(ModelSpec(SquareRoot(Gaussian()))), settings.comparison_work)
    new, old = trial.best.errors, plain.best.errors
    assert new and old
    gain, error = new.gain_over(old)
    if gain + error < settings.least_transform_gain or not plain.accepts(trial.best):
        return plain
    trial.choices.append(Choice("transform", "square root", plain.comparison(trial.best)))
    return trial
