"""One minimization within a fit: reported, validated, checkpointed, and stopped when it goes wrong."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from dtucker.completion.history import Record
from dtucker.completion.least_squares.objective import Objective
from dtucker.completion.least_squares.support import is_supported
from dtucker.completion.training.checkpoint import checkpointed
from dtucker.completion.training.monitor import Supervisor
from dtucker.completion.training.sums import EntrySums
from dtucker.solvers import State, minimize
from dtucker.solvers.status import Status
from dtucker.tensor.tucker import Tucker

# These three count steps of a first-order method. A step with an inner solve counts as up to five.
CHECK_EVERY = 30
PATIENCE = 15
# Clean data can sit on a plateau, so a validation error that is level gets longer than one that has risen.
PLATEAU_PATIENCE = 100
RISEN = 1.005
# What renews the patience: a relative fall of the validation error, or a larger one of the training error.
VALIDATION_GAIN, TRAINING_GAIN = 1e-5, 0.2


@checkpointed("least-squares-run")
@dataclass(frozen=True, eq=False)
class Run:
    """A run so far. `point` is the best by validation error if there is one, and otherwise the last."""

    state: State
    point: Tucker
    train_rmse: float
    validation_rmse: float | None
    train_rmse_at_gain: float
    steps: int = 0
    steps_without_gain: int = 0
    steps_unchecked: int = 0
    supported: bool = True
    halt: Status | None = None
    status: Status | None = None


class Rules(NamedTuple):
    """What ends a run, besides its tolerance, the validation error and the fit's limits."""

    limit: float = math.inf
    checked: bool = False
    """Whether it ends once the entries do not support its point."""
    until: Callable[[State, float], bool] | None = None
    """A test of the state and the relative residual."""
    earlier_steps: int = 0


class Outcome(NamedTuple):
    """A run and the cost that it minimized."""

    run: Run
    objective: Objective

    @property
    def last(self) -> Tucker:
        return self.run.state.point

    @property
    def residual(self) -> float:
        """The last training error, relative to the data's RMS."""
        return self.run.train_rmse / self.objective.scaling.rms

    @property
    def overfits(self) -> bool:
        return not self.run.supported or self.run.status is Status.EARLY_STOPPED

    def beats(self, other: "Outcome", margin: float = 0.0) -> bool:
        mine, theirs = self.run.validation_rmse, other.run.validation_rmse
        return mine is not None and theirs is not None and mine <= (1 - margin) * theirs


@dataclass
class Runner:
    """What the runs of one fit share. Each record after the first counts against `iterations_left`."""

    validation: EntrySums | None
    supervisor: Supervisor
    stage: str
    iterations_left: int
    records: int = 0
    best: Outcome | None = None

    @property
    def must_stop(self) -> bool:
        return self.iterations_left <= 0 or self.supervisor.verdict is not None

    def run(self, name: str, objective: Objective, start: Tucker, rules: Rules) -> Outcome:
        """Minimize the objective, as a stage of the supervisor's."""
        stage = f"{self.stage}, {name}" if name else self.stage
        self.iterations_left -= self.records > 0
        run = self.supervisor.resume(stage)
        if not (run and run.status):
            run = self._finish(stage, objective, run or start, rules)
        self.iterations_left -= run.state.iteration
        self.records += run.state.iteration + 1
        outcome = Outcome(run, objective)
        if self.validation and (self.best is None or outcome.beats(self.best)):
            self.best = outcome
        return outcome

    def _finish(self, stage: str, objective: Objective, start: Run | Tucker, rules: Rules) -> Run:
        settings, scaling = objective.settings, objective.scaling
        run = start if isinstance(start, Run) else None

        def observe(state: State) -> Status | None:
            nonlocal run
            train = objective.rmse(state.point, state.cost)
            held_out = self.validation.rmse(scaling.model(state.point)) if self.validation else None
            if run:
                run = _advanced(run, state, train, held_out)
            else:
                run = Run(state, state.point, train, held_out, train, rules.earlier_steps)
            if rules.checked and run.steps_unchecked >= CHECK_EVERY:
                run = _checked(run, objective)
            if not run.supported:
                run = replace(run, halt=Status.STALLED)
            elif rules.until and rules.until(state, train / scaling.rms):
                run = replace(run, halt=Status.CONVERGED)
            elif _out_of_patience(run, held_out):
                run = replace(run, halt=Status.EARLY_STOPPED)
            number, cost = self.records + state.iteration, state.cost / objective.unit
            record = Record(stage, number, cost, train, held_out, state.gradient_norm, state.inner_iterations)
            verdict = self.supervisor.report(record, run)
            return run.halt or verdict

        status = run.halt if run else None
        if not status:
            status = minimize(
                objective.problem(),
                start.state if isinstance(start, Run) else start,
                solver=settings.make_solver(),
                geometry=settings.make_geometry(objective.spans),
                tol=0.0,
                atol=objective.tolerance,
                max_iterations=int(min(rules.limit, self.iterations_left)),
                callback=observe,
            ).status
        assert run is not None, "the first point has been observed"
        if status not in (Status.INTERRUPTED, Status.TIME_LIMIT):
            unsure = rules.checked and run.steps_unchecked
            run = replace(_checked(run, objective) if unsure else run, status=status)
        self.supervisor.save(stage, run)
        return replace(run, status=status)


def _advanced(run: Run, state: State, train: float, held_out: float | None) -> Run:
    steps = min(1 + state.inner_iterations, 5)
    # Spare components do no harm while the error falls this fast, and there is a last check anyway.
    unchecked = run.steps_unchecked + steps if train > run.train_rmse / 2 else max(run.steps_unchecked, 1)
    run = replace(run, state=state, train_rmse=train, steps=run.steps + steps, steps_unchecked=unchecked)
    if held_out is None or run.validation_rmse is None:
        return replace(run, point=state.point)
    lower, gained = held_out < run.validation_rmse, held_out < (1 - VALIDATION_GAIN) * run.validation_rmse
    if gained or train < (1 - TRAINING_GAIN) * run.train_rmse_at_gain:
        run = replace(run, steps_without_gain=0, train_rmse_at_gain=train)
    else:
        run = replace(run, steps_without_gain=run.steps_without_gain + steps)
    return replace(run, point=state.point, validation_rmse=held_out) if lower else run


def _checked(run: Run, objective: Objective) -> Run:
    supported = is_supported(objective, run.state.point, run.steps)
    return replace(run, steps_unchecked=0, supported=supported)


def _out_of_patience(run: Run, held_out: float | None) -> bool:
    if held_out is None or run.validation_rmse is None:
        return False
    return run.steps_without_gain >= (PATIENCE if held_out > RISEN * run.validation_rmse else PLATEAU_PATIENCE)
