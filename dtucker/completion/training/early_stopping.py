"""A run of sweeps or of solver steps: its best iterate so far, its patience, and its place in a checkpoint."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

from dtucker.completion.training.monitor import FitMonitor
from dtucker.solvers.status import Status

CUT_SHORT = (Status.INTERRUPTED, Status.TIME_LIMIT)

Iterate = TypeVar("Iterate")


@dataclass(frozen=True, eq=False, kw_only=True)
class Run(Generic[Iterate]):
    """Each way of fitting adds the state that it needs to go on, and says how to compare two iterates."""

    lowest: Iterate
    """The iterate with the lowest validation error, or without validation the last."""
    steps: int = 0
    stale_steps: int = 0
    """How many steps in a row have counted against the patience."""
    status: Status | None = None

    def after(self, iterate: Iterate, *, lower: bool, stale: bool, steps: int = 1) -> Self:
        lowest, stale_steps = iterate if lower else self.lowest, self.stale_steps + steps if stale else 0
        return replace(self, lowest=lowest, steps=self.steps + steps, stale_steps=stale_steps)

    def early_stop(self, patience: int) -> Status | None:
        return Status.EARLY_STOPPED if self.stale_steps >= patience else None


SomeRun = TypeVar("SomeRun", bound=Run)


def run_stage(monitor: FitMonitor, stage: str, finish: Callable[[SomeRun | None], SomeRun]) -> SomeRun:
    """The stage's ended run. `finish` gets what a checkpoint has of it, and reports each iteration to the monitor."""
    run = monitor.resume(stage)
    if run is None or run.status is None:
        run = finish(run)
        # A run that was cut short is saved as unfinished, so that a later call goes on with it.
        monitor.save(stage, replace(run, status=None) if run.status in CUT_SHORT else run)
    return run
