"""Before a fill: which rows a table gains, and whether that is what its owner would want."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from dtucker.data import labels as labeling
from dtucker.data.bins import Bins
from dtucker.data.modes import Mode
from dtucker.engine import Engine, ThreadEngine
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.io.options import option
from dtucker.io.sources import Cube
from dtucker.io.tables.layout import Axis, Key
from dtucker.io.tables.parsing import Parser
from dtucker.io.tables.partitions import TableReader
from dtucker.io.tables.sheets import Block, listing
from dtucker.io.writers.absent import absent_blocks
from dtucker.io.writers.steps import absent_steps, counts_steps, stray_times

_GO_ON = "add_rows=True (--add-rows)"
_ONLY_BLANKS = "add_rows=False (--no-add-rows)"


def plan_fill(
    table: TableReader, add_rows: bool | None = None, engine: Engine | None = None, *, fitted: bool = True
) -> TableReader:
    """The table with the rows that it lacks, by default only if it has no blank values, and with notes on that.

    Unless a model has been `fitted` already, the modes gain the steps of time that are added.
    """
    table.sheet.check_rows()
    pairs = zip(table.layout.keys, table.modes, strict=True)
    timed = {key: mode for key, mode in pairs if _is_time(key, mode) and add_rows is not False}
    rows, blanks, times = _survey(table, timed, engine or ThreadEngine())
    if table.layout.unfilled and not fitted:
        warnings.warn(
            f"The gaps in {listing(table.layout.unfilled, 5)} are not filled, as the values are taken to be in "
            f"{listing(table.layout.values, 3)}. To fill other columns, list them in {option('value', 'A,B')}.",
            DTuckerWarning,
            stacklevel=4,
        )
    adding = not blanks if add_rows is None else add_rows
    steps: dict[str, pd.Index] = {}
    for key, counts in times.items():
        if add_rows is None and len(strays := stray_times(counts)):
            raise _stray_error(table, key, timed[key], strays, counts.index.difference(strays))
        absent, doubtful = absent_steps(counts.index)
        can_add = isinstance(key.source, str) and not key.part
        wanted = np.full(len(absent), adding and can_add and (bool(add_rows) or not doubtful))
        if wanted.any() and not timed[key].bin:
            steps[key.name] = absent[wanted]
        if not wanted.all() and not (adding and timed[key].bin):
            remedy = f"{_GO_ON} adds them, and {_ONLY_BLANKS} says that they are not wanted"
            remedy = remedy if can_add else "to have them filled, add them with blank values"
            _warn_absent(f"{key.name} in {table.sheet.name}", absent[~wanted], remedy)
    added = absent_blocks(table, steps) if adding else []
    count = sum(len(block.cells) for block in added)
    if add_rows is None and count > rows + np.clip(10 * rows, 1000, 100_000):
        raise DTuckerError(
            f"{table.sheet.name} has no blank values, and a row for every combination of its labels "
            f"({', '.join(table.layout.names)}) would add {count:,} rows to its {rows:,}. If that is meant, pass "
            f"{_GO_ON}. Otherwise list the cells that you want as rows with a blank value, or name other modes."
        )
    notes = [f"Added {count:,} rows, for the combinations of labels that had none."] * bool(count)
    notes += [f"{name} gains {labeling.abridged(labels)}." for name, labels in steps.items()]
    notes += [f"{table.sheet.name} has no gaps, so the output has the same values."] * (not count and not blanks)
    modes = table.modes if fitted else tuple(_with_steps(mode, steps.get(mode.name)) for mode in table.modes)
    return replace(table, pieces=(*table.pieces, *((block, 0) for block in added)), notes=tuple(notes), modes=modes)


def _is_time(key: Key, mode: Mode) -> bool:
    return key.source is not Axis.ROWS and mode.labels is not None and counts_steps(mode.name, mode.labels)


def _survey(table: TableReader, timed: Mapping[Key, Mode], engine: Engine) -> tuple[int, bool, dict[Key, pd.Series]]:
    """The number of rows, whether a value is blank, and the number of rows at each time."""
    rows, blanks, times = 0, False, defaultdict[Key, pd.Series](lambda: pd.Series(dtype=float))
    widths = {key: mode.bin for key, mode in timed.items()}
    for count, blank, found in engine.in_waves([partial(_surveyed, table.parser, widths, *at) for at in table.pieces]):
        rows, blanks = rows + count, blanks or blank
        for key, counts in found.items():
            times[key] = counts.add(times[key], fill_value=0) if len(times[key]) else counts
        if blanks and not timed:
            break
    return rows, blanks, {key: each.sort_index() for key, each in times.items() if each.index.dtype.kind in "iM"}


def _surveyed(
    parser: Parser, widths: Mapping[Key, str | None], block: Block, first_row: int
) -> tuple[int, bool, dict[Key, pd.Series]]:
    part, counts = parser(block, first_row), {}
    for key, width in widths.items() if len(part.rows) else ():
        labels = part.labels[key.name] if key.source is Axis.HEADINGS else part.labels[key.name][: len(part.rows)]
        counts[key] = _times(labels, width).value_counts()
    return len(part.rows), bool(np.isnan(part.values).any()), counts


def _times(labels: pd.Series, width: str | None) -> pd.Index:
    codes, distinct = labeling.factorize(Bins.parse(width).floor(labels.to_numpy()) if width else labels)
    return labeling.typed(distinct)[codes]


def _with_steps(mode: Mode, steps: pd.Index | None) -> Mode:
    if steps is None or mode.labels is None:
        return mode
    return replace(mode, size=mode.size + len(steps), labels=mode.labels.append(steps).sort_values())


def check_steps(cube: Cube) -> None:
    """A cube keeps its coordinates, so it can only be said that it lacks a step."""
    for mode in cube.axes():
        dated = mode.labels is not None and mode.labels.dtype.kind == "M" and mode.labels.is_monotonic_increasing
        if dated and len(absent := absent_steps(mode.labels).labels):
            _warn_absent(mode.name, absent, "to have them filled, reindex the cube to all steps first")


def _warn_absent(what: str, absent: pd.Index, remedy: str) -> None:
    warnings.warn(
        f"{what} is a regular series but for {len(absent):,} step{'s' * (len(absent) > 1)}: "
        f"{labeling.abridged(absent)}. They are not in the output either; {remedy}.",
        DTuckerWarning,
        stacklevel=5,
    )


def _stray_error(table: TableReader, key: Key, mode: Mode, strays: pd.Index, others: pd.Index) -> DTuckerError:
    place, time = f"The header of {table.sheet.name}", strays[0]
    for block, first_row in table.pieces if isinstance(key.source, str) else ():
        part = table.parser(block, first_row)
        labels = part.labels[key.name][: len(part.rows)]
        if len(rows := np.flatnonzero(_times(labels, mode.bin).isin(strays))):
            place, time = block.place(part.rows[rows[0]]), labels.iloc[rows[0]]
            break
    first, last = labeling.as_text(others[[0, -1]])
    return DTuckerError(
        f"{place} has {time} in {key.name}, far from the other times, which run from {first} to {last}. Correct it. "
        f"If it is right, pass {_ONLY_BLANKS} to fill only blank values, or {_GO_ON} to add all absent rows too."
    )
