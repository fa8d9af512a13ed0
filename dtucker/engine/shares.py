"""Partition parts into shares, slice a round's arguments for each share, and add up the results."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Any

import numpy as np

from dtucker.engine.interface import Rows

# In entries. A share is moved, spilled and made again as a whole.
_LARGEST_SHARE = 16_000_000
# Dask spills results once they take this fraction of a worker's limit. Libraries and a task need the bytes.
_SPILLED_ABOVE, _WORKING_BYTES = 0.6, 400_000_000


def share_count(cost: int, threads: int) -> int:
    """The fewest for a cluster with this many threads in all."""
    return threads * max(math.ceil(cost / _LARGEST_SHARE / threads), 1)


def room_for_parts(limit: float, spare: float) -> float:
    """The bytes that a worker with this limit may hold. Spilled parts would be slower than streamed ones."""
    return max(_SPILLED_ABOVE * limit - _WORKING_BYTES - spare, 0.0)


def partition(costs: Sequence[int], runs: int) -> list[range]:
    """Split parts into consecutive runs of about equal cost. With fewer parts, there are fewer runs."""
    runs = min(runs, max(len(costs), 1))
    totals = np.concatenate([[0], np.cumsum(costs)])
    edges = [0]
    for count in range(1, runs):
        # Aim at a fair share of what is left, so that one heavy part does not starve the runs after it.
        left = totals[-1] - totals[edges[-1]]
        aim = totals[edges[-1]] + left / (runs - count + 1)
        nearest = int(np.argmin(np.abs(totals - aim)))
        edges.append(min(max(nearest, edges[-1] + 1), len(costs) - runs + count))
    return [range(*pair) for pair in pairwise([*edges, len(costs)])]


def span(ranges: Iterable[range | None]) -> range | None:
    """The shortest range that covers all the others, where None stands for every row."""
    listed = list(ranges)
    known = [rows for rows in listed if rows is not None]
    if not known or len(known) < len(listed):
        return None
    return range(min(rows.start for rows in known), max(rows.stop for rows in known))


def cut(argument: Any, rows: range | None) -> Any:
    """The argument, with every `Rows` in it cut down to the range."""
    return argument if rows is None else with_rows(argument, lambda each: each.within(rows))


def with_rows(argument: Any, change: Callable[[Any], Any], kind: type = Rows) -> Any:
    """The argument, with everything of this kind changed: alone, or within tuples and lists."""
    if isinstance(argument, kind):
        return change(argument)
    if isinstance(argument, tuple | list):
        return _like(argument, (with_rows(item, change, kind) for item in argument))
    return argument


def total(results: Sequence[Any]) -> Any:
    """The sum of results of the same structure, added from left to right. None is skipped."""
    results = [result for result in results if result is not None]
    if len(results) < 2:
        return results[0] if results else None
    if isinstance(results[0], Rows):
        return _overlay(results)
    if isinstance(results[0], tuple | list):
        return _like(results[0], (total(items) for items in zip(*results, strict=True)))
    return reduce(add, results)


def _like(model: tuple | list, items: Iterable[Any]) -> Any:
    build: Callable[[Iterable[Any]], Any] = getattr(model, "_make", type(model))
    return build(items)


def _overlay(blocks: Sequence[Rows]) -> Rows:
    blocks = sorted(blocks, key=lambda block: block.start)
    start = blocks[0].start
    height = max(block.stop for block in blocks) - start
    array = np.empty((height, *blocks[0].array.shape[1:]), np.result_type(*(block.array for block in blocks)))
    # Blocks seldom share more than a row, so copying the rest is twice as quick as adding it to zeros.
    filled = 0
    for block in blocks:
        low, high = block.start - start, block.stop - start
        array[filled:low] = 0
        shared = min(max(filled, low), high) - low
        array[low : low + shared] += block.array[:shared]
        array[low + shared : high] = block.array[shared:]
        filled = max(filled, high)
    return Rows(start, array)
