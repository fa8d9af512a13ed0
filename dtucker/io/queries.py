"""Tables that are read for a model: its modes say which columns to look for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dtucker.data.modes import Mode
from dtucker.io.options import ReadOptions
from dtucker.io.read import open_raw
from dtucker.io.readers.opening import is_frame
from dtucker.io.sources import Table
from dtucker.io.tables.cells import Positions
from dtucker.io.tables.matching import find_layout
from dtucker.io.tables.partitions import TableReader, table_reader
from dtucker.io.tables.sheets import Sheet


@dataclass(frozen=True)
class Queries(TableReader):
    """A table whose partitions have a column of labels for each of a model's modes."""

    modes: tuple[Mode, ...]

    @property
    def indices(self) -> dict[str, Positions]:
        """The readers of the columns that hold indices."""
        readers = {column: getattr(each, "positions", each) for column, each in self.parser.readers.items()}
        return {column: each for column, each in readers.items() if isinstance(each, Positions)}


def open_queries(
    source: Any, modes: Sequence[Mode], options: ReadOptions, value: str | None = None, client: Any = None
) -> Any:
    """Open a table as `Queries`: its labels, and its values too if `value` says what the model calls them.

    A table that `open_source` has opened keeps its layout. Any other input comes back as a `Cube` or `Observations`.
    """
    opened = open_raw(source, options, [mode.name for mode in modes])
    if isinstance(opened, Table):
        reader = opened.origin
    elif isinstance(opened, Sheet):
        layout = find_layout(opened, options, modes, value)
        # A DataFrame gets an answer for every row, and a blank label in it counts as unseen.
        padded = value is not None or not is_frame(source)
        reader = table_reader(opened, layout, options, client, strict=value is not None, padded=padded)
    else:
        return opened
    readers = dict(reader.parser.readers)
    for key, mode in zip(reader.parser.layout.keys, modes, strict=True):
        if isinstance(indices := readers.get(str(key.source)), Positions) and mode.labels is not None:
            readers[str(key.source)] = LabelsAt(indices, mode.labels)
    parser = replace(reader.parser, readers=readers, mirror=reader.parser.mirror if value else 0)
    return Queries(reader.sheet, parser, reader.pieces, reader.shape, reader.notes, tuple(modes))


@dataclass(frozen=True)
class LabelsAt:
    """Reads indices as the labels that a model has at those positions."""

    positions: Positions
    labels: pd.Index

    def __call__(self, cells: pd.Series) -> Any:
        positions = self.positions(cells)
        return pd.Categorical.from_codes(np.where(positions < len(self.labels), positions, -1), self.labels)
