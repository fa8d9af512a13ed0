"""A table with its gaps filled, in the form in which it came."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dtucker.data.coordinate_text import number_text
from dtucker.data.modes import positions_of
from dtucker.engine import Engine
from dtucker.errors import DTuckerError
from dtucker.io.queries import Queries
from dtucker.io.readers.arrays import sparse_parts
from dtucker.io.readers.excel import Worksheet
from dtucker.io.readers.frames import frame_like
from dtucker.io.readers.opening import is_frame
from dtucker.io.readers.text import Page
from dtucker.io.tables.cells import as_text
from dtucker.io.tables.sheets import Block
from dtucker.io.writers.absent import AddedBlock, absent_blocks
from dtucker.io.writers.excel import ExcelWriter
from dtucker.io.writers.outputs import check_output, output_ending
from dtucker.io.writers.results import Answer, Answering, Predict, Written, coordinate_writer, spread
from dtucker.io.writers.sparse import sparse_like
from dtucker.io.writers.tables import Writer, plain_writer
from dtucker.io.writers.text import TextWriter
from dtucker.storage import PathLike
from dtucker.storage.output import STANDARD_OUTPUT, output_file


@dataclass(frozen=True)
class FillPlan:
    queries: Queries
    added: tuple[AddedBlock, ...]
    notes: tuple[str, ...]


def plan_fill(queries: Queries, add_rows: bool | None = None) -> FillPlan:
    """Find what there is to fill. By default, rows are added only to a table that has no blank values."""
    if queries.sheet.sample.empty:
        raise DTuckerError(f"There are no rows of data in {queries.sheet.name}.")
    blanks = add_rows or any(queries.parser.gaps(queries.parser(*piece)).any() for piece in queries.pieces)
    added = absent_blocks(queries) if add_rows or (add_rows is None and not blanks) else []
    if rows := sum(len(block.cells) for block in added):
        notes = [f"Added {rows:,} rows, for the combinations of labels that had none."]
    else:
        notes = [] if blanks else [f"{queries.sheet.name} has no gaps, so the output has the same values."]
    return FillPlan(queries, tuple(added), tuple(notes))


def fill_table(
    plan: FillPlan, predict: Predict, out: PathLike | None = None, *, overwrite: bool = False, engine: Engine
) -> Written:
    """Write the filled table to `out`, or else return it in `result`, lazily for a Dask frame."""
    queries, sheet = plan.queries, plan.queries.sheet
    writer, verbatim, coordinates = None, False, sheet.indexing is not None
    if out is not None:
        check_output(out, queries)
        if writer := coordinate_writer(queries, output_ending(out, sheet)):
            coordinates = True
        else:
            writer, verbatim = _table_writer(queries, out)
    answering = Answering(queries.parser, sheet.columns, queries.modes, predict, writer, coordinates)
    pieces = [*queries.pieces, *((block, 0) for block in plan.added)]
    if coordinates:
        # In a table, the columns need names, and indices count as they do in the input.
        tabular = out is not None and coordinate_writer(queries, output_ending(out, sheet)) is None
        bases = [reader.base for reader in queries.indices.values()] if tabular else None
        tasks = [partial(_filled_list, answering, bases, *piece) for piece in pieces]
    else:
        tasks = [partial(_filled_rows, answering, verbatim, *piece) for piece in pieces]
    written = Written(notes=plan.notes)
    if out is not None and writer is not None:
        with output_file(out, overwrite) as path:
            writer.write(written.collect(tasks, engine), path)
    elif is_frame(sheet.origin) and not isinstance(sheet.origin, pd.DataFrame | pd.Series):
        written.result = _lazy_frame(tasks, sheet.origin, queries)
    else:
        written.result = _gathered(list(written.collect(tasks, engine)), plan)
    return written


def _table_writer(queries: Queries, out: PathLike) -> tuple[Writer, bool]:
    """The writer, and whether it takes the input's cells as they are, as opposed to numbers."""
    sheet, values = queries.sheet, queries.parser.layout.values
    origin, ending = sheet.origin, output_ending(out, sheet)
    if isinstance(origin, Worksheet) and ending == ".xlsx":
        return ExcelWriter(origin, values), True
    if isinstance(origin, Page) and origin.file.ending == ending and str(out) != STANDARD_OUTPUT:
        return TextWriter.like(origin, values), True
    return plain_writer(ending, sheet), False


