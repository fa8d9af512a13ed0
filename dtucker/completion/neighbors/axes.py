"""Where the labels of a mode lie: in time, along a coordinate, or on a map."""

from dataclasses import dataclass

from dtucker.tensor.products import Array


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
