"""dtucker as a contender. Each of its points is a whole call of `complete`."""

from dataclasses import dataclass
from typing import Any

import dtucker
from benchmarks.peers.runner import Clock
from benchmarks.problems import Problem, kasai_mishra


@dataclass(frozen=True)
class _Ours:
    rank: tuple[int, ...] | None = None

    def prepare(self, problem: Problem) -> None:
        order = len(problem.shape)
        small = kasai_mishra([round(3000 ** (1 / order))] * order, [2] * order, 3, noise=0.3)
        for method in ("bayes", "cg", "trust-region"):
            dtucker.complete(small.train(), 2, method=method, max_iterations=5).predict(small.test_coords)

    def _note(self, problem: Problem, clock: Clock, **options: Any) -> float:
        clock.restart()
        model = dtucker.complete(problem.train(), self.rank, **options)
        return clock.note(lambda: model.predict(problem.test_coords))


@dataclass(frozen=True)
class Default(_Ours):
    """Nothing tuned. The last point is the plain call, and the earlier ones have time budgets, `spacing` apart."""

    spacing: float = 1.5
    name = "dtucker"

    def fit(self, problem: Problem, clock: Clock) -> None:
        budget = min(self._note(problem, clock) / self.spacing, clock.limit)
        # Some steps are never left out. Once those take most of a call, all smaller budgets are much alike.
        while self._note(problem, clock, time_budget=budget) < 2.5 * budget:
            budget /= self.spacing
        self._note(problem, clock, time_budget=budget / 10)


@dataclass(frozen=True)
class LeastSquares(_Ours):
    """Conjugate gradients, which suit data with no noise. Each point is a fit to one tolerance."""

    name = 'dtucker, method="cg"'

    def fit(self, problem: Problem, clock: Clock) -> None:
        for tol in (1e-2, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8):
            if self._note(problem, clock, method="cg", tol=tol, time_budget=clock.limit) > clock.limit / 2:
                break
