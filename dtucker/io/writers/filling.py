"""A table with its gaps filled, in the form in which it came."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dtucker.data.coordinate_text import number_text
from dtucker.data.modes import Mode, positions_of
from dtucker.engine import Engine
from dtucker.io.readers.arrays import sparse_parts
from dtucker.io.readers.opening import is_frame
from dtucker.io.tables.cells import as_text, read_leniently
from dtucker.io.tables.parsing import Parser
from dtucker.io.tables.partitions import TableReader
from dtucker.io.tables.sheets import Block
from dtucker.io.writers.beside import Beside
from dtucker.io.writers.choosing import table_writer
from dtucker.io.writers.frames import gathered, typed_like, widened_like
from dtucker.io.writers.outputs import check_output
from dtucker.io.writers.results import BlockResult, BlockTask, Predict, Written, coordinate_writer, spread
from dtucker.io.writers.text import TextWriter
from dtucker.storage import PathLike
from dtucker.storage.output import output_file


@dataclass(frozen=True)
class _FillTask(BlockTask):
    asked_in: tuple[Mode, ...]  # the modes whose positions `predict` takes
    beside: Beside

    def predicted(self, labels: pd.DataFrame, gaps: np.ndarray) -> tuple[dict[str, np.ndarray], Any]:
        """Columns for all these entries, with NaN where there is no gap or it stays blank, and the counts."""
        coords = positions_of(labels[gaps], self.asked_in)
        columns, counts = self.predict(coords)
        if mirror := self.parser.mirror:
            image = self.predict(coords[:, ::-1].copy())[0]
            opposite = {"low": "high", "high": "low"} if mirror < 0 else {}
            columns = {name: (each + mirror * image[opposite.get(name, name)]) / 2 for name, each in columns.items()}
        return {name: spread(each, np.flatnonzero(gaps), len(gaps)) for name, each in columns.items()}, counts


def map_gaps(
    table: TableReader, modes: Sequence[Mode], function: Callable[[np.ndarray], Any], engine: Engine
) -> Iterator[Any]:
    """The function of the positions, in `modes`, of each block's gaps."""
    return engine.in_waves([partial(_of_gaps, table.parser, modes, function, *piece) for piece in table.pieces])


def _of_gaps(parser: Parser, modes: Sequence[Mode], function: Any, block: Block, first_row: int) -> Any:
    part = parser(block, first_row)
    return function(positions_of(part.labels[np.isnan(part.values)], modes))


def fill_table(
    table: TableReader,
    predict: Predict,
    out: PathLike | None = None,
    *,
    overwrite: bool = False,
    engine: Engine,
    modes: Sequence[Mode] = (),
    beside: Beside | None = None,
) -> Written:
    """Write the filled table to `out`, or else return it in `result`, lazily for a Dask frame.

    `predict` takes positions in `modes`, by default the table's. Where it gives NaN, a gap stays as it is.
    """
    sheet, beside = table.sheet, beside or Beside()
    writer, listing, verbatim = None, None, False
    if out is not None:
        listing = coordinate_writer(table, ending := check_output(out, table))
        writer, verbatim = (listing, False) if listing else table_writer(table, ending, out, beside)
    task = _FillTask(table.parser, sheet.columns, table.modes, predict, writer, tuple(modes or table.modes), beside)
    if listing or sheet.indexing:
        # In a table, the columns need names, and indices count as they do in the input.
        bases = [reader.base for reader in table.indices.values()] if writer and not listing else None
        sparse = listing is not None or (out is None and bool(sparse_parts(sheet.origin)))
        tasks = [partial(_filled_list, task, bases, sparse, *piece) for piece in table.pieces]
    else:
        tasks = [partial(_filled_rows, task, verbatim, *piece) for piece in table.pieces]
    written = Written(notes=table.notes)
    if out is not None and writer is not None:
        with output_file(out, overwrite) as path:
            writer.write(written.collect(tasks, engine), path)
    elif is_frame(sheet.origin) and not isinstance(sheet.origin, pd.DataFrame | pd.Series):
        written.result = _lazy_frame(task, table)
    else:
        written.result = gathered(list(written.collect(tasks, engine)), table, beside)
    return written


