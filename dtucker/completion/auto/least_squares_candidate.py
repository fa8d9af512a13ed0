"""Least squares as the rival of the best variational fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from dtucker.completion.auto.context import FitContext
from dtucker.completion.auto.rank_search import FAILED, Line
from dtucker.completion.auto.ranks import Ranks
from dtucker.completion.bayes.directions import Directions
from dtucker.completion.bayes.export import point_estimate, posterior_estimate
from dtucker.completion.bayes.training import Training
from dtucker.completion.least_squares import Fit, fit_least_squares
from dtucker.completion.training.scoring import Errors, HeldOut
from dtucker.tensor.ranks import dimension, feasible_rank
from dtucker.tensor.tucker import Tucker

# With an error under this share of the values' spread, priors have little left to add.
_NEARLY_CLEAN = 0.01
_CHEAP_WORK = 3e7
_TRIAL_ITERATIONS = 100
_RANKS_FROM_SCRATCH = (2, 3, 5)
# On clean data, a direction is an artifact of rounding unless its signal is this many times its parameters.
_ABOVE_ROUNDING = 100


@dataclass(frozen=True)
class Rival:
    fit: Fit
    errors: Errors | None


def best_rival(job: FitContext, training: Training, held_out: HeldOut | None, line: Line) -> Rival | None:
    """The best of the least-squares fits that stand a chance. Without validation, that takes an exact fit."""
    rival = None
    for name, rank, start in _starts(job, training, line):
        if job.supervisor.verdict and (rival or not job.options.wants_least_squares):
            break
        settings = job.options.least_squares(rank)
        if not job.options.wants_least_squares:
            settings = replace(settings, max_iterations=min(settings.max_iterations, _TRIAL_ITERATIONS))
            settings = settings if start else replace(settings, method="cg")
        fit = fit_least_squares(
            training.sums,
            held_out.sums if held_out else None,
            settings,
            job.supervisor,
            job.supervisor.next_stage(name),
            start,
        )
        errors = held_out.errors(point_estimate(fit.tucker, training.sides, 0.0)) if held_out else None
        if rival is None or (errors and rival.errors and errors.beats(rival.errors, 2.0)):
            rival = Rival(fit, errors)
    return rival


def _starts(job: FitContext, training: Training, line: Line) -> Iterator[tuple[str, tuple[int, ...], Tucker | None]]:
    statistics, given, posterior = training.sums.statistics, job.options.rank, line.posterior
    share, exact = line.relative_error, line.exact
    cheap = share is not None and training.work(posterior.rank) < _CHEAP_WORK
    if exact:
        directions = Directions(posterior, training.sides)
        pairs = zip(directions.signals, training.data.shape, strict=True)
        posterior = directions.truncated([sum(signals > _ABOVE_ROUNDING * size) for signals, size in pairs])
    if job.options.wants_least_squares or exact or cheap or (share is not None and share < _NEARLY_CLEAN):
        estimate = posterior_estimate(posterior, training.sides, with_variances=False)
        yield "least squares", posterior.rank, estimate.tucker if estimate.linear else None
    if exact or share is None or job.options.wants_least_squares:
        return
    shape = training.data.shape
    if given and (
        share > FAILED or (given != posterior.rank and (cheap or not Ranks(training, given).within_reach(given)))
    ):
        ranks = [given]
    else:
        ranks = sorted({feasible_rank(width, shape) for width in _RANKS_FROM_SCRATCH}) if share > FAILED else []
    for rank in ranks:
        if dimension(shape, rank) < statistics.count:
            yield f"least squares at rank {rank}", rank, None
