"""Columns of coordinates, such as lat and lon, that are constant for each label of a mode."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from dtucker.data.places import places_in
from dtucker.engine import Engine
from dtucker.io.tables.cells import is_typed, trimmed_text
from dtucker.io.tables.parsing import Parser
from dtucker.io.tables.sheets import Block

Places = dict[str, pd.DataFrame]


def find_places(parser: Parser, pieces: Sequence[tuple[Block, int]], columns: Sequence[str], engine: Engine) -> Places:
    """By the name of each mode whose labels settle these columns, as `PlacedMode.places`. It takes one pass."""
    layout = parser.layout
    names = [key.name for key in layout.keys if isinstance(key.source, str) and key.source not in layout.dates]
    found: Places | None = None
    for own in engine.in_waves([partial(_in_block, parser, names, columns, *piece) for piece in pieces if names]):
        found = own if found is None else _settled({n: pd.concat([found[n], own[n]]) for n in found if n in own})
        if not found:
            break
    return {name: places for name, places in (found or {}).items() if len(places)}


def _in_block(parser: Parser, names: Sequence[str], columns: Sequence[str], block: Block, first_row: int) -> Places:
    frame = block.load(list(dict.fromkeys([*parser.columns, *columns])))
    part = parser(block, first_row, frame)
    numbers = pd.DataFrame({column: _numbers(frame[column].iloc[part.rows]) for column in columns})
    tables = {name: places_in(numbers.set_axis(pd.Index(part.labels[name][: len(numbers)]))) for name in names}
    return _settled({name: table for name, table in tables.items() if table is not None})


def _numbers(cells: pd.Series) -> pd.Series:
    text = cells if is_typed(cells) else trimmed_text(cells).to_pandas().str.replace(",", ".")
    return text.reset_index(drop=True)


def _settled(tables: Places) -> Places:
    """One row for each label, of the tables in which no label has two places."""
    distinct = {name: table[~table.reset_index(names="\0").duplicated().to_numpy()] for name, table in tables.items()}
    return {name: table for name, table in distinct.items() if table.index.is_unique}