def _filled_list(
    task: _FillTask, bases: Sequence[int] | None, sparse: bool, block: Block, first_row: int
) -> BlockResult:
    part, value = task.parser.entries(block, first_row), task.parser.layout.value_name
    found, counts = task.predicted(part.labels, np.isnan(part.values))
    found["filled"] = ~np.isnan(found["prediction"])
    values = np.where(found["filled"], found["prediction"], part.values)
    frame = task.listed(block, part, positions_of(part.labels, task.modes), values)
    if bases is not None:
        frame = (frame + [*bases, 0]).set_axis([*part.labels, value], axis=1)  # noqa: RUF005
    frame = frame.assign(**{name: found[kind] for kind, name in task.beside.names.get(value, {}).items()})
    # A sparse format has no blanks: what is not known is not listed.
    return task.encoded(frame[~np.isnan(values)] if sparse else frame), int(found["filled"].sum()), counts


def _filled_rows(task: _FillTask, verbatim: bool, block: Block, first_row: int) -> BlockResult:
    parser, frame = task.parser, block.load(task.columns)
    part = parser(block, first_row, frame)
    found, counts = task.predicted(part.labels, np.isnan(part.values))
    places = {name: number * len(part.rows) for number, name in enumerate(parser.layout.values)}
    columns: dict[str, Any] = {}
    for name, cells in frame.items():
        if (start := places.get(str(name))) is None:
            columns[str(name)] = cells.array
            continue
        own = {
            kind: spread(column[start : start + len(part.rows)], part.rows, len(frame))
            for kind, column in {"observed": part.values, **found}.items()
        }
        where = ~np.isnan(own["prediction"])
        numbers = np.where(where, own["prediction"], own["observed"])
        if len(part.rows) < len(frame) and not verbatim:
            others = np.setdiff1d(np.arange(len(frame)), part.rows)  # totals keep their numbers
            numbers[others] = read_leniently(parser.numbers[str(name)], cells.iloc[others])
        columns[str(name)] = (
            _written(task, str(name), cells, cells, numbers, where) if verbatim else typed_like(cells, numbers)
        )
        for kind, added in task.beside.names.get(str(name), {}).items():
            if kind == "filled" and verbatim:
                # Blank lines and repeated headers have no flag.
                columns[added] = np.where(np.isin(np.arange(len(frame)), part.rows), where, np.array(None))
            elif kind == "filled":
                columns[added] = where
            elif verbatim:
                columns[added] = _written(task, str(name), cells, pd.Series("", cells.index), own[kind], where)
            else:
                columns[added] = own[kind].astype(np.float32) if cells.dtype == np.float32 else own[kind]
    count = np.count_nonzero(~np.isnan(found["prediction"]))
    return task.encoded(pd.DataFrame(columns, index=frame.index)), int(count), counts


def _written(
    task: _FillTask, name: str, like: pd.Series, cells: pd.Series, numbers: np.ndarray, where: np.ndarray
) -> Any:
    """The cells as they are, with some of them replaced by numbers that are spelled `like` the column's own."""
    if not isinstance(task.writer, TextWriter):
        written = cells.to_numpy(object, copy=True)
        written[where] = [
            int(each) if each.is_integer() and abs(each) < 2**53 else each for each in numbers[where].tolist()
        ]
        return written
    text = as_text(cells).cast(pa.string())
    if where.any():
        spelled = task.parser.numbers[name].spell(number_text(numbers[where]), as_text(like), text.filter(where))
        text = pc.replace_with_mask(text, pa.array(where), spelled)
    return pd.arrays.ArrowExtensionArray(text)


def _lazy_frame(task: _FillTask, table: TableReader) -> Any:
    import dask
    import dask.dataframe

    template = dask.dataframe.utils.make_meta(table.sheet.origin)
    meta = table.sheet.sample.iloc[:0]
    meta = meta.astype({name: np.float64 for name in table.layout.values if meta[name].dtype != np.float32})
    for value, names in task.beside.names.items():
        for kind, name in reversed(list(names.items())):
            column = meta[value].astype(bool) if kind == "filled" else meta[value]
            meta.insert(list(meta.columns).index(value) + 1, name, column)
    # The model is in the graph once, not once per partition.
    shared = dask.delayed(task, traverse=False)
    parts = [dask.delayed(partial(_partition, template, *piece))(shared) for piece in table.pieces]
    return dask.dataframe.from_delayed(parts, meta=widened_like(template, meta, task.beside.names), verify_meta=False)


def _partition(template: Any, block: Block, first_row: int, task: _FillTask) -> Any:
    frame = _filled_rows(task, False, block, first_row)[0]
    # All partitions must have one type, whether or not a gap stays in them.
    floats = {name: np.float64 for name in task.parser.layout.values if frame[name].dtype != np.float32}
    return widened_like(template, frame.astype(floats), task.beside.names)
