"""Search on most of the entries, then finish the winner on all of them."""

import math
from dataclasses import replace
from functools import partial

from dtucker.completion.auto.context import FitContext, HeldOut, Outcome
from dtucker.completion.auto.fields import may_have_fields
from dtucker.completion.auto.least_squares_candidate import LeastSquaresCandidate, best_least_squares
from dtucker.completion.auto.patterns import patterns_of
from dtucker.completion.auto.rank_search import RankSearch
from dtucker.completion.auto.search import search
from dtucker.completion.auto.solve import with_residual_intervals
from dtucker.completion.auto.units import begun_in_best_units
from dtucker.completion.bayes.export import point_estimate, posterior_estimate
from dtucker.completion.bayes.posterior import Posterior
from dtucker.completion.bayes.run import Stopping, SweepRun, run_sweeps
from dtucker.completion.bayes.training import Training
from dtucker.completion.history import Choice
from dtucker.completion.least_squares import fit_least_squares
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.training.scoring import Errors, Validation, rmse_on
from dtucker.engine.stored import lasting
from dtucker.solvers.status import Status


def search_and_finish(context: FitContext) -> Outcome:
    """For every fit with something left to choose, or with learned priors."""
    options, settings, monitor = context.options, context.settings, context.monitor
    choosing = options.method != "bayes" or context.rank is None
    split = context.split(needed=choosing)
    # With method and rank given, validation entries stop the fit early and stay out of it.
    finishing = split.kept is not context.data and choosing
    tol = options.tol if options.tol is not None and not options.wants_least_squares else settings.final_tol
    exact = 0.0 if options.method == "bayes" else settings.exact_noise
    patient_work = settings.patient_work if options.tol is None and may_have_fields(context) else math.inf
    final = Stopping(tol, options.max_iterations or settings.most_sweeps, exact, patient_work)
    stopping = replace(final, tol=max(tol, settings.search_tol)) if finishing else final

    with (
        monitor.reserving(settings.finishing_share * finishing),
        begun_in_best_units(context, split, stopping) as begun,
    ):
        context, training, validation, _ = begun
        bayes = search(context, split, training, validation, stopping, begun.search)
        candidate, method_choices = _choose_method(context, training, validation, bayes)
        if candidate:
            status, choices = candidate.fit.status, candidate.fit.choices
            smoothed = candidate.fit.settings.graphs
            estimate = point_estimate(candidate.fit.tucker, training.sides, 0.0, smoothed, candidate.family)
            estimate = with_residual_intervals(estimate, training, validation)
        else:
            assert bayes.run.status
            status, choices = bayes.run.status, bayes.choices + _prior_choices(training, bayes.posterior)
            estimate = posterior_estimate(bayes.posterior, training.sides)
            estimate = validation.calibrated(estimate, settings.calibration_prior) if validation else estimate
        cut_short, errors = monitor.stop_reason, (candidate or bayes.best).errors
        outcome = Outcome(
            estimate,
            cut_short or status,
            candidate.fit.settings.method if candidate else "bayes",
            [*split.choices, *method_choices, *choices],
            training.sums.statistics,
            rmse_on(training.sums, estimate),
            HeldOut(estimate, split) if validation else None,
            split.kept,
            context.survey.units,
            _is_exact(errors, training),
            not candidate and bayes.posterior.observation.likelihood.reweights and not bayes.family,
            candidate.fit.doubt if candidate else "",
        )

    if finishing and not monitor.stop_reason:
        with context.holding(split._replace(kept=context.data)) as (everything, seen):
            if training.patterns:
                everything.use_patterns(patterns_of(context, everything))
            if candidate:
                finished, status = _finish_least_squares(everything, candidate, estimate)
            else:
                finished, status = _finish_bayes(everything, bayes.run, estimate, final)
            assert seen and errors and bayes.validation
            seen = replace(seen, measure=bayes.validation.measure)
            # Nothing else checks this fit, whose intervals and verdict are those of the one before it.
            if not outcome.exact and errors.beats(seen.errors(finished), 2.0):
                reason = "a fit to all entries predicted them worse than the one that had not seen them"
                choices = [*outcome.choices, Choice("entries", "all but those held out", reason)]
                outcome = replace(outcome, status=monitor.stop_reason or outcome.status, choices=choices)
            else:
                estimate, statistics = finished, everything.sums.statistics
                outcome = replace(
                    outcome,
                    status=cut_short or (outcome.status if _missed_signal(outcome) else status),
                    statistics=statistics,
                    train_rmse=rmse_on(everything.sums, estimate),
                    fitted=context.data,
                )
    choices = [*outcome.choices, *bayes.rank_choices(estimate.low_rank.core.shape)]
    return _lasting(replace(outcome, estimate=estimate, choices=choices), context)


