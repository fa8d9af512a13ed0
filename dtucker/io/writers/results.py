"""The user's table with columns of predictions, and the parts that filling it shares with that."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dtucker.data.coordinate_text import FROSTT, MARKET, CoordinateWriter, coordinate_frame
from dtucker.data.modes import Mode, positions_of
from dtucker.engine import Engine
from dtucker.errors import DTuckerError
from dtucker.io.readers.frames import FrameBlock
from dtucker.io.sources import Part
from dtucker.io.tables.parsing import Parser
from dtucker.io.tables.partitions import TableReader
from dtucker.io.tables.sheets import Block, blank_rows
from dtucker.io.writers.outputs import COORDINATE_ENDINGS, SPARSE_ENDINGS, check_output, is_own_ending
from dtucker.io.writers.sparse import SparseWriter
from dtucker.io.writers.tables import Writer, plain_writer
from dtucker.storage import PathLike
from dtucker.storage.output import output_file

# From positions, with -1 for an unseen label, to named columns and counts, as of unseen labels, that can be summed.
Predict = Callable[[np.ndarray], tuple[Mapping[str, np.ndarray], Any]]
BlockResult = tuple[Any, int, Any]  # a piece of the table, the number of values predicted in it, and those counts


@dataclass
class Written:
    result: Any = None  # the table, if it was not written to a file
    count: int = 0  # of predicted values
    unseen: Any = 0
    notes: tuple[str, ...] = ()

    def collect(self, tasks: Sequence[Callable[[], BlockResult]], engine: Engine) -> Iterator[Any]:
        for piece, count, unseen in engine.in_waves(tasks):
            self.count, self.unseen = self.count + count, self.unseen + unseen
            yield piece


@dataclass(frozen=True)
class BlockTask:
    """What a worker needs to predict for one block and encode the result."""

    parser: Parser
    columns: tuple[str, ...]
    modes: tuple[Mode, ...]
    predict: Predict
    writer: Writer | None

    def listed(self, block: Block, part: Part, coords: np.ndarray, values: np.ndarray) -> pd.DataFrame:
        indices = []
        for mode, found in zip(self.modes, coords.T, strict=True):
            labels = part.labels[mode.name]
            indices.append(labels.to_numpy() if mode.labels is None and labels.dtype.kind == "i" else found)
            if (unseen := indices[-1] < 0).any():
                raise DTuckerError(
                    f"{block.place(part.rows[np.argmax(unseen) % len(part.rows)])} has a label that the model "
                    f"lacks in {mode.name!r}, and so no index. Write a table, such as .csv, instead."
                )
        return coordinate_frame(indices, values)

    def encoded(self, frame: pd.DataFrame) -> Any:
        return frame if self.writer is None else self.writer.encode(frame)


def coordinate_writer(queries: TableReader, ending: str) -> Writer | None:
    """The writer for a format of positions and values, if `ending` names one."""
    sheet, shape = queries.sheet, queries.shape or tuple(mode.size for mode in queries.modes)
    if sheet.indexing and is_own_ending(sheet, ending):
        return CoordinateWriter(sheet.indexing.format, shape, [reader.base for reader in queries.indices.values()])
    if ending in SPARSE_ENDINGS:
        return SparseWriter(ending, shape, sheet.origin)
    return CoordinateWriter(FROSTT if ending == ".tns" else MARKET, shape) if ending in COORDINATE_ENDINGS else None


def write_predictions(
    queries: TableReader, predict: Predict, out: PathLike, *, overwrite: bool = False, engine: Engine
) -> Written:
    """Write the table of queries with the columns that `predict` gives."""
    ending, sheet = check_output(out, queries), queries.sheet
    listing = coordinate_writer(queries, ending)
    writer = listing or plain_writer(ending, sheet)
    task = BlockTask(queries.parser, sheet.columns, queries.modes, predict, writer)
    blocks = sheet.blocks or [FrameBlock(sheet.sample, sheet.columns, "")]  # an empty table still gets its header
    tasks = [partial(_with_predictions, task, listing is not None, block) for block in blocks]
    written = Written()
    with output_file(out, overwrite) as path:
        writer.write(written.collect(tasks, engine), path)
    return written


def _with_predictions(task: BlockTask, as_coordinates: bool, block: Block) -> BlockResult:
    frame = block.load(task.columns)
    part = task.parser(block, frame=frame)
    coords = positions_of(part.labels, task.modes)
    columns, unseen = task.predict(coords)
    if as_coordinates:
        if len(columns) > 1:
            raise DTuckerError("A list of coordinates has room for one value. For intervals, write .csv.")
        return task.encoded(task.listed(block, part, coords, *columns.values())), len(coords), unseen
    kept = ~blank_rows(frame) if len(part.rows) < len(frame) else slice(None)
    frame = frame.rename(columns={name: f"{name} (earlier)" for name in columns})
    for name, predicted in columns.items():
        frame[name] = spread(predicted, part.rows, len(frame))
    return task.encoded(frame[kept]), len(coords), unseen


def spread(values: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """A column with these values in these rows, and NaN in the others."""
    column = np.full(count, np.nan)
    column[rows] = values
    return column
