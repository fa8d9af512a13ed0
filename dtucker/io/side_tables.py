"""Small tables that go with the data, such as features and edges, read whole."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from dtucker.errors import DTuckerError
from dtucker.io.options import ReadOptions
from dtucker.io.readers.opening import open_input
from dtucker.io.tables.cells import distinct_text, is_typed, read_labels
from dtucker.io.tables.dates import date_reader, holds_dates
from dtucker.io.tables.numbers import Numbers, number_reader, share_numeric
from dtucker.io.tables.parsing import Reader, read_block
from dtucker.io.tables.sheets import Sheet


class _SideOptions(ReadOptions):
    """Allows layout="long" for any input. Without it, a list of edges would be taken for a FROSTT file."""

    def allow(self, *names: str, source: str) -> None:
        super().allow(*names, "layout", source=source)


def read_frame(source: Any, options: ReadOptions | None = None) -> pd.DataFrame:
    """A table whose columns are numbers or dates where all their cells are, and else trimmed text."""
    options = _SideOptions.of(asdict(options or ReadOptions()) | {"layout": "long"})
    sheet = open_input(source, options)
    if not isinstance(sheet, Sheet):
        if sheet.array.ndim != 2:
            raise DTuckerError(f"Expected a table or a matrix, but {source} has the shape {sheet.array.shape}.")
        return pd.DataFrame(np.asarray(sheet.array), *map(sheet.coordinates.get, sheet.modes))
    if sheet.indexing:
        raise DTuckerError(f"{sheet.name} is a sparse tensor. Give a table, such as a CSV file, or a dense matrix.")
    sheet.check_rows()
    readers = {column: _reader(sheet, column, options) for column in sheet.columns}
    table = pd.concat([pd.DataFrame(read_block(block, readers)) for block in sheet.blocks], ignore_index=True)
    whole = [name for name, reader in readers.items() if isinstance(reader, Numbers) and (table[name] % 1 == 0).all()]
    return table.astype({name: np.int64 for name in whole if table[name].abs().max() < 2**53})


def _reader(sheet: Sheet, column: str, options: ReadOptions) -> Reader:
    if is_typed(sheet.sample[column]):
        return read_labels
    cells = pd.concat(sheet.parts([column]))
    if holds_dates(cells):
        return date_reader(column, [cells], options)[0]
    present = Numbers(markers=options.missing or ()).tidied(distinct_text(cells)[1]).drop_null()
    codes = present.to_pandas().str.fullmatch(r"0\d+|\d{16,}").any()  # as numbers, these would change
    if len(present) and share_numeric(present) == 1 and not codes:
        return number_reader(column, [cells], options, sheet.delimiter)[0]
    return _read_text


def _read_text(cells: pd.Series) -> Any:
    return pd.Series(read_labels(cells)).astype(object).fillna("").astype(str).array
