"""Sweeps until the bound levels off: reported, validated and checkpointed."""

import math
from dataclasses import dataclass, replace

from dtucker.completion.bayes.directions import pruned
from dtucker.completion.bayes.export import posterior_estimate
from dtucker.completion.bayes.posterior import Posterior
from dtucker.completion.bayes.sweep import sweep
from dtucker.completion.bayes.training import Training
from dtucker.completion.history import Record
from dtucker.completion.training.checkpoint import checkpointed
from dtucker.completion.training.scoring import Errors, HeldOut, rmse_on
from dtucker.solvers.status import Status

# The bound can pause for a sweep just after new directions are let go.
_FEWEST_SWEEPS = 2
_PATIENCE = 3
# The bound can be nearly level while the validation error still falls by this factor in each sweep.
_STILL_FALLING = 0.997


@checkpointed("bayes-candidate")
@dataclass(frozen=True, eq=False)
class Candidate:
    """A posterior, its bound on the log-evidence per entry, and its validation errors."""

    posterior: Posterior
    bound: float
    errors: Errors | None

    def beats(self, other: "Candidate", standard_errors: float) -> bool:
        return bool(self.errors and other.errors and self.errors.beats(other.errors, standard_errors))


@checkpointed("bayes-run")
@dataclass(frozen=True, eq=False)
class Run:
    """A run so far. `best` is the last candidate, unless validation clearly favors an earlier one."""

    last: Candidate
    lowest: Candidate
    sweeps: int
    overfitted_sweeps: int = 0
    status: Status | None = None

    @property
    def best(self) -> Candidate:
        return self.lowest if self.overfitted_sweeps else self.last


@dataclass(frozen=True)
class Stopping:
    """A run ends once a sweep gains under `tol` nats per entry, or the noise variance is under `exact`."""

    tol: float
    max_sweeps: int
    exact: float = 0.0


def run_sweeps(stage: str, start: Posterior, training: Training, held_out: HeldOut | None, stopping: Stopping) -> Run:
    supervisor = training.supervisor
    run: Run | None = supervisor.resume(stage)
    while not (run and run.status):
        posterior, bound = _next(run.last.posterior if run else start, training, prune=run is not None)
        estimate = posterior_estimate(posterior, training.sides, with_variances=False)
        candidate = Candidate(posterior, bound, held_out.errors(estimate) if held_out else None)
        run = _advanced(run, candidate, stopping)
        validation_rmse = candidate.errors.rmse if candidate.errors else None
        record = Record(stage, run.sweeps, -bound, rmse_on(training.sums, estimate), validation_rmse)
        if (verdict := supervisor.report(record, run)) and not run.status:
            supervisor.save(stage, run)
            return replace(run, status=verdict)
    supervisor.save(stage, run)
    return run


def _next(posterior: Posterior, training: Training, prune: bool) -> tuple[Posterior, float]:
    """One whole sweep, after any in which only the rows move."""
    if prune:
        posterior = pruned(posterior, training.sides)
    while True:
        if training.supervisor.verdict:
            posterior = replace(posterior, held_sweeps=min(posterior.held_sweeps, 1))
        posterior, bound = sweep(posterior, training.sums_for(posterior.rank), training.sides)
        if not posterior.held_sweeps:
            return posterior, bound


def _advanced(run: Run | None, candidate: Candidate, stopping: Stopping) -> Run:
    gain = candidate.bound - run.last.bound if run else math.inf
    lowest = run.lowest if run else candidate
    if not (candidate.errors and lowest.errors) or candidate.errors.beats(lowest.errors, 0.0):
        lowest = candidate
    overfitted = run.overfitted_sweeps + 1 if run and lowest.beats(candidate, 2.0) else 0
    sweeps, status = run.sweeps + 1 if run else 1, None
    improving = (
        run and run.last.errors and candidate.errors and candidate.errors.rmse < _STILL_FALLING * run.last.errors.rmse
    )
    if (
        sweeps >= _FEWEST_SWEEPS and gain < stopping.tol and not improving
    ) or candidate.posterior.relative_noise < stopping.exact:
        status = Status.CONVERGED
    elif overfitted >= _PATIENCE:
        status = Status.EARLY_STOPPED
    elif sweeps >= stopping.max_sweeps:
        status = Status.MAX_ITERATIONS
    return Run(candidate, lowest, sweeps, overfitted, status)
