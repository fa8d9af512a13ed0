"""Sweeps of one block until the loss levels off: reported and checkpointed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dtucker.completion.history import Record
from dtucker.completion.implicit.blocks import Block, Loss
from dtucker.completion.implicit.sweep import sweep
from dtucker.completion.training.checkpoint import checkpointed
from dtucker.completion.training.early_stopping import Run, run_stage
from dtucker.completion.training.monitor import FitMonitor
from dtucker.solvers.status import Status

# New columns need a few sweeps to find their directions, and the loss is level until they have.
_FEWEST_SWEEPS = 4
# In the first sweep they have this share of the penalty, or it would remove them before that.
_FIRST_PENALTY = 0.5


@checkpointed("event-run")
@dataclass(frozen=True, eq=False, kw_only=True)
class BlockRun(Run[Block]):
    loss: float


def run_block(
    name: str, loss: Loss, earlier: Sequence[Block], start: Block, monitor: FitMonitor, tol: float, most_sweeps: int
) -> BlockRun:
    """It has converged once a sweep lowers the loss by less than the share `tol`."""
    stage, confidence = monitor.next_stage(name), loss.confidence * loss.sums.count

    def finish(run: BlockRun | None) -> BlockRun:
        while True:
            eased = replace(start, strength=start.strength * (_FIRST_PENALTY if most_sweeps > 1 else 1.0))
            block, total, misses = sweep(loss, earlier, run.lowest if run else eased)
            steps, status = run.steps + 1 if run else 1, None
            if run and steps >= min(_FEWEST_SWEEPS, most_sweeps) and abs(run.loss - total) < tol * total:
                status = Status.CONVERGED
            elif steps >= most_sweeps:
                status = Status.MAX_ITERATIONS
            run = BlockRun(lowest=replace(block, strength=start.strength), steps=steps, status=status, loss=total)
            stop_reason = monitor.report(Record(stage, steps, total / confidence, math.sqrt(misses / confidence)), run)
            if status or stop_reason:
                return replace(run, status=status or stop_reason)

    return run_stage(monitor, stage, finish)
