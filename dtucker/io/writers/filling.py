"""A table with its gaps filled, in the form in which it came."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dtucker.data.coordinate_text import number_text
from dtucker.data.modes import positions_of
from dtucker.engine import Engine
from dtucker.io.readers.arrays import sparse_parts
from dtucker.io.readers.excel import Worksheet
from dtucker.io.readers.frames import frame_like
from dtucker.io.readers.opening import is_frame
from dtucker.io.tables.cells import as_text
from dtucker.io.tables.partitions import TableReader
from dtucker.io.tables.sheets import Block
from dtucker.io.writers.absent import absent_blocks
from dtucker.io.writers.excel import ExcelWriter
from dtucker.io.writers.outputs import check_output, is_own_ending
from dtucker.io.writers.results import BlockResult, BlockTask, Predict, Written, coordinate_writer, spread
from dtucker.io.writers.sparse import sparse_like
from dtucker.io.writers.tables import Writer, plain_writer
from dtucker.io.writers.text import TextWriter
from dtucker.storage import PathLike
from dtucker.storage.output import STANDARD_OUTPUT, output_file


def plan_fill(table: TableReader, add_rows: bool | None = None) -> TableReader:
    """The table with the rows that it lacks, by default only if it has no blank values, and with notes on that."""
    table.sheet.check_rows()
    blanks = add_rows or any(table.parser.gaps(table.parser(*piece)).any() for piece in table.pieces)
    added = absent_blocks(table) if add_rows or (add_rows is None and not blanks) else []
    if rows := sum(len(block.cells) for block in added):
        notes = [f"Added {rows:,} rows, for the combinations of labels that had none."]
    else:
        notes = [] if blanks else [f"{table.sheet.name} has no gaps, so the output has the same values."]
    return replace(table, pieces=(*table.pieces, *((block, 0) for block in added)), notes=tuple(notes))


def fill_table(
    table: TableReader, predict: Predict, out: PathLike | None = None, *, overwrite: bool = False, engine: Engine
) -> Written:
    """Write the filled table to `out`, or else return it in `result`, lazily for a Dask frame."""
    sheet = table.sheet
    writer, listing, verbatim = None, None, False
    if out is not None:
        listing = coordinate_writer(table, ending := check_output(out, table))
        writer, verbatim = (listing, False) if listing else _table_writer(table, ending, out)
    task = BlockTask(table.parser, sheet.columns, table.modes, predict, writer)
    if listing or sheet.indexing:
        # In a table, the columns need names, and indices count as they do in the input.
        bases = [reader.base for reader in table.indices.values()] if writer and not listing else None
        tasks = [partial(_filled_list, task, bases, *piece) for piece in table.pieces]
    else:
        tasks = [partial(_filled_rows, task, verbatim, *piece) for piece in table.pieces]
    written = Written(notes=table.notes)
    if out is not None and writer is not None:
        with output_file(out, overwrite) as path:
            writer.write(written.collect(tasks, engine), path)
    elif is_frame(sheet.origin) and not isinstance(sheet.origin, pd.DataFrame | pd.Series):
        written.result = _lazy_frame(tasks, sheet.origin, table)
    else:
        written.result = _gathered(list(written.collect(tasks, engine)), table)
    return written


def _table_writer(table: TableReader, ending: str, out: PathLike) -> tuple[Writer, bool]:
    """The writer, and whether it takes the input's cells as they are, as opposed to numbers."""
    sheet, origin, values = table.sheet, table.sheet.origin, table.layout.values
    if isinstance(origin, Worksheet) and ending == ".xlsx":
        return ExcelWriter(origin, values), True
    if is_own_ending(sheet, ending) and str(out) != STANDARD_OUTPUT:
        return TextWriter.like(origin, values), True
    return plain_writer(ending, sheet), False


def _predicted(task: BlockTask, coords: np.ndarray) -> tuple[np.ndarray, Any]:
    columns, unseen = task.predict(coords)
    values = columns["prediction"]
    if mirror := task.parser.mirror:
        values = (values + mirror * task.predict(coords[:, ::-1].copy())[0]["prediction"]) / 2
    return values, unseen


def _filled_list(task: BlockTask, bases: Sequence[int] | None, block: Block, first_row: int) -> BlockResult:
    part = task.parser.entries(block, first_row)
    coords, values, gaps = positions_of(part.labels, task.modes), part.values.copy(), np.isnan(part.values)
    values[gaps], unseen = _predicted(task, coords[gaps])
    frame = task.listed(block, part, coords, values)
    if bases is not None:
        frame = (frame + [*bases, 0]).set_axis([*part.labels, task.parser.layout.value_name], axis=1)  # noqa: RUF005
    return task.encoded(frame), int(gaps.sum()), unseen


def _filled_rows(task: BlockTask, verbatim: bool, block: Block, first_row: int) -> BlockResult:
    parser, frame = task.parser, block.load(task.columns)
    part = parser(block, first_row, frame)
    values, gaps = part.values.copy(), parser.gaps(part)
    values[gaps], unseen = _predicted(task, positions_of(part.labels[gaps], task.modes))
    shape = (len(parser.layout.values), len(part.rows))
    filled = {}
    for name, column, blank in zip(parser.layout.values, values.reshape(shape), gaps.reshape(shape), strict=True):
        cells, numbers = frame[name], spread(column, part.rows, len(frame))
        where = spread(blank, part.rows, len(frame)) == 1
        if not verbatim:
            filled[name] = numbers.astype(np.float32) if cells.dtype == np.float32 else numbers
        elif isinstance(task.writer, TextWriter):
            spelled = parser.numbers.spell(number_text(numbers[where]))
            text = pc.replace_with_mask(as_text(cells).cast(pa.string()), pa.array(where), spelled)
            filled[name] = pd.arrays.ArrowExtensionArray(text)
        else:
            filled[name] = np.where(where, numbers, cells.to_numpy(object))
    columns = {name: filled.get(name, frame[name].array) for name in frame}
    return task.encoded(pd.DataFrame(columns, index=frame.index)), int(gaps.sum()), unseen


def _gathered(frames: Sequence[pd.DataFrame], table: TableReader) -> Any:
    origin = table.sheet.origin
    if sparse_parts(origin):
        return sparse_like(origin, frames, table.shape or ())
    frame = pd.concat(frames)
    if table.sheet.indexing:
        return frame.set_axis([*table.layout.names, "value"], axis=1).reset_index(drop=True)
    if not is_frame(origin):
        return frame.reset_index(drop=True)
    if len(frame) > len(origin) and frame.shape[1] == pd.DataFrame(origin).shape[1]:
        numbers = np.arange(len(frame) - len(origin)) + origin.index.max() + 1
        frame.index = origin.index.append(pd.Index(numbers))
    return frame_like(origin, frame)


def _lazy_frame(tasks: Sequence[Any], origin: Any, table: TableReader) -> Any:
    import dask.dataframe

    template = dask.dataframe.utils.make_meta(origin)
    meta = table.sheet.sample.iloc[:0]
    meta = meta.astype({name: np.float64 for name in table.layout.values if meta[name].dtype != np.float32})
    return dask.dataframe.from_map(
        partial(_partition, template), tasks, meta=frame_like(template, meta), enforce_metadata=False
    )


def _partition(template: Any, task: Any) -> Any:
    return frame_like(template, task()[0])
