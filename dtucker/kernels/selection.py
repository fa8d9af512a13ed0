"""The highest scores of each row, found a tile at a time with a heap."""

import numpy as np

from dtucker.kernels.compiler import entry_point, helper
from dtucker.tensor.products import Array

# Most runs of this many scores hold none that beats the heap, and vector instructions show that at once.
_RUN = 64


class Highest:
    """For each of some rows, the `count` highest scores so far and their columns. Ties go to the earlier column."""

    def __init__(self, rows: int, count: int) -> None:
        self._scores, self._columns = np.full((rows, count), -np.inf), np.full((rows, count), -1, np.int64)

    def add(self, tile: Array, first_column: int, starts: Array, excluded: Array) -> None:
        """Tiles come from left to right, and are overwritten. Row i skips ``excluded[starts[i] : starts[i + 1]]``."""
        _sift(np.ascontiguousarray(tile), first_column, starts, excluded, self._scores, self._columns)

    def in_order(self) -> tuple[Array, Array]:
        """The columns, with -1 where there were too few, and their scores."""
        order = np.lexsort((self._columns, -self._scores))
        return np.take_along_axis(self._columns, order, 1), np.take_along_axis(self._scores, order, 1)


@entry_point
def _sift(tile: Array, first_column: int, starts: Array, excluded: Array, scores: Array, columns: Array) -> None:
    width = tile.shape[1]
    for row in range(len(tile)):
        line, heap, places = tile[row], scores[row], columns[row]
        for place in range(starts[row], starts[row + 1]):
            if first_column <= excluded[place] < first_column + width:
                line[excluded[place] - first_column] = -np.inf
        for start in range(0, width, _RUN):
            run, least, higher = line[start : start + _RUN], heap[0], False
            for column in range(len(run)):
                higher |= run[column] > least
            if higher:
                for column in range(len(run)):
                    if run[column] > heap[0]:
                        _replace_least(heap, places, run[column], first_column + start + column)


@helper
def _replace_least(heap: Array, places: Array, score: float, place: int) -> None:
    node = 0
    while 2 * node + 1 < len(heap):
        child = 2 * node + 1
        other = child + 1 if child + 1 < len(heap) else child
        if heap[other] < heap[child] or (heap[other] == heap[child] and places[other] > places[child]):
            child = other
        if heap[child] >= score:
            break
        heap[node], places[node], node = heap[child], places[child], child
    heap[node], places[node] = score, place
