"""Pieces: bounded parts of a table or cube, read before the labels of the whole input are known."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from dtucker.data import labels as labeling
from dtucker.data.bins import Bins
from dtucker.data.blocks import Block, array_blocks
from dtucker.data.entries.checks import check_measures, checked_index
from dtucker.data.entries.entries import Entries, index_dtype
from dtucker.data.entries.shards import SHARD_ENTRIES
from dtucker.data.modes import Mode, find_positions
from dtucker.errors import DTuckerError
from dtucker.io.ingest.markers import suspected_markers
from dtucker.io.options import series_axis
from dtucker.io.sources import Cube, Part, Table
from dtucker.tensor.products import Array


@dataclass(frozen=True, eq=False)
class Piece:
    """Entries that index the piece's own `labels`. Without labels, they hold their final positions."""

    entries: Entries
    labels: tuple[pd.Index, ...] = ()
    gaps: int = 0  # rows that name a cell but have no value
    markers: Counter[float] = field(default_factory=Counter)  # values that may stand for gaps

    def placed(self, modes: Sequence[Mode]) -> Entries:
        """The entries at their positions in the modes of the whole input."""
        if not self.labels:
            return self.entries
        return replace(self.entries, indices=tuple(map(_placed, modes, self.labels, self.entries.indices)))


def _placed(mode: Mode, labels: pd.Index, codes: Array) -> Array:
    positions = find_positions(mode, labels)
    if positions.min() < 0:
        raise DTuckerError(
            f"The label {str(labels[positions.argmin()])!r} in the column {mode.name!r} is not of the same "
            "kind as the others. Give the column one type."
        )
    return positions.astype(index_dtype(mode.size)).take(codes)


Reader = Callable[[], Iterator[Piece]]


def readers_of(source: Table | Cube) -> list[Reader]:
    """Picklable functions, each of which reads one partition of a table or one block of a cube."""
    if isinstance(source, Table):
        bare = replace(source, partitions=(), origin=None)
        return [partial(_table_pieces, bare, partition) for partition in source.partitions]
    return [
        partial(_cube_pieces, source.array.shape, series_axis(source.modes), block)
        for block in array_blocks(source.array)
    ]


def _table_pieces(table: Table, load: Callable[[], Part]) -> Iterator[Piece]:
    part = load()
    measures = [column for column in (part.values, part.weights) if column is not None]
    for start in range(0, len(part.values), SHARD_ENTRIES):
        rows = slice(start, start + SHARD_ENTRIES)
        yield _table_piece(table, part.labels.iloc[rows], [column[rows] for column in measures])


def _table_piece(table: Table, frame: pd.DataFrame, measures: Sequence[Array]) -> Piece:
    labels: tuple[pd.Index, ...] = ()
    if table.shape is None:
        coded = [_coded(frame[name], name, table.bins.get(name)) for name in table.modes]
        indices, labels = zip(*coded, strict=True)
    else:
        indices = tuple(map(checked_index, (frame[name].to_numpy() for name in table.modes), table.shape, table.modes))
    entries = Entries(indices, *measures)
    rows = np.flatnonzero(~np.isnan(entries.values))
    if len(rows) < len(frame):
        entries = entries[rows]

    def describe(row: int) -> str:
        return "the entry with " + ", ".join(f"{name} {frame[name].iloc[rows[row]]}" for name in table.modes)

    check_measures(entries, describe)
    markers = suspected_markers(entries, series_axis(table.modes))
    return Piece(entries.compact(table.shape or list(map(len, labels))), labels, len(frame) - len(rows), markers)


def _coded(column: pd.Series, name: str, width: str | None) -> tuple[Array, pd.Index]:
    if width is not None and column.dtype.kind == "M":
        column = Bins.parse(width).floor(column.to_numpy())
    codes, labels = labeling.factorize(column)
    if codes.min() < 0:
        raise DTuckerError(f"A row has no label in the column {name!r}. Fill it in, or remove the row.")
    # Integers are far cheaper than text to send and to merge, and they can be spelled out again.
    return codes, labeling.plain_integers(labels)


def _cube_pieces(shape: Sequence[int], series: int | None, block: Block) -> Iterator[Piece]:
    cells = block.values()
    for start in range(0, cells.size, SHARD_ENTRIES):
        values = cells.reshape(-1)[start : start + SHARD_ENTRIES]
        known = np.flatnonzero(~np.isnan(values))
        within = np.unravel_index(start + known, cells.shape)
        entries = Entries(
            tuple(index + part.start for index, part in zip(within, block.where, strict=True)), values[known]
        )
        check_measures(entries, partial(_cell, entries))
        yield Piece(entries.compact(shape), markers=suspected_markers(entries, series))


def _cell(entries: Entries, row: int) -> str:
    return f"the cell {tuple(int(index[row]) for index in entries.indices)}"
