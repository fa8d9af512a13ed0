"""Fit blocks to one set of events, under changing settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dtucker.completion.implicit.blocks import Block, Loss
from dtucker.completion.implicit.events import EventSums
from dtucker.completion.implicit.run import run_block
from dtucker.completion.implicit.sweep import popularity, widened
from dtucker.completion.training.monitor import FitMonitor
from dtucker.data.observations import Observations
from dtucker.engine import Engine
from dtucker.solvers.status import Status


@dataclass(frozen=True, eq=False)
class Trial:
    """Fitted blocks. Confidences are this `power` of the amounts, and their mean is `confidence`."""

    confidence: float
    power: float
    blocks: Sequence[Block] = ()
    status: Status = Status.CONVERGED


@dataclass(eq=False)
class Trainer:
    """The events stay on the workers for the length of a ``with`` block."""

    data: Observations
    pair: tuple[int, int]
    unit: float
    engine: Engine
    monitor: FitMonitor
    seed: int
    tol: float
    most_sweeps: int
    _sums: EventSums | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._sums:
            self._sums.parts.release()

    @property
    def must_stop(self) -> bool:
        return self.monitor.stop_reason is not None

    @property
    def names(self) -> list[str]:
        return [mode.name for mode in self.data.modes]

    def loss(self, trial: Trial) -> Loss:
        if self._sums is None or self._sums.power != trial.power:
            self.__exit__()
            self._sums = self.monitor.watch(EventSums(self.data, self.engine, self.unit, trial.power))
        return Loss(self._sums, *self.pair, trial.confidence)

    def refitted(self, trial: Trial) -> Trial:
        """Each block in turn, from where it stands."""
        fitted = replace(trial, blocks=[popularity(self.loss(trial))], status=Status.CONVERGED)
        for block in trial.blocks[1:]:
            fitted = self._appended(fitted, block, block.width)
        return fitted

    def with_block(self, trial: Trial, context: int | None, width: int, strength: float) -> Trial:
        modes = [*self.pair] if context is None else [*self.pair, context]
        empty = [np.zeros((self.data.shape[mode], 0), np.float32) for mode in modes]
        return self._appended(trial, Block(modes, empty, strength), width)

    def with_last(self, trial: Trial, *, strength: float | None = None, width: int | None = None) -> Trial:
        *earlier, last = trial.blocks
        before = replace(trial, blocks=earlier, status=Status.CONVERGED)
        return self._appended(before, replace(last, strength=strength or last.strength), width or last.width)

    def _appended(self, trial: Trial, block: Block, width: int) -> Trial:
        loss, subject = self.loss(trial), "taste" if len(block.modes) == 2 else self.names[block.modes[2]]
        start = widened(loss, block, width, np.random.default_rng([self.seed, width, *block.modes]))
        settings = f"penalty {loss.penalty(start):.3g}, confidence {trial.confidence:.3g}, power {trial.power:g}"
        name = f"{subject} in {width} components, {settings}"
        run = run_block(name, loss, trial.blocks, start, self.monitor, self.tol, self.most_sweeps)
        assert run.status
        return replace(
            trial, blocks=[*trial.blocks, run.lowest], status=run.status if trial.status.converged else trial.status
        )
