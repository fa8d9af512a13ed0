"""The search by which peers are tuned: one setting at a time."""

from collections.abc import Callable, Sequence
from typing import TypeVar

Point = TypeVar("Point")


def descend(
    best: Point, moves: Sequence[Callable[[Point], Point]], cost: Callable[[Point], float], rounds: int = 1
) -> Point:
    """Make each move for as long as it lowers the cost, in so many rounds. No point is costed twice."""
    costs: dict[str, float] = {}

    def known(point: Point) -> float:
        if repr(point) not in costs:
            costs[repr(point)] = cost(point)
        return costs[repr(point)]

    for move in list(moves) * rounds:
        while (other := move(best)) != best and known(best) > known(other):
            best = other
    return best
