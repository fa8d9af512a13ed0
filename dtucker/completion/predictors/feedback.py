"""What a model of events keeps besides its core and factors: enough to rank, to compare, and to add rows."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dtucker.completion.predictors.low_rank import TuckerPredictor
from dtucker.tensor.products import Array

# A row's penalty grows as this power of its number of events.
_PENALTY_POWER = 0.25


def penalty_weights(counts: Array, typical: float) -> Array:
    return ((counts + 1) / typical) ** _PENALTY_POWER


def merged(coords: Array, amounts: Array) -> tuple[Array, Array]:
    """The distinct cells that have a positive amount, and the sum of each one's."""
    cells, inverse = np.unique(coords[amounts > 0], axis=0, return_inverse=True)
    return cells, np.bincount(inverse.ravel(), amounts[amounts > 0], len(cells))


@dataclass(frozen=True, eq=False)
class Feedback:
    """The names of the fields are part of the model format. Arrays of two are for the users and then the items."""

    users: int
    items: int
    repeats: bool
    """Whether users return to an item in other contexts. If not, an item that a user has is never suggested."""
    popularity: Array
    """Each item's number of events."""
    scale: float
    power: float
    """A cell's confidence is `scale` times this power of its amount."""
    ends: Array
    penalties: Array
    """The columns of users and items lie in blocks. These two say where each ends, and what its rows' penalty is."""
    typical_counts: Array
    grams: Array
    """A row's squares on all its cells add up to this quadratic form."""

    def with_rows(
        self, model: TuckerPredictor, mode: int, rows: Array, coords: Array, amounts: Array
    ) -> TuckerPredictor:
        """Solve for some sorted rows, block by block as the fit did. A new context is like the average one."""
        own = model.modes[mode].grown(rows[-1] + 1)
        if mode not in (self.users, self.items):
            return model.with_mode(mode, own)
        coords, amounts = merged(coords, amounts)
        side, slopes, confidences = (
            int(mode == self.items),
            model.slopes(mode, coords),
            self.scale * amounts**self.power,
        )
        order = np.argsort(coords[:, mode], kind="stable")
        entered, starts = np.unique(coords[order, mode], return_index=True)
        means = np.zeros((len(entered), slopes.shape[1]))
        for row, events in zip(means, np.split(order, starts[1:]), strict=False):
            pulls = slopes[events].T * confidences[events]
            curvature, weight = (
                self.grams[side] + pulls @ slopes[events],
                penalty_weights(np.array(len(events)), self.typical_counts[side]),
            )
            for (start, stop), penalty in zip(pairwise([0, *self.ends]), self.penalties, strict=True):
                block = slice(start, stop)
                system = curvature[block, block] + penalty * weight * np.eye(stop - start)
                row[block] = np.linalg.solve(system, pulls[block].sum(axis=1) - curvature[block] @ row)
        return model.with_mode(mode, own.with_values(entered, {"means": means, "seen": True, "entered": True}))
