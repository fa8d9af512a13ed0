from dataclasses import dataclass, replace

import pytest

from dtucker import Status
from dtucker.completion.training.checkpoint import Checkpoint, checkpointed
from dtucker.completion.training.early_stopping import Run, run_stage
from dtucker.completion.training.monitor import FitMonitor


@checkpointed("test-run", lowest="older name")
@dataclass(frozen=True, kw_only=True)
class NamedRun(Run[str]):
    pass


def test_only_stale_steps_in_a_row_use_up_the_patience():
    run = Run(lowest="a").after("b", lower=False, stale=True, steps=2).after("c", lower=True, stale=False)
    run = run.after("d", lower=False, stale=True, steps=2)
    assert (run.lowest, run.steps, run.early_stop(3)) == ("c", 5, None)
    assert run.after("e", lower=False, stale=True).early_stop(3) is Status.EARLY_STOPPED


@pytest.mark.parametrize(("status", "steps"), [(Status.INTERRUPTED, 2), (Status.TIME_LIMIT, 2), (Status.CONVERGED, 1)])
def test_a_stage_goes_on_only_if_it_was_cut_short(status, steps, tmp_path):
    def finish(run):
        return replace((run or NamedRun(lowest="start")).after("next", lower=True, stale=False), status=status)

    for _ in range(2):
        run = run_stage(FitMonitor(checkpoint=Checkpoint(tmp_path, {})), "stage", finish)
    assert (run.lowest, run.steps, run.status) == ("next", steps, status)
