"""A greedy search among variational fits: for a transform, a rank and a kind of noise."""

import math
from collections.abc import Callable
from functools import partial

from dtucker.completion.auto.context import FitContext
from dtucker.completion.auto.rank_search import DEGREES_OF_FREEDOM, FAILED, REVIVAL, Form, Line
from dtucker.completion.bayes.run import Stopping
from dtucker.completion.bayes.training import Training
from dtucker.completion.history import Choice
from dtucker.completion.training.scoring import HeldOut
from dtucker.completion.training.statistics import Statistics

# Roots hardly differ from a linear map unless the spread is at least this share of the mean.
_SKEWED = 0.5
# Rival transforms are compared once the first has grown to this much work in a sweep.
_RACING_WORK = 3e8
# A transform parts the Tucker model from the values, so it must stand a chance of lowering the error by this much.
_LEAST_TRANSFORM_GAIN = 0.01
# On sparse data without a mean, luck decides whether a start finds the signal. Small data can afford several.
_MOST_ATTEMPTS, _FEW_ENTRIES = 4, 200_000


def search(job: FitContext, training: Training, held_out: HeldOut | None, stopping: Stopping) -> Line:
    """Choose how to transform the values, then the rank, then the kind of noise."""
    begin = partial(Line, job, training, held_out, stopping)
    uneven = training.sums.statistics.uneven_mode
    if held_out and job.start is None:
        best = _race_transforms(begin, training.sums.statistics)
    else:
        best = begin(Form(scaled_mode=uneven.mode if uneven else None))
    best.grow()
    for attempt in range(1, _MOST_ATTEMPTS):
        if best.over or job.start or len(training.data) > _FEW_ENTRIES or (best.relative_error or 0) < FAILED:
            break
        again = begin(best.form._replace(attempt=attempt))
        again.grow()
        if again.is_better_than(best):
            again.choices += best.choices
            best = again
    if held_out:
        best.try_slice_noise()
        before = best.posterior.noise_variance
        if best.try_heavy_tails() and best.posterior.noise_variance < before / REVIVAL and not best.over:
            # The outliers were most of the noise. They may have drawn directions to themselves, and hidden others.
            afresh = begin(best.form._replace(degrees_of_freedom=DEGREES_OF_FREEDOM))
            afresh.grow()
            afresh.try_slice_noise()
            if afresh.is_better_than(best):
                afresh.choices += best.choices
                best = afresh
    if uneven and best.posterior.likelihood.scaled_mode == uneven.mode:
        chosen = f"each slice of {training.data.modes[uneven.mode].name} in its own units"
        best.choices.insert(0, Choice("scaling", chosen, f"their spreads differ by a factor of {uneven.ratio:,.0f}"))
    return best


def _race_transforms(begin: Callable[[Form], Line], statistics: Statistics) -> Line:
    best = begin(Form())
    best.grow(_RACING_WORK)
    # Where the first line could have grown on, a rival must not win just by getting further.
    limits = (_RACING_WORK, None) if best.grown_out else (math.inf, best.tried_rank)

    def challenge(form: Form) -> Line:
        if best.over:
            return best
        rival = begin(form)
        rival.grow(*limits)
        new, old = rival.best.errors, best.best.errors
        assert new and old
        gain, error = new.gain_over(old)
        if gain + error < _LEAST_TRANSFORM_GAIN or not rival.is_better_than(best):
            return best
        if form.root:
            rival.choices.append(Choice("transform", "square root", best.comparison(rival.best)))
        return rival

    if uneven := statistics.uneven_mode:
        best = challenge(Form(scaled_mode=uneven.mode))
    if statistics.minimum >= 0 and statistics.rmse_of(statistics.mean) > _SKEWED * statistics.mean:
        best = challenge(best.form._replace(root=True))
    return best
