"""Where the labels of a mode lie: in time, along a coordinate, or on a map."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from dtucker.data import labels as labeling
from dtucker.data.modes import Mode, PlacedMode
from dtucker.tensor.products import Array

# With fewer positions than this, nothing shows how values change from one to the next.
FEWEST_KNOWN = 4
# A position is near within this many units of one with entries or, on a line, this share of their span.
_NEAR_UNITS, _NEAR_SHARE = 2.0, 0.1


@dataclass(frozen=True, eq=False)
class Axis:
    """The names of the fields are part of the model format."""

    points: Array
    """A row for each position, with NaN where its place is not known.

    With one column, the unit is the median step, and the positions that were fitted are in rising order. Those that
    were appended later may lie anywhere. With more, the unit is the median distance to the nearest other place.
    """
    cycles: tuple[float, ...] = ()
    """Periods that the values may have, in the same unit, from the shortest."""
    unit: float | None = None
    """In seconds, the labels' numbers or the coordinates, and negative if labels fall. None if points are positions."""

    @property
    def is_line(self) -> bool:
        return self.points.shape[1] == 1

    @property
    def located(self) -> Array:
        return ~np.isnan(self.points[:, 0])

    def extended(self, mode: Mode) -> "Axis":
        """For its mode, after that has gained labels or places. No point moves."""
        points = np.full((mode.size, self.points.shape[1]), np.nan)
        if self.unit is not None:
            points = np.round((_along_line(mode) if self.is_line else _on_map(mode)) / self.unit, 9)
        elif mode.ordered is not False:
            points[:, 0] = np.arange(mode.size)
        points[np.flatnonzero(self.located)] = self.points[self.located]
        return replace(self, points=points)

    def remoteness(self, known: Array) -> Array:
        """For each position, by what share of their span it is too far from the `known` ones to count as near.

        Zero if it is near, and infinite if it has no place or if too few are known.
        """
        sources, excess = self.points[known & self.located], np.where(known, 0.0, np.inf)
        if len(sources) >= FEWEST_KNOWN and (others := self.located & ~known).any():
            tree, span = KDTree(sources), float(np.linalg.norm(np.ptp(sources, axis=0))) or 1.0
            # On a map, a place is near if some station is as lonely.
            reach = _NEAR_SHARE * span if self.is_line else np.quantile(tree.query(sources, 2)[0][:, 1], 0.95)
            excess[others] = np.maximum(tree.query(self.points[others])[0] - max(reach, _NEAR_UNITS), 0) / span
        return excess


def line_axis(mode: Mode) -> Axis:
    """For a mode whose labels, if it has any, are in order."""
    by_position = Axis(np.arange(mode.size, dtype=float)[:, None])
    if mode.labels is None or mode.size < 2 or mode.ordered is False or _are_codes(mode.labels):
        return by_position
    step = float(np.median(np.diff(_along_line(mode)[:, 0])))
    return Axis(np.empty((0, 1)), unit=step).extended(mode) if 0 < abs(step) < math.inf else by_position


def map_axis(mode: Mode) -> Axis | None:
    """None unless enough of the labels have places of their own."""
    if not isinstance(mode, PlacedMode):
        return None
    points = _on_map(mode)
    if len(distinct := np.unique(points[~np.isnan(points[:, 0])], axis=0)) < FEWEST_KNOWN:
        return None
    return Axis(points[:0], unit=float(np.median(KDTree(distinct).query(distinct, 2)[0][:, 1]))).extended(mode)


def _along_line(mode: Mode) -> Array:
    assert mode.labels is not None
    if labeling.kind(mode.labels) in "Mm":
        return ((mode.labels - mode.labels[0]) / pd.Timedelta(seconds=1)).to_numpy()[:, None]
    numbers = labeling.as_floats(mode.labels).to_numpy()
    return np.where(np.isfinite(numbers), numbers - numbers[0], np.nan)[:, None]


def _on_map(mode: Mode) -> Array:
    """Degrees go on the unit sphere, where the date line is no edge."""
    assert isinstance(mode, PlacedMode)
    places = mode.places_by_position()
    if not mode.in_degrees:
        return places
    north, east = np.radians(places).T
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def _are_codes(labels: pd.Index) -> bool:
    """Numbers such as 201212 and 201301, or 0945 and 1000, only seem far apart: they jump at every carry."""
    if labeling.kind(labels) != "i" or len(labels) < 3:
        return False
    numbers = labels.to_numpy()
    steps = np.abs(np.diff(numbers))
    for base in (10, 100) if numbers.min() >= 10_000 else (100,):
        carries = np.diff(numbers // base) != 0
        if 0 < carries.mean() <= 0.5 and steps[carries].min() > max(2 * np.median(steps), 0.4 * base):
            return True
    return False
