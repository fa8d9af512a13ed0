"""From the default start to a model that the entries support.

Most fits need one run. Where that run grows components that hide between the observed entries, the fit
starts again under a nuclear-norm penalty that fades. It ends without the penalty, and without the
components that the penalty removed, if the entries support that; if not, the last penalty stays.
"""

import itertools
import math
from dataclasses import dataclass, replace

from dtucker.completion.least_squares.objective import Objective
from dtucker.completion.least_squares.points import default_start, truncated
from dtucker.completion.least_squares.run import Run, Runner
from dtucker.completion.least_squares.settings import Settings
from dtucker.tensor.tucker import Tucker

# With fewer iterations than this in all, starting again would end worse than going on.
LEAST_ITERATIONS = 100
FADING = 3
ITERATIONS_PER_PENALTY = 20
# The penalty has faded at this multiple of the singular values that noise of the residual's size would give.
NOISE_MULTIPLE = 0.7
LEAST_PENALTY = 1e-5
FIRST = 1.0
CUT = 0.3
SETTLED = 0.95


@dataclass(frozen=True)
class Outcome:
    """A run and the cost that it minimized."""

    run: Run
    objective: Objective
    restarted: bool = False

    def beats(self, other: "Outcome") -> bool:
        mine, theirs = self.run.validation_rmse, other.run.validation_rmse
        return mine is not None and theirs is not None and mine < theirs


def fit_from_scratch(runner: Runner, stage: str, objective: Objective) -> Outcome:
    settings = objective.settings
    start = default_start(objective, settings.rank, settings.seed)
    may_restart = (
        settings.nuclear is None and not settings.ridge and settings.max_iterations >= LEAST_ITERATIONS
    )
    plain = Outcome(runner.run(stage, objective, start, checked=may_restart), objective)
    left = settings.max_iterations - plain.run.state.iteration
    if plain.run.supported or runner.supervisor.verdict or left < ITERATIONS_PER_PENALTY:
        return plain
    second = _Restart(runner, stage, objective, left).fit(start)
    return plain if plain.beats(second) else second


@dataclass
class _Restart:
    runner: Runner
    stage: str
    objective: Objective
    iterations_left: int

    def fit(self, start: Tucker) -> Outcome:
        settings = self.objective.settings
        faded = self._fade(start)
        if self._must_stop:
            return faded
        penalty = faded.objective.settings.nuclear or 0.0
        free = self._run("without penalty", settings, truncated(faded.run.point, CUT * penalty), checked=True)
        if self._must_stop:
            return free if free.run.supported and not faded.beats(free) else faded
        if free.beats(faded) or (free.run.supported and not faded.beats(free)):
            return free
        return self._run("with penalty", replace(settings, nuclear=penalty), faded.run.point)

    def _fade(self, point: Tucker) -> Outcome:
        scaling = self.objective.scaling
        noise_level = math.sqrt(scaling.mean_rows / self.objective.sums.statistics.count)
        # These runs only find the way, for which the cheapest method serves.
        rough = replace(
            self.objective.settings, method="cg", hessian=None, max_iterations=ITERATIONS_PER_PENALTY
        )
        penalty, residual = FIRST * noise_level * scaling.spread, math.inf
        for number in itertools.count(1):
            outcome = self._run(f"penalty {number}", replace(rough, nuclear=penalty, tol=penalty / 30), point)
            point, state = outcome.run.point, outcome.run.state
            before, residual = residual, outcome.objective.rmse(state.point, state.cost) / scaling.rms
            floor = NOISE_MULTIPLE * noise_level * residual
            settled = penalty < 1.5 * floor and residual > SETTLED * before
            if settled or penalty < LEAST_PENALTY * scaling.spread or self._must_stop:
                break
            penalty = min(penalty, max(penalty / FADING, floor))
        return outcome

    def _run(self, name: str, settings: Settings, start: Tucker, checked: bool = False) -> Outcome:
        limit = min(settings.max_iterations, self.iterations_left)
        objective = Objective(self.objective.sums, replace(settings, max_iterations=limit))
        run = self.runner.run(f"{self.stage}, {name}", objective, start, checked=checked)
        self.iterations_left -= run.state.iteration
        return Outcome(run, objective, restarted=True)

    @property
    def _must_stop(self) -> bool:
        return self.iterations_left <= 0 or self.runner.supervisor.verdict is not None
