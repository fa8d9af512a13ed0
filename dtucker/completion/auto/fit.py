"""Search on most of the entries, then finish the winner on all of them."""

from dataclasses import replace

import numpy as np

from dtucker.completion.auto.context import FitContext, Outcome
from dtucker.completion.auto.least_squares_candidate import Rival, best_rival
from dtucker.completion.auto.rank_search import EXACT, Line
from dtucker.completion.auto.search import search
from dtucker.completion.auto.solve import guided_modes, with_residual_intervals
from dtucker.completion.bayes.export import point_estimate, posterior_estimate
from dtucker.completion.bayes.posterior import Posterior
from dtucker.completion.bayes.run import Run, Stopping, run_sweeps
from dtucker.completion.bayes.training import Training
from dtucker.completion.history import Choice
from dtucker.completion.least_squares import fit_least_squares
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.training.scoring import HeldOut, rmse_on
from dtucker.solvers.status import Status

# In nats per entry and sweep. Trials need only be good enough to be compared.
_SEARCH_TOL, _FINAL_TOL = 1e-3, 3e-4
_MOST_SWEEPS = 200
_FINISHING_SHARE = 0.25
# The posterior's own intervals count as this many validation entries.
_TRUST = 200
# After early stopping on most entries, a few steps take in the rest without overfitting.
_STEPS_AFTER_EARLY_STOP = 3


def search_and_finish(job: FitContext) -> Outcome:
    """For every fit with something left to choose, or with learned priors."""
    options, supervisor = job.options, job.supervisor
    split = job.split(needed=options.method != "bayes" or options.rank is None)
    # With method and rank given, validation entries stop the fit early and stay out of it.
    finishing = split.kept is not job.data and (options.method != "bayes" or options.rank is None)
    tol = options.tol if options.tol is not None and not options.wants_least_squares else _FINAL_TOL
    final = Stopping(tol, options.max_iterations or _MOST_SWEEPS, 0.0 if options.method == "bayes" else EXACT)

    with job.holding(split) as (training, held_out), supervisor.reserving(_FINISHING_SHARE * finishing):
        line = search(job, training, held_out, replace(final, tol=max(tol, _SEARCH_TOL)) if finishing else final)
        rival, method_choices = _choose_method(job, training, held_out, line)
        if rival:
            status, choices = rival.fit.status, rival.fit.choices
            estimate = point_estimate(rival.fit.tucker, training.sides, 0.0, guided_modes(rival.fit.settings))
            estimate = with_residual_intervals(estimate, training, held_out)
        else:
            assert line.run.status
            status, choices = line.run.status, line.choices + _prior_choices(training, line.posterior)
            estimate = posterior_estimate(line.posterior, training.sides)
            estimate = held_out.calibrated(estimate, _TRUST) if held_out else estimate
        cut_short = supervisor.verdict
        outcome = Outcome(
            estimate,
            cut_short or status,
            rival.fit.settings.method if rival else "bayes",
            [*split.choices, *method_choices, *choices],
            training.sums.statistics,
            rmse_on(training.sums, estimate),
            held_out.against_mean(estimate, training.sums.statistics.mean) if held_out else None,
        )

    if finishing and not supervisor.verdict:
        with job.training(job.data) as everything:
            if rival:
                estimate, status = _finish_least_squares(everything, rival, estimate)
            else:
                estimate, status = _finish_bayes(everything, line.run, estimate, final)
            statistics, train_rmse = everything.sums.statistics, rmse_on(everything.sums, estimate)
        outcome = replace(outcome, status=cut_short or status, statistics=statistics, train_rmse=train_rmse)
    choices = [*outcome.choices, *line.rank_choices(estimate.core.shape)]
    return replace(outcome, estimate=replace(estimate, rank=options.rank), choices=choices)


def _choose_method(
    job: FitContext, training: Training, held_out: HeldOut | None, line: Line
) -> tuple[Rival | None, list[Choice]]:
    """The least-squares fit to go on with, if it is to be one."""
    if job.options.method == "bayes":
        return None, []
    best, exact = line.best, line.exact
    rival = best_rival(job, training, held_out, line)
    if job.options.wants_least_squares:
        return rival, []
    if rival is None:
        return None, [Choice("method", "bayes", "the data is noisy, and least squares would overfit it")]
    if not (rival.errors and best.errors):
        return rival, [Choice("method", "trust-region", "the entries can be fitted exactly")]
    errors = f"validation RMSE {best.errors.rmse:.4g} with learned priors, {rival.errors.rmse:.4g} by least squares"
    if rival.errors.beats(best.errors, 2.0) or (exact and not best.errors.beats(rival.errors, 2.0)):
        return rival, [Choice("method", rival.fit.settings.method, errors)]
    return None, [Choice("method", "bayes", errors)]


def _prior_choices(training: Training, posterior: Posterior) -> list[Choice]:
    modes = list(zip(training.data.modes, posterior.factors, strict=True))
    choices = []
    if uneven := ", ".join(mode.name for mode, factor in modes if factor.precisions is not None):
        choices.append(Choice("noise", f"a level for each slice of {uneven}", "their residuals differ in size"))
    if smooth := ", ".join(mode.name for mode, factor in modes if factor.prior.tie is not None):
        choices.append(Choice("smoothing", f"along {smooth}", "neighboring rows are alike"))
    return choices


def _finish_bayes(everything: Training, search: Run, before: Estimate, stopping: Stopping) -> tuple[Estimate, Status]:
    # Where the validation error had begun to rise, sweeping on without it would go the same way.
    early = search.lowest.beats(search.last, 1.0)
    if early:
        stopping = replace(stopping, max_sweeps=min(stopping.max_sweeps, _STEPS_AFTER_EARLY_STOP))
    identities = [np.eye(width) for width in search.best.posterior.rank]
    start = search.best.posterior.in_bases(everything.sides, identities, identities)
    run = run_sweeps(everything.supervisor.next_stage("all entries"), start, everything, None, stopping)
    assert run.status
    estimate = replace(posterior_estimate(run.last.posterior, everything.sides), widths=before.widths)
    return estimate, Status.EARLY_STOPPED if early and run.status == Status.MAX_ITERATIONS else run.status


def _finish_least_squares(everything: Training, rival: Rival, before: Estimate) -> tuple[Estimate, Status]:
    settings, early = rival.fit.settings, rival.fit.status == Status.EARLY_STOPPED
    if early:
        settings = replace(settings, max_iterations=min(settings.max_iterations, _STEPS_AFTER_EARLY_STOP))
    stage = everything.supervisor.next_stage("least squares on all entries")
    fit = fit_least_squares(everything.sums, None, settings, everything.supervisor, stage, rival.fit.tucker)
    estimate = point_estimate(fit.tucker, everything.sides, before.noise_variance, guided_modes(settings))
    status = Status.EARLY_STOPPED if early and fit.status == Status.MAX_ITERATIONS else fit.status
    return replace(estimate, widths=before.widths), status
