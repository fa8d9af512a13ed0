"""The labels and the known cells of a source that a fitted model is to fill."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dtucker.data import labels as labeling
from dtucker.data.blocks import Block, array_blocks, is_dask
from dtucker.data.modes import Mode, mode_from_labels, positions_of
from dtucker.data.observations import Observations
from dtucker.engine import ThreadEngine, engine_for
from dtucker.io.read import read
from dtucker.io.sources import Cube, Part, Table
from dtucker.io.tables.partitions import TableReader


def cube_cells(cube: Cube, client: Any) -> Observations | None:
    """None if it has only gaps."""
    engine = engine_for(client) if is_dask(cube.array) else ThreadEngine()
    found = engine.in_waves([partial(_has_values, block) for block in array_blocks(cube.array)])
    return read(cube, client=client) if any(found) else None


def table_cells(table: TableReader, client: Any) -> tuple[list[Mode], Observations | None]:
    """The table's own modes, in the model's order, and its entries in those. None if it has only gaps."""
    labels: Sequence[pd.Index] = []
    valued = False
    for found, any_value in engine_for(client).in_waves([partial(_labels_in, load) for load in table.partitions]):
        labels = [labeling.union(pair) for pair in zip(labels, found, strict=True)] if labels else found
        valued |= any_value
    if table.shape is None:
        modes = list(map(_own_mode, table.modes, labels))
    else:
        pairs = zip(table.modes, table.shape, strict=True)
        modes = [Mode(mode.name, size) if mode.labels is None else mode for mode, size in pairs]
    if not valued:
        return modes, None
    partitions = tuple(partial(_by_position, modes, load) for load in table.partitions)
    listed = Table(table.layout.names, table.layout.value_name, partitions, shape=tuple(mode.size for mode in modes))
    return modes, replace(read(listed, client=client), modes=tuple(modes))


def _has_values(block: Block) -> bool:
    return not np.isnan(block.values()).all()


def _labels_in(load: Callable[[], Part]) -> tuple[list[pd.Index], bool]:
    part = load()
    counted = ~np.isnan(part.values) & (True if part.weights is None else part.weights > 0)
    return [labeling.factorize(column)[1] for _, column in part.labels.items()], bool(counted.any())


def _own_mode(mode: Mode, labels: pd.Index) -> Mode:
    if mode.labels is not None and labeling.kind(mode.labels) == labeling.kind(labels) == "O":
        # As numbers, "1.10" would lose the spelling by which the model knows it.
        return Mode(mode.name, len(distinct := labels.unique()), labeling.in_order(distinct))
    return mode_from_labels(mode.name, labels, mode.bin, mode.timezone)


def _by_position(modes: Sequence[Mode], load: Callable[[], Part]) -> Part:
    part = load()
    return part._replace(labels=pd.DataFrame(positions_of(part.labels, modes), columns=part.labels.columns))
