"""Which rank to try first, and which next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dtucker.completion.bayes.cost import MOST_PACKED_CORE, packed_core_size
from dtucker.completion.bayes.directions import Directions
from dtucker.completion.bayes.posterior import Posterior
from dtucker.completion.bayes.training import Training
from dtucker.tensor.products import Array
from dtucker.tensor.ranks import feasible_rank


@dataclass(frozen=True)
class Ranks:
    """The ranks that are within reach, up to the `given` one if there is one."""

    training: Training
    given: tuple[int, ...] | None
    hurried: bool = False
    """Whether a field may follow."""

    @cached_property
    def ceiling(self) -> tuple[int, ...]:
        rows = [int(side.active.sum()) for side in self.training.sides]
        return feasible_rank(self.given or rows, rows)

    def first(self) -> tuple[int, ...]:
        if self.given and self.within_reach(self.ceiling):
            return self.ceiling
        settings = self.training.settings
        most_work = self._limit(*settings.first_work)
        ranks = (feasible_rank(width, self.ceiling) for width in range(settings.first_rank, 0, -1))
        cheap = (rank for rank in ranks if self.within_reach(rank) and self.training.work(rank) <= most_work)
        return next(cheap, (1,) * len(self.ceiling))

    def after(self, posterior: Posterior, tried: Sequence[int], regrow: bool) -> tuple[int, ...] | None:
        """A higher rank, if a mode uses all that it was given or directions may have been dropped too soon."""
        rank, settings = np.array(posterior.rank), self.training.settings
        full = self.full_modes(posterior, tried)
        if not (full.any() or regrow):
            return None
        # What raising a mode's rank by some share would explain, for the same rise in work.
        benefit = full * rank * [signals[-1] for signals in Directions(posterior, self.training.sides).signals]
        shares = np.minimum(2 * benefit / (benefit.max() or 1.0), 1.0)
        steps = np.ceil(settings.growth * rank * shares * (shares > settings.least_growth_share))
        if self.training.work(posterior.rank) < settings.even_growth_work:
            steps = np.ceil(settings.growth * rank)
        if regrow:
            steps = np.maximum(steps, ~full * (2 if full.any() else 4))
        while steps.any():
            higher = feasible_rank((rank + steps).astype(int).tolist(), self.ceiling)
            if self.within_reach(higher, self.training.holds_rows(posterior)):
                work = self.training.work(higher)
                hurried = self.hurried and not regrow
                costly, least_step = settings.costly_step_before_fields if hurried else settings.costly_step
                cheap = self.given is not None or work < costly
                large = work > least_step * self.training.work(posterior.rank)
                return higher if higher != posterior.rank and (large or cheap) else None
            steps = np.floor(steps * 0.8)
        return None

    def full_modes(self, posterior: Posterior, tried: Sequence[int]) -> Array:
        """Which modes have a signal in every direction that they were given, and could have more."""
        sides = self.training.sides
        weakest = [signals[-1] for signals in Directions(posterior, sides).signals]
        used = np.greater(weakest, [self.training.settings.least_signal_per_row * side.active.sum() for side in sides])
        return used & np.greater_equal(posterior.rank, tried) & np.less(posterior.rank, self.ceiling)

    def within_reach(self, rank: Sequence[int], held: bool = True) -> bool:
        most_work = math.inf if self.given else self._limit(*self.training.settings.most_work)
        if packed_core_size(rank) > MOST_PACKED_CORE or self.training.work(rank) > most_work:
            return False
        return self.training.has_memory_for(rank, held=held)

    def _limit(self, total: float, per_entry: float) -> float:
        return max(total, per_entry * len(self.training.data))
