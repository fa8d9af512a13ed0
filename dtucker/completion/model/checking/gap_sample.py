"""The range of each series' fills, from a bounded sample of the cells that have no entry."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from dtucker.completion.model.batches import once_per_worker
from dtucker.completion.model.checking.tally import extremes
from dtucker.completion.model.checking.yardsticks import Yardsticks
from dtucker.completion.neighbors.known import MOST_CELLS
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.entries.shards import Shard
from dtucker.data.observations import Observations
from dtucker.engine import Engine
from dtucker.tensor.products import Array

_GAPS, _GAPS_PER_SERIES = 10_000, 20
# Nobody fills all the gaps of sparser data, such as ratings.
_LEAST_DENSITY = 0.02


def range_of_fills(
    estimate: Estimate, sticks: Yardsticks, data: Observations, numbers: Sequence[int], engine: Engine
) -> tuple[Array, Array] | None:
    """Among the cells that the shards with these numbers span. None for sparse data."""
    cells = math.prod(data.shape)
    if cells >= MOST_CELLS or len(data) < _LEAST_DENSITY * cells:
        return None
    count = max(_GAPS, _GAPS_PER_SERIES * len(sticks)) // len(numbers) + 1
    items = [(data.shards[number], number == 0, number == len(data.shards) - 1) for number in numbers]
    found = once_per_worker(engine, partial(_extremes, estimate, sticks, data.shape, data.nesting, count), items)
    return -np.fmax.reduce([each["-fill"] for each in found]), np.fmax.reduce([each["fill"] for each in found])


def _extremes(
    estimate: Estimate,
    sticks: Yardsticks,
    shape: Sequence[int],
    nesting: Sequence[int],
    count: int,
    item: tuple[Shard, bool, bool],
) -> dict[str, Array]:
    """A shard is a run of cells in the order of the nesting, so the cells that it skips are gaps."""
    (shard, first, last), sizes = item, [shape[mode] for mode in nesting]
    entries = shard.load()
    keys = np.ravel_multi_index(tuple(entries.indices[mode] for mode in nesting), sizes)[~entries.repeats()]
    start, stop = 0 if first else keys[0], math.prod(shape) if last else keys[-1] + 1
    gaps = stop - start - len(keys)
    picks = np.arange(gaps) if gaps <= count else np.sort(np.random.default_rng(0).integers(gaps, size=count))
    cells = start + picks + np.searchsorted(keys - start - np.arange(len(keys)), picks, side="right")
    coords = np.column_stack(np.unravel_index(cells, sizes))[:, np.argsort(nesting)]
    coords = coords[estimate.fields.in_sample(coords, shape)] if estimate.fields else coords
    return extremes("fill", estimate.predict(coords), sticks.rows(coords), len(sticks))
