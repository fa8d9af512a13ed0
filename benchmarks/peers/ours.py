"""dtucker as a contender. Each of its points is a whole call of `complete`."""

from dataclasses import dataclass
from typing import Any

import dtucker
from benchmarks.peers.runner import Clock
from benchmarks.problems import Problem, kasai_mishra


@dataclass(frozen=True)
class Default:
    """Nothing tuned. The last point is the plain call, and the earlier ones have time budgets."""

    rank: tuple[int, ...] | None = None
    name = "dtucker"

    @property
    def settings(self) -> str:
        return f"rank {self.rank}" if self.rank else "defaults"

    def prepare(self, problem: Problem) -> None:
        order = len(problem.shape)
        small = kasai_mishra([round(3000 ** (1 / order))] * order, [2] * order, 3, noise=0.3)
        for method in ("bayes", "cg", "trust-region"):
            dtucker.complete(small.train(), 2, method=method, max_iterations=5).predict(small.test_coords)

    def fit(self, problem: Problem, clock: Clock) -> None:
        whole = self._note(problem, clock)
        for step in range(2, 13):
            self._note(problem, clock, time_budget=whole / 1.5**step)

    def _note(self, problem: Problem, clock: Clock, **options: Any) -> float:
        clock.restart()
        model = dtucker.complete(problem.train(), self.rank, **options)
        return clock.note(lambda: model.predict(problem.test_coords))


@dataclass(frozen=True)
class LeastSquares(Default):
    """Conjugate gradients, which suit data with no noise. Each point is a fit to one tolerance."""

    name = 'dtucker, method="cg"'

    def fit(self, problem: Problem, clock: Clock) -> None:
        for tol in (1e-2, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8):
            if self._note(problem, clock, method="cg", tol=tol, time_budget=clock.limit) > clock.limit / 2:
                break
