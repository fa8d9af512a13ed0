"""For many queries, the positions along one mode with the highest predictions. No more than a tile is ever formed."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dtucker.completion.model.batches import partition
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.predictors.low_rank import Lines
from dtucker.engine import Engine, ThreadEngine
from dtucker.kernels.selection import Highest
from dtucker.tensor.products import Array

# A tile stays in the processor's cache between the product and the selection.
_TILE_ROWS, _TILE_COLUMNS = 256, 1024
# Predictions that are formed cell by cell come this many at a time. Fewer are not worth a worker.
_CELLS = 2**19


class Queries(NamedTuple):
    coords: Array
    """With -1 in the ranked mode, and in those to average over."""
    excluded: sparse.csr_array
    """A row for each query, and a column for each candidate."""

    def cut(self, size: int) -> list["Queries"]:
        starts = range(0, len(self.coords), size)
        return [Queries(self.coords[at : at + size], self.excluded[at : at + size]) for at in starts] or [self]


def highest(
    engine: Engine, queries: Queries, estimate: Estimate, mode: int, among: Array, count: int
) -> tuple[Array, Array]:
    """For each query, numbers within `among`, with -1 where there are too few, and their unbounded predictions."""
    blocks = queries.cut(max(-(-len(queries.coords) // max(engine.workers, 1)), _CELLS // len(among), 1))
    with partition(blocks, engine if len(blocks) > 1 else ThreadEngine()) as parts:
        return _joined(parts.map(_highest, estimate, mode, among, count))


def _highest(blocks: Iterable[Queries], estimate: Estimate, mode: int, among: Array, count: int) -> tuple[Array, Array]:
    if estimate.units is None and not (estimate.blend and estimate.blend.moves_predictions):
        lines = estimate.low_rank.lines(mode, among, estimate.likelihood.mean_needs)
        scores, shape = partial(_by_products, estimate, lines), (_TILE_ROWS, _TILE_COLUMNS)
    else:
        scores, shape = partial(_by_cells, estimate, mode, among), (max(_CELLS // len(among), 1), _CELLS)
    return _joined([selected(scores, block, min(count, len(among)), *shape) for block in blocks])


def selected(
    scores: Callable[[Array], Callable[[slice], Array]],
    queries: Queries,
    count: int,
    height: int = _TILE_ROWS,
    width: int = _TILE_COLUMNS,
) -> tuple[Array, Array]:
    """As `highest`, where ``scores(coords)(columns)`` makes a tile."""
    coords, excluded = queries
    starts, skipped = excluded.indptr.astype(np.int64), excluded.indices.astype(np.int64)
    found = [Highest(0, count).in_order()]
    for top in range(0, len(coords), height):
        block = coords[top : top + height]
        tile, best = scores(block), Highest(len(block), count)
        for left in range(0, excluded.shape[1], width):
            best.add(tile(slice(left, left + width)), left, starts[top : top + height + 1], skipped)
        found.append(best.in_order())
    return _joined(found)


def _joined(found: Iterable[tuple[Array, Array]]) -> tuple[Array, Array]:
    columns, values = zip(*found, strict=True)
    return np.concatenate(columns), np.concatenate(values)


def _by_products(estimate: Estimate, lines: Lines, coords: Array) -> Callable[[slice], Array]:
    latent = lines.through(coords)
    return lambda columns: estimate.likelihood.mean(latent(columns))


def _by_cells(estimate: Estimate, mode: int, among: Array, coords: Array) -> Callable[[slice], Array]:
    def tile(columns: slice) -> Array:
        cells = coords.repeat(len(among[columns]), axis=0)
        cells[:, mode] = np.tile(among[columns], len(coords))
        # Bounds would make ties of the best labels.
        return estimate.predict(cells, bounded=False).reshape(len(coords), -1)

    return tile
