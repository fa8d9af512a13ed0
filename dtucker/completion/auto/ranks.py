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
from dtucker.completion.training import memory
from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array
from dtucker.tensor.ranks import feasible_rank

# Weak directions are found best when they are there from the start, so the first rank is generous.
_FIRST_RANK = 8
_FIRST_WORK, _FIRST_WORK_PER_ENTRY = 1e9, 2e4
# Multiply-adds in a sweep. These limits go by the data alone, so that a fit repeats on any machine.
_MOST_WORK, _MOST_WORK_PER_ENTRY = 1e10, 4e4
# With a signal under this for each row, a direction is mostly its prior.
_REAL_USE = 0.5
_GROWTH, _LEAST_SHARE = 0.6, 0.2
# Under this much work, all modes grow alike: one may find use for a direction once the others have more.
_SLIGHT_WORK = 5e7
_LEAST_STEP_IN_WORK = 1.3


@dataclass(frozen=True)
class Ranks:
    """The ranks that are within reach, up to the `given` one if there is one."""

    training: Training
    given: tuple[int, ...] | None

    @cached_property
    def ceiling(self) -> tuple[int, ...]:
        rows = [int(side.active.sum()) for side in self.training.sides]
        return feasible_rank(self.given or rows, rows)

    def first(self) -> tuple[int, ...]:
        if self.given and self.within_reach(self.ceiling):
            return self.ceiling
        most_work = max(_FIRST_WORK, _FIRST_WORK_PER_ENTRY * len(self.training.data))
        ranks = (feasible_rank(width, self.ceiling) for width in range(_FIRST_RANK, 0, -1))
        cheap = (rank for rank in ranks if self.within_reach(rank) and self.training.work(rank) <= most_work)
        return next(cheap, (1,) * len(self.ceiling))

    def after(self, posterior: Posterior, tried: Sequence[int], revive: bool) -> tuple[int, ...] | None:
        """A higher rank, if a mode uses all that it was given or directions may have been dropped too soon."""
        rank = np.array(posterior.rank)
        full = self.full_modes(posterior, tried)
        if not (full.any() or revive):
            return None
        # What raising a mode's rank by some share would explain, for the same rise in work.
        promise = full * rank * [signals[-1] for signals in Directions(posterior, self.training.sides).signals]
        shares = np.minimum(2 * promise / (promise.max() or 1.0), 1.0)
        steps = np.ceil(_GROWTH * rank * shares * (shares > _LEAST_SHARE))
        if self.training.work(posterior.rank) < _SLIGHT_WORK:
            steps = np.ceil(_GROWTH * rank)
        if revive:
            steps = np.maximum(steps, ~full * (2 if full.any() else 4))
        while steps.any():
            higher = feasible_rank((rank + steps).astype(int).tolist(), self.ceiling)
            if self.within_reach(higher):
                gained = self.training.work(higher) > _LEAST_STEP_IN_WORK * self.training.work(posterior.rank)
                return higher if higher != posterior.rank and (gained or self._is_cheap(higher)) else None
            steps = np.floor(steps * 0.8)
        return None

    def full_modes(self, posterior: Posterior, tried: Sequence[int]) -> Array:
        """Which modes make real use of every direction that they were given, and could have more."""
        sides = self.training.sides
        weakest = [signals[-1] for signals in Directions(posterior, sides).signals]
        used = np.greater(weakest, [_REAL_USE * side.active.sum() for side in sides])
        return used & np.greater_equal(posterior.rank, tried) & np.less(posterior.rank, self.ceiling)

    def within_reach(self, rank: Sequence[int]) -> bool:
        data = self.training.data
        most_work = math.inf if self.given else max(_MOST_WORK, _MOST_WORK_PER_ENTRY * len(data))
        if packed_core_size(rank) > MOST_PACKED_CORE or self.training.work(rank) > most_work:
            return False
        try:
            memory.check_fits(data.shape, len(data), rank, "bayes", self.training.engine)
        except DTuckerError:
            return False
        return True

    def _is_cheap(self, rank: Sequence[int]) -> bool:
        return self.given is not None or self.training.work(rank) < _MOST_WORK / 3
