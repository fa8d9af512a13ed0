"""Sweeps until the ELBO levels off: reported, validated and checkpointed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from dtucker.completion.bayes.directions import pruned
from dtucker.completion.bayes.export import posterior_estimate
from dtucker.completion.bayes.posterior import Factor, Posterior
from dtucker.completion.bayes.sweep import sweep
from dtucker.completion.bayes.training import Training
from dtucker.completion.history import Record
from dtucker.completion.training.checkpoint import checkpointed
from dtucker.completion.training.early_stopping import Run, run_stage
from dtucker.completion.training.scoring import Errors, Validation, rmse_on
from dtucker.engine.stored import lasting
from dtucker.solvers.status import Status

# The ELBO can stay level for one sweep after new directions end their warm-up.
_FEWEST_SWEEPS = 2
_PATIENCE = 3
# The ELBO can be nearly level while the validation error still falls by this factor in each sweep.
_STILL_FALLING = 0.997
# The scheduler remembers all that a result was made from, and a lost worker would repeat it.
_LONGEST_LINEAGE = 8


@checkpointed("bayes-candidate", elbo="bound")
@dataclass(frozen=True, eq=False)
class Candidate:
    """A posterior, its ELBO per entry, and its validation errors."""

    posterior: Posterior
    elbo: float
    errors: Errors | None

    def beats(self, other: "Candidate", standard_errors: float) -> bool:
        return bool(self.errors and other.errors and self.errors.beats(other.errors, standard_errors))


@checkpointed("bayes-run", steps="sweeps", stale_steps="overfitted_sweeps")
@dataclass(frozen=True, eq=False, kw_only=True)
class SweepRun(Run[Candidate]):
    """A sweep is stale if an earlier one beats it by two standard errors. Otherwise the last one is the `best`."""

    last: Candidate

    @property
    def best(self) -> Candidate:
        return self.lowest if self.stale_steps else self.last


@dataclass(frozen=True)
class Stopping:
    """A run ends once a sweep gains under `tol` nats per entry, or the noise variance is under `exact`."""

    tol: float
    max_sweeps: int
    exact: float = 0.0
    patient_work: float = math.inf
    """For sweeps of more work than this, `tol` grows with their work, up to a limit."""

    def for_rank(self, rank: Sequence[int], training: Training) -> "Stopping":
        impatience = min(max(training.work(rank) / self.patient_work, 1.0), training.settings.most_impatience)
        return replace(self, tol=self.tol * impatience)


def run_sweeps(
    stage: str, start: Posterior, training: Training, validation: Validation | None, stopping: Stopping
) -> SweepRun:
    def finish(run: SweepRun | None) -> SweepRun:
        while True:
            posterior, elbo = _next(run.last.posterior if run else start, training, prune=run is not None)
            estimate = posterior_estimate(posterior, training.sides, with_variances=False)
            errors = validation.errors(estimate) if validation else None
            run = _advanced(run, Candidate(posterior, elbo, errors), stopping.for_rank(posterior.rank, training))
            record = Record(stage, run.steps, -elbo, rmse_on(training.sums, estimate), errors.rmse if errors else None)
            stop_reason = training.monitor.report(record, run)
            if status := run.status or stop_reason:
                return replace(run, status=status)

    return run_stage(training.monitor, stage, finish)


def _next(posterior: Posterior, training: Training, prune: bool) -> tuple[Posterior, float]:
    """One whole sweep, after any in which only the rows move or a family's noise is understated."""
    if prune:
        posterior = pruned(posterior, training.sides)
    while True:
        if training.monitor.stop_reason:
            posterior = replace(posterior, warm_up_sweeps=min(posterior.warm_up_sweeps, 1))
        warming = posterior.warming
        posterior = replace(posterior, factors=[_with_short_lineage(each, training) for each in posterior.factors])
        sums, held = training.sums_for(posterior.rank), training.holds_rows(posterior)
        posterior, elbo = sweep(posterior, sums, training.sides, held=held)
        if not posterior.warm_up_sweeps and (training.monitor.stop_reason or not (warming or posterior.warming)):
            return posterior, elbo


def _with_short_lineage(factor: Factor, training: Training) -> Factor:
    return factor if factor.lineage < _LONGEST_LINEAGE else factor.moved(partial(lasting, engine=training.engine))


def _advanced(run: SweepRun | None, candidate: Candidate, stopping: Stopping) -> SweepRun:
    run = run or SweepRun(lowest=candidate, last=candidate)
    before, errors = run.last, candidate.errors
    lower = errors is None or candidate.beats(run.lowest, 0.0)
    run = run.after(candidate, lower=lower, stale=not lower and run.lowest.beats(candidate, 2.0))
    improving = errors and before.errors and errors.rmse < _STILL_FALLING * before.errors.rmse
    # A family's ELBO is exact only once its working values have settled, and may fall until then.
    gain = abs(candidate.elbo - before.elbo) if candidate.posterior.information else candidate.elbo - before.elbo
    level = run.steps >= _FEWEST_SWEEPS and gain < stopping.tol and not improving
    status = run.early_stop(_PATIENCE)
    if level or candidate.posterior.relative_noise < stopping.exact:
        status = Status.CONVERGED
    elif status is None and run.steps >= stopping.max_sweeps:
        status = Status.MAX_ITERATIONS
    return replace(run, last=candidate, status=status)
