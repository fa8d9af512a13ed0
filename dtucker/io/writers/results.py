"""A model's answers in the user's own table: as further columns, or in its gaps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dtucker.data.coordinate_text import FROSTT, MARKET, CoordinateWriter, coordinate_frame
from dtucker.data.modes import Mode, positions_of
from dtucker.engine import Engine
from dtucker.engine.waves import in_waves
from dtucker.errors import DTuckerError
from dtucker.io.queries import Queries
from dtucker.io.readers.text import Page
from dtucker.io.tables.parsing import Parser, Part
from dtucker.io.tables.sheets import Block, blank_rows
from dtucker.io.writers.outputs import COORDINATE_ENDINGS, SPARSE_ENDINGS, check_output, output_ending
from dtucker.io.writers.sparse import SparseWriter
from dtucker.io.writers.tables import Writer, plain_writer
from dtucker.storage import PathLike
from dtucker.storage.output import output_file

# From positions, with -1 for an unseen label, to named columns and a tally that can be summed.
Predict = Callable[[np.ndarray], tuple[Mapping[str, np.ndarray], Any]]
Answer = tuple[Any, int, Any]  # a piece of the table, the number of values predicted in it, and their tally


@dataclass
class Written:
    result: Any = None  # the table, if it was not written to a file
    count: int = 0  # of predicted values
    tally: Any = 0
    notes: tuple[str, ...] = ()

    def collect(self, tasks: Sequence[Callable[[], Answer]], engine: Engine) -> Iterator[Any]:
        for piece, count, tally in in_waves(tasks, engine):
            self.count, self.tally = self.count + count, self.tally + tally
            yield piece


@dataclass(frozen=True)
class Answering:
    """What a worker needs to answer for one block."""

    parser: Parser
    columns: tuple[str, ...]
    modes: tuple[Mode, ...]
    predict: Predict
    writer: Writer | None
    coordinates: bool  # whether the answer is a list of positions and values, in place of the table's rows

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


def coordinate_writer(queries: Queries, ending: str) -> Writer | None:
    """The writer for a format of positions and values, if `ending` names one."""
    sheet, shape = queries.sheet, queries.shape or tuple(mode.size for mode in queries.modes)
    if sheet.indexing and isinstance(sheet.origin, Page) and sheet.origin.file.ending == ending:
        return CoordinateWriter(sheet.indexing.format, shape, [reader.base for reader in queries.indices.values()])
    if ending in SPARSE_ENDINGS:
        return SparseWriter(ending, shape, sheet.origin)
    return CoordinateWriter(FROSTT if ending == ".tns" else MARKET, shape) if ending in COORDINATE_ENDINGS else None


def write_predictions(
    queries: Queries, predict: Predict, out: PathLike, *, overwrite: bool = False, engine: Engine
) -> Written:
    """Write the table of queries with the columns that `predict` gives."""
    check_output(out, queries)
    ending, sheet = output_ending(out, queries.sheet), queries.sheet
    listing = coordinate_writer(queries, ending)
    writer = listing or plain_writer(ending, sheet)
    answering = Answering(queries.parser, sheet.columns, queries.modes, predict, writer, listing is not None)
    tasks = [partial(_with_predictions, answering, block) for block in sheet.blocks or [_NoRows()]]
    written = Written()
    with output_file(out, overwrite) as path:
        writer.write(written.collect(tasks, engine), path)
    return written


def _with_predictions(answering: Answering, block: Block) -> Answer:
    frame = block.load(answering.columns)
    part = answering.parser(block, frame=frame)
    coords = positions_of(part.labels, answering.modes)
    columns, tally = answering.predict(coords)
    if answering.coordinates:
        if len(columns) > 1:
            raise DTuckerError("A list of coordinates has room for one value. For intervals, write .csv.")
        return answering.encoded(answering.listed(block, part, coords, *columns.values())), len(coords), tally
    kept = np.ones(len(frame), bool)
    if len(part.rows) < len(frame):
        kept = ~blank_rows(frame)
    frame = frame.rename(columns={name: f"{name} (earlier)" for name in columns})
    for name, predicted in columns.items():
        frame[name] = spread(predicted, part.rows, len(frame))
    return answering.encoded(frame if kept.all() else frame[kept]), len(coords), tally


def spread(values: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """A column with these values in these rows, and NaN in the others."""
    column = np.full(count, np.nan)
    column[rows] = values
    return column


class _NoRows:
    def load(self, columns: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame(columns=list(columns), dtype=str)

    def place(self, row: int) -> str:
        raise IndexError(row)
