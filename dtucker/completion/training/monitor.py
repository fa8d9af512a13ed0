"""What every stage of a fit shares: the history, the clock, requests to stop, and the checkpoint."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import Any, Protocol, TypeVar

from dtucker.completion.history import Record
from dtucker.completion.training.checkpoint import Checkpoint
from dtucker.solvers.interrupts import holding_back
from dtucker.solvers.status import Status

logger = logging.getLogger(__name__)

# Saving may take about this share of a fit's time.
_CHECKPOINT_SHARE = 0.1


class _Counting(Protocol):
    passes: int


class _Stoppable(Protocol):
    @property
    def stop_reason(self) -> Status | None: ...


Sums = TypeVar("Sums", bound=_Counting)


class FitMonitor:
    """Follows a fit, which is a repeatable series of named stages.

    A stage begins with `resume`, calls `report` after each iteration and ends with `save`. Run again
    with the same checkpoint, each stage gets back its last state, and so the series picks up where it was.
    A fit `within` another stops when that one must.
    """

    def __init__(
        self,
        *,
        time_budget: float | None = None,
        checkpoint: Checkpoint | None = None,
        progress: Callable[[Record], None] | None = None,
        within: _Stoppable | None = None,
    ) -> None:
        self.unit = 1.0
        """Errors are multiplied by this as they are recorded."""
        self.history: list[Record] = []
        self.time_budget = float("inf") if time_budget is None else time_budget
        self.checkpoint, self._progress = checkpoint, progress
        self._watched: list[_Counting] = []
        self._began = self._next_save = time.monotonic()
        self._earlier_seconds, self._earlier_passes = 0.0, 0
        self._interrupted, self._within = False, within

    @property
    def seconds(self) -> float:
        """The time taken by this run, which is what the budget limits."""
        return time.monotonic() - self._began

    @property
    def stop_reason(self) -> Status | None:
        """Why the fit must stop now, if it must."""
        if self._interrupted:
            return Status.INTERRUPTED
        if self.seconds >= self.time_budget:
            return Status.TIME_LIMIT
        return self._within.stop_reason if self._within else None

    def watch(self, sums: Sums) -> Sums:
        """Count the passes over these entries in the history."""
        self._watched.append(sums)
        return sums

    def next_stage(self, name: str) -> str:
        """The name with a running number, so that a resumed fit finds a stage only after the same earlier ones."""
        return f"{len({record.stage for record in self.history}) + 1}: {name}"

    def resume(self, stage: str) -> Any:
        """The state last saved for this stage, or None."""
        state, records = (self.checkpoint and self.checkpoint.take(stage)) or (None, [])
        if records:
            self.history += records
            self._earlier_seconds = records[-1].seconds - self.seconds
            self._earlier_passes = records[-1].passes - self._passes
        return state

    def report(self, record: Record, state: Any) -> Status | None:
        """Note an iteration, filling in its passes and seconds, and return the `stop_reason`."""
        record = replace(
            record,
            train_rmse=record.train_rmse * self.unit,
            validation_rmse=record.validation_rmse and record.validation_rmse * self.unit,
            passes=self._earlier_passes + self._passes,
            seconds=self._earlier_seconds + self.seconds,
        )
        self.history.append(record)
        logger.debug("%s", record)
        if time.monotonic() >= self._next_save:
            self.save(record.stage, state)
        if self._progress:
            self._progress(record)
        return self.stop_reason

    def save(self, stage: str, state: Any) -> None:
        if self.checkpoint:
            before = time.monotonic()
            self.checkpoint.save(stage, (state, [record for record in self.history if record.stage == stage]))
            self._next_save = before + (time.monotonic() - before) / _CHECKPOINT_SHARE

    @contextmanager
    def reserving(self, share: float) -> Iterator[None]:
        """Keep a share of the time budget for what comes after this block."""
        budget = self.time_budget
        self.time_budget *= 1 - share
        try:
            yield
        finally:
            self.time_budget = budget

    @contextmanager
    def unrecorded(self) -> Iterator[None]:
        """For stages that do not lead to the model, and so have no place in its history or progress."""
        kept = self.history, self._progress
        self.history, self._progress = [], None
        try:
            yield
        finally:
            self.history, self._progress = kept

    def catching_signals(self) -> AbstractContextManager[None]:
        """Let Ctrl-C or SIGTERM end the fit after the current iteration. A second one acts as usual.

        A SIGTERM is only put off: it ends the program where the next fit would begin.
        """

        def interrupt() -> None:
            self._interrupted = True

        return holding_back(interrupt)

    @property
    def _passes(self) -> int:
        return sum(sums.passes for sums in self._watched)