def _lasting(outcome: Outcome, context: FitContext) -> Outcome:
    """With no rows that only the workers have, since a model must outlast its cluster."""

    def lasting_rows(estimate: Estimate) -> Estimate:
        return replace(estimate, low_rank=estimate.low_rank.with_arrays(partial(lasting, engine=context.engine)))

    estimate = lasting_rows(outcome.estimate)
    if held_out := outcome.held_out:
        same = held_out.estimate is outcome.estimate
        held_out = held_out._replace(estimate=estimate if same else lasting_rows(held_out.estimate))
    return replace(outcome, estimate=estimate.with_low_rank(rank=context.rank), held_out=held_out)


def _missed_signal(outcome: Outcome) -> bool:
    """The fit to all entries goes on from such a one, and has no review of its own."""
    return bool(outcome.doubt) and outcome.status is Status.STALLED


def _is_exact(errors: Errors | None, training: Training) -> bool:
    statistics = training.sums.statistics
    return bool(errors and errors.rmse**2 < training.settings.exact_noise * statistics.rmse_of(statistics.mean) ** 2)


def _choose_method(
    context: FitContext, training: Training, validation: Validation | None, bayes: RankSearch
) -> tuple[LeastSquaresCandidate | None, list[Choice]]:
    """The least-squares fit to go on with, if it is to be one."""
    if context.options.method == "bayes":
        return None, []
    if (bayes.family or context.options.likelihood == "student-t") and not context.options.wants_least_squares:
        return None, [Choice("method", "bayes", "the data is noisy, and least squares would overfit it")]
    best, exact = bayes.best, bayes.exact
    candidate = best_least_squares(context, training, validation, bayes)
    if context.options.wants_least_squares:
        return candidate, []
    if candidate is None:
        return None, [Choice("method", "bayes", "the data is noisy, and least squares would overfit it")]
    if not (candidate.errors and best.errors):
        return candidate, [Choice("method", "trust-region", "the entries can be fitted exactly")]
    errors = f"validation RMSE {best.errors.rmse:.4g} with learned priors, {candidate.errors.rmse:.4g} by least squares"
    # A fit that never improved on its start differs from it by rounding alone.
    gain, error = candidate.errors.gain_over(best.errors)
    if gain > max(2 * error, context.settings.least_gain) or (exact and not best.errors.beats(candidate.errors, 2.0)):
        return candidate, [Choice("method", candidate.fit.settings.method, errors)]
    return None, [Choice("method", "bayes", errors)]


def _prior_choices(training: Training, posterior: Posterior) -> list[Choice]:
    modes = list(zip(training.data.modes, posterior.factors, strict=True))
    choices = []
    if uneven := ", ".join(mode.name for mode, factor in modes if factor.precisions is not None):
        choices.append(Choice("noise", f"a level for each slice of {uneven}", "their residuals differ in size"))
    if smooth := ", ".join(mode.name for mode, factor in modes if factor.prior.graph_precision is not None):
        choices.append(Choice("smoothing", f"along {smooth}", "neighboring rows are alike"))
    return choices


def _finish_bayes(
    everything: Training, found: SweepRun, before: Estimate, stopping: Stopping
) -> tuple[Estimate, Status]:
    # If the validation error had begun to rise, more sweeps would overfit, with nothing left to show it.
    early = found.lowest.beats(found.last, 1.0)
    if early:
        stopping = replace(stopping, max_sweeps=min(stopping.max_sweeps, everything.settings.steps_after_early_stop))
    start = found.best.posterior.with_priors_for(everything.sides)
    run = run_sweeps(everything.monitor.next_stage("all entries"), start, everything, None, stopping)
    assert run.status
    estimate = replace(posterior_estimate(run.last.posterior, everything.sides), widths=before.widths)
    return estimate, Status.EARLY_STOPPED if early and run.status == Status.MAX_ITERATIONS else run.status


def _finish_least_squares(
    everything: Training, candidate: LeastSquaresCandidate, before: Estimate
) -> tuple[Estimate, Status]:
    settings, early = candidate.fit.settings, candidate.fit.status == Status.EARLY_STOPPED
    if early:
        settings = replace(
            settings, max_iterations=min(settings.max_iterations, everything.settings.steps_after_early_stop)
        )
    stage = everything.monitor.next_stage("least squares on all entries")
    fit = fit_least_squares(
        everything.sums, None, settings, everything.monitor, stage, candidate.fit.tucker, candidate.family
    )
    noise = before.low_rank.noise_variance
    estimate = point_estimate(fit.tucker, everything.sides, noise, settings.graphs, candidate.family)
    status = Status.EARLY_STOPPED if early and fit.status == Status.MAX_ITERATIONS else fit.status
    return replace(estimate, widths=before.widths), status