def _predicted(answering: Answering, coords: np.ndarray) -> tuple[np.ndarray, Any]:
    columns, tally = answering.predict(coords)
    values = columns["prediction"]
    if mirror := answering.parser.mirror:
        values = (values + mirror * answering.predict(coords[:, ::-1].copy())[0]["prediction"]) / 2
    return values, tally


def _filled_list(answering: Answering, bases: Sequence[int] | None, block: Block, first_row: int) -> Answer:
    part = answering.parser.entries(block, first_row)
    coords, values, gaps = positions_of(part.labels, answering.modes), part.values.copy(), np.isnan(part.values)
    values[gaps], tally = _predicted(answering, coords[gaps])
    frame = answering.listed(block, part, coords, values)
    if bases is not None:
        frame = (frame + [*bases, 0]).set_axis([*part.labels, answering.parser.layout.value_name], axis=1)  # noqa: RUF005
    return answering.encoded(frame), int(gaps.sum()), tally


def _filled_rows(answering: Answering, verbatim: bool, block: Block, first_row: int) -> Answer:
    parser, frame = answering.parser, block.load(answering.columns)
    part = parser(block, first_row, frame)
    values, gaps = part.values.copy(), parser.gaps(part)
    values[gaps], tally = _predicted(answering, positions_of(part.labels[gaps], answering.modes))
    shape = (len(parser.layout.values), len(part.rows))
    filled = {}
    for name, column, blank in zip(parser.layout.values, values.reshape(shape), gaps.reshape(shape), strict=True):
        cells, numbers = frame[name], spread(column, part.rows, len(frame))
        where = spread(blank, part.rows, len(frame)) == 1
        if not verbatim:
            filled[name] = numbers.astype(np.float32) if cells.dtype == np.float32 else numbers
        elif isinstance(answering.writer, TextWriter):
            spelled = parser.numbers.spell(number_text(numbers[where]))
            text = pc.replace_with_mask(as_text(cells).cast(pa.string()), pa.array(where), spelled)
            filled[name] = pd.arrays.ArrowExtensionArray(text)
        else:
            filled[name] = np.where(where, numbers, cells.to_numpy(object))
    columns = {name: filled.get(name, frame[name].array) for name in frame}
    return answering.encoded(pd.DataFrame(columns, index=frame.index)), int(gaps.sum()), tally


def _gathered(frames: Sequence[pd.DataFrame], plan: FillPlan) -> Any:
    queries, origin = plan.queries, plan.queries.sheet.origin
    if sparse_parts(origin):
        return sparse_like(origin, frames, queries.shape or ())
    frame = pd.concat(frames)
    if queries.sheet.indexing:
        return frame.set_axis([*queries.parser.layout.names, "value"], axis=1).reset_index(drop=True)
    if not is_frame(origin):
        return frame.reset_index(drop=True)
    if len(frame) > len(origin) and frame.shape[1] == pd.DataFrame(origin).shape[1]:
        numbers = np.arange(len(frame) - len(origin)) + origin.index.max() + 1
        frame.index = origin.index.append(pd.Index(numbers))
    return frame_like(origin, frame)


def _lazy_frame(tasks: Sequence[Any], origin: Any, queries: Queries) -> Any:
    import dask.dataframe

    template = dask.dataframe.utils.make_meta(origin)
    meta = queries.sheet.sample.iloc[:0]
    meta = meta.astype({name: np.float64 for name in queries.parser.layout.values if meta[name].dtype != np.float32})
    return dask.dataframe.from_map(
        partial(_partition, template), tasks, meta=frame_like(template, meta), enforce_metadata=False
    )


def _partition(template: Any, task: Any) -> Any:
    return frame_like(template, task()[0])
