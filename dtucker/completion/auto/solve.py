"""A least-squares fit at a given rank, with intervals from held-out residuals."""

from dataclasses import replace

import numpy as np

from dtucker.completion.auto.context import FitContext, Outcome
from dtucker.completion.auto.rank_search import Form, Line
from dtucker.completion.auto.ranks import Ranks
from dtucker.completion.bayes.export import point_estimate, posterior_estimate
from dtucker.completion.bayes.run import Stopping
from dtucker.completion.bayes.training import Training
from dtucker.completion.history import Choice
from dtucker.completion.least_squares import Settings, fit_least_squares
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.training.scoring import HeldOut, rmse_on
from dtucker.completion.training.split import hold_out
from dtucker.errors import DTuckerError
from dtucker.tensor.ranks import dimension
from dtucker.tensor.tucker import Tucker

# With this many entries per parameter, or this small a residual on twice as many entries as parameters,
# residuals in training are like those elsewhere.
_AMPLE_ENTRIES, _EXACT = 20, 1e-4
_TRUST = 10
_SCARCE_ENTRIES = 6
_STARTING = Stopping(tol=3e-3, max_sweeps=100, exact=1e-7)


def solve(job: FitContext) -> Outcome:
    settings, supervisor = job.options.least_squares(job.options.rank), job.supervisor
    split = job.split(needed=settings.needs_validation)
    with job.holding(split) as (training, held_out):
        start = _earlier_model(job) or _variational_start(job, training, held_out)
        validation = held_out.sums if held_out else None
        fit = fit_least_squares(training.sums, validation, settings, supervisor, settings.method, start)
        estimate = point_estimate(fit.tucker, training.sides, 0.0, guided_modes(settings))
        estimate = with_residual_intervals(estimate, training, held_out)
        statistics, train_rmse = training.sums.statistics, rmse_on(training.sums, estimate)
        errors = held_out.against_mean(estimate, statistics.mean) if held_out else None

    oversampling = statistics.count / dimension(job.data.shape, settings.rank)
    exact = oversampling > 2 and train_rmse <= _EXACT * statistics.rmse_of(0.0)
    if not (held_out or exact or oversampling > _AMPLE_ENTRIES or supervisor.verdict):
        estimate, errors = _with_refitted_intervals(job, fit.settings, estimate)
    choices = [*split.choices, *fit.choices]
    if start and not job.start:
        choices.append(Choice("start", "learned priors", "the entries are few for this rank"))
    return Outcome(estimate, fit.status, settings.method, choices, statistics, train_rmse, errors)


def guided_modes(settings: Settings) -> set[int]:
    return {*settings.features, *settings.graphs}


def with_residual_intervals(estimate: Estimate, training: Training, held_out: HeldOut | None) -> Estimate:
    """From the validation entries, or else from the training entries, allowing for the parameters fitted."""
    judge, inflation = held_out or HeldOut(training.sums), 1.0
    if not held_out:
        fitted = dimension(training.data.shape, estimate.core.shape) / training.sums.statistics.count
        inflation = 1 / max(1 - fitted, 0.1)
    estimate = judge.calibrated(replace(estimate, noise_variance=rmse_on(judge.sums, estimate) ** 2), _TRUST)
    return replace(estimate, noise_variance=estimate.noise_variance * inflation**2)


def _with_refitted_intervals(
    job: FitContext, settings: Settings, estimate: Estimate
) -> tuple[Estimate, tuple[float, float] | None]:
    """Repeat the fit without some entries, to see how far it misses those. Nothing else of it is kept."""
    split = hold_out(job.data, job.options.seed, job.engine, job.client)
    if split.held_out is None:
        return estimate, None
    with job.supervisor.off_the_record(), job.holding(split) as (training, held_out):
        assert held_out
        fit = fit_least_squares(training.sums, None, settings, job.supervisor, "intervals")
        if job.supervisor.verdict:
            return estimate, None
        twin = point_estimate(fit.tucker, training.sides, 0.0, guided_modes(settings))
        twin = with_residual_intervals(twin, training, held_out)
        errors = held_out.against_mean(twin, training.sums.statistics.mean)
    return replace(estimate, noise_variance=twin.noise_variance, widths=twin.widths), errors


def _variational_start(job: FitContext, training: Training, held_out: HeldOut | None) -> Tucker | None:
    """With few entries per parameter, learned priors find clean data's tensor where least squares goes astray."""
    options = job.options
    plain = options.nuclear is None and not (options.ridge or options.features or options.graphs)
    oversampling = training.sums.statistics.count / dimension(job.data.shape, options.rank)
    if not (plain and options.max_iterations is None and 1 < oversampling < _SCARCE_ENTRIES):
        return None
    if not Ranks(training, options.rank).within_reach(options.rank):
        return None
    line = Line(job, training, held_out, _STARTING, Form())
    line.grow()
    return posterior_estimate(line.posterior, training.sides).tucker if line.over else None


def _earlier_model(job: FitContext) -> Tucker | None:
    """The earlier model, with its average row for each new position."""
    if job.start is None:
        return None
    if not job.start.linear:
        raise DTuckerError(
            "The start models square roots, which least squares cannot continue. Use method='auto', or no start."
        )
    axes = zip(job.start.axes, job.data.shape, strict=True)
    factors = [axis.means[np.minimum(np.arange(size), len(axis.means) - 1)] for axis, size in axes]
    return Tucker(job.start.core, factors).orthonormalized()
