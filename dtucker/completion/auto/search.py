"""A greedy search among variational fits: for a transform, a rank and a kind of noise."""

import math
from collections.abc import Callable
from functools import partial

from dtucker.completion.auto.context import FitContext
from dtucker.completion.auto.rank_search import ModelSpec, RankSearch
from dtucker.completion.bayes.run import Stopping
from dtucker.completion.bayes.training import Training
from dtucker.completion.history import Choice
from dtucker.completion.likelihoods import Gaussian, SquareRoot
from dtucker.completion.training.scoring import Validation


def search(context: FitContext, training: Training, validation: Validation | None, stopping: Stopping) -> RankSearch:
    """Choose how to transform the values, then the rank, then the kind of noise."""
    begin = partial(RankSearch, context, training, validation, stopping)
    settings, uneven = context.settings, training.uneven_mode
    if validation and context.start is None:
        best = _choose_transform(begin, training)
    else:
        best = begin(ModelSpec(scaled_mode=uneven.mode if uneven else None))
    best.grow()
    may_restart = context.start is None and len(training.data) <= settings.most_entries_for_attempts
    for attempt in range(1, settings.most_attempts if may_restart else 0):
        if best.must_stop or (best.relative_error or 0) < settings.failed_error:
            break
        restart = begin(best.spec._replace(attempt=attempt))
        restart.grow()
        best = _better(best, restart)
    if validation:
        best.try_slice_noise()
        restart_below = best.posterior.noise_variance / settings.outlier_restart_ratio
        noise = best.try_heavy_tails()
        if noise and best.posterior.noise_variance < restart_below and not best.must_stop:
            # The outliers were most of the noise, so some directions may have fitted them instead of the signal.
            restart = begin(best.spec._replace(noise=noise))
            restart.grow()
            restart.try_slice_noise()
            best = _better(best, restart)
    if uneven and best.posterior.observation.scaled_mode == uneven.mode:
        chosen = f"each slice of {training.data.modes[uneven.mode].name} in its own units"
        best.choices.insert(0, Choice("scaling", chosen, f"their spreads differ by a factor of {uneven.ratio:,.0f}"))
    return best


def _better(best: RankSearch, restart: RankSearch) -> RankSearch:
    restart.choices += best.choices
    return restart if best.accepts(restart.best) else best


def _choose_transform(begin: Callable[[ModelSpec], RankSearch], training: Training) -> RankSearch:
    settings, statistics = training.settings, training.sums.statistics
    best = begin(ModelSpec())
    best.grow(settings.comparison_work)
    # If the plain fit was paused, a transform must not win just by reaching a higher rank.
    limits = (settings.comparison_work, None) if best.growth_ended else (math.inf, best.tried_rank)

    def compared_with(spec: ModelSpec, transform: str | None = None) -> RankSearch:
        if best.must_stop:
            return best
        trial = begin(spec)
        trial.grow(*limits)
        new, old = trial.best.errors, best.best.errors
        assert new and old
        gain, error = new.gain_over(old)
        if gain + error < settings.least_transform_gain or not best.accepts(trial.best):
            return best
        if transform:
            trial.choices.append(Choice("transform", transform, best.comparison(trial.best)))
        return trial

    if uneven := training.uneven_mode:
        best = compared_with(ModelSpec(scaled_mode=uneven.mode))
    skewed = statistics.rmse_of(statistics.mean) > settings.least_spread_for_roots * statistics.mean
    if settings.square_roots and statistics.minimum >= 0 and skewed:
        best = compared_with(best.spec._replace(likelihood=SquareRoot(Gaussian())), "square root")
    return best
