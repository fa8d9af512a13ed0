"""One minimization within a fit: reported, validated, checkpointed, and stopped when it goes wrong."""

from dataclasses import dataclass, replace

from dtucker.completion.checkpoint import checkpointed
from dtucker.completion.history import Record
from dtucker.completion.least_squares.objective import Objective
from dtucker.completion.least_squares.support import is_supported
from dtucker.completion.sums import EntrySums
from dtucker.completion.supervisor import Supervisor
from dtucker.solvers import State, minimize
from dtucker.solvers.status import Status
from dtucker.tensor.tucker import Tucker

# Both are counted in steps of a first-order method. A step with an inner solve counts as up to five.
PATIENCE = 15
CHECK_EVERY = 30
# A smaller relative fall of the validation error does not renew the patience.
LEAST_GAIN = 1e-5


@checkpointed("least-squares-run")
@dataclass(frozen=True, eq=False)
class Run:
    """A run so far. `point` is the best by validation error if there is one, and otherwise the last."""

    state: State
    point: Tucker
    validation_rmse: float | None = None
    status: Status | None = None
    supported: bool = True
    steps_without_gain: int = 0
    steps_unchecked: int = 0


@dataclass(frozen=True)
class Runner:
    """What the runs of one fit share."""

    validation: EntrySums | None
    supervisor: Supervisor

    def run(self, stage: str, objective: Objective, start: Tucker, *, checked: bool = False) -> Run:
        """Minimize the objective. A `checked` run ends once the entries do not support its point."""
        settings, run = objective.settings, self.supervisor.resume(stage)
        if run and run.status:
            return run

        def observe(state: State) -> Status | None:
            nonlocal run
            rmse = self.validation.rmse(objective.scaling.model(state.point)) if self.validation else None
            run = _advanced(run, state, rmse) if run else Run(state, state.point, rmse)
            if checked and run.steps_unchecked >= CHECK_EVERY:
                run = replace(run, steps_unchecked=0, supported=is_supported(objective, state.point))
            if not run.supported or run.steps_without_gain >= PATIENCE:
                run = replace(run, status=Status.EARLY_STOPPED if run.supported else Status.STALLED)
            cost, train_rmse = state.cost / objective.unit, objective.rmse(state.point, state.cost)
            record = Record(
                stage, state.iteration, cost, train_rmse, rmse, state.gradient_norm, state.inner_iterations
            )
            return self.supervisor.report(record, run) or run.status

        state = minimize(
            objective.problem(),
            run.state if run else start,
            solver=settings.make_solver(),
            geometry=settings.make_geometry(),
            tol=0.0,
            atol=settings.tol * max(objective.scaling.spread, 1e-5),
            max_iterations=settings.max_iterations,
            callback=observe,
        )
        cut_short = state.status in (Status.INTERRUPTED, Status.TIME_LIMIT)
        if not cut_short:
            unsure = checked and run.steps_unchecked
            supported = is_supported(objective, state.point) if unsure else run.supported
            run = replace(run, status=state.status, supported=supported)
        self.supervisor.save(stage, run)
        return replace(run, status=state.status)


def _advanced(run: Run, state: State, rmse: float | None) -> Run:
    steps = min(1 + state.inner_iterations, 5)
    run = replace(run, state=state, steps_unchecked=run.steps_unchecked + steps)
    if rmse is None or run.validation_rmse is None:
        return replace(run, point=state.point)
    gained = rmse < (1 - LEAST_GAIN) * run.validation_rmse
    run = replace(run, steps_without_gain=0 if gained else run.steps_without_gain + steps)
    return replace(run, point=state.point, validation_rmse=rmse) if rmse < run.validation_rmse else run
