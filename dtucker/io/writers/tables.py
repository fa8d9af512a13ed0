"""Writing a table that comes in pieces. Workers encode the pieces, and this process puts them in order."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from dtucker.errors import DTuckerError
from dtucker.io.readers.records import LINES_ENDINGS, JsonFile
from dtucker.io.tables.cells import PLAIN_NUMBER, as_text, is_typed, trimmed_text
from dtucker.io.tables.sheets import Sheet
from dtucker.io.writers.excel import ExcelWriter
from dtucker.io.writers.outputs import TEXT_ENDINGS, copies_records, copies_workbook, output_ending
from dtucker.io.writers.records import json_rows
from dtucker.io.writers.text import TextWriter
from dtucker.storage import PathLike
from dtucker.storage.output import output_file


class Writer(Protocol):
    def encode(self, frame: pd.DataFrame) -> Any: ...

    def write(self, pieces: Iterable[Any], path: Path) -> None: ...


@dataclass(frozen=True)
class ParquetWriter:
    types: Mapping[str, pa.DataType] = field(default_factory=dict)  # for columns of text that is all numbers

    def encode(self, frame: pd.DataFrame) -> pa.Table:
        return pa.table({str(name): self._column(str(name), cells) for name, cells in frame.items()})

    def write(self, pieces: Iterable[pa.Table], path: Path) -> None:
        pieces = iter(pieces)
        first = next(pieces)
        with pyarrow.parquet.ParquetWriter(path, first.schema) as file:
            file.write_table(first)
            for piece in pieces:
                try:
                    file.write_table(piece.cast(first.schema))
                except pa.ArrowException as error:
                    raise DTuckerError(f"A column changes its type part of the way: {error}. Write .csv.") from error

    def _column(self, name: str, cells: pd.Series) -> pa.Array:
        if name in self.types and not is_typed(cells):
            return _as_numbers(cells, self.types[name])
        try:
            column = pa.array(cells, from_pandas=True)
        except (pa.ArrowException, TypeError):  # mixed objects
            return as_text(cells)
        if pa.types.is_dictionary(column.type):
            return column.cast(pa.dictionary(pa.int32(), column.type.value_type, column.type.ordered))
        return column.cast(pa.string()) if pa.types.is_null(column.type) else column


@dataclass(frozen=True)
class JsonLinesWriter:
    types: Mapping[str, pa.DataType] = field(default_factory=dict)  # for columns of text that is all numbers

    def encode(self, frame: pd.DataFrame) -> bytes:
        numbers = {
            name: pd.arrays.ArrowExtensionArray(_as_numbers(cells, self.types[name]))
            for name, cells in frame.items()
            if name in self.types and not is_typed(cells)
        }
        return "".join(
            json.dumps(row, ensure_ascii=False) + "\n" for row in json_rows(frame.assign(**numbers))
        ).encode()

    def write(self, pieces: Iterable[bytes], path: Path) -> None:
        with path.open("wb") as file:
            file.writelines(pieces)


def _as_numbers(cells: pd.Series, kind: pa.DataType) -> pa.Array:
    text = trimmed_text(cells)
    return pc.if_else(pc.equal(text, ""), None, text).cast(kind)


def number_types(sheet: Sheet) -> dict[str, pa.DataType]:
    """The columns of a text file that hold plain numbers throughout. This takes a pass over the file."""
    types = dict.fromkeys(sheet.columns if sheet.delimiter else (), pa.int64())
    for block in sheet.blocks:
        for name, cells in block.load(list(types)).items() if types else ():
            text = trimmed_text(cells)
            if not pc.all(pc.match_substring_regex(text, f"^({PLAIN_NUMBER})?$"), min_count=0).as_py():
                del types[name]
            elif pc.any(pc.match_substring_regex(text, "[.eE]")).as_py():
                types[name] = pa.float64()
    return types


def plain_writer(ending: str, sheet: Sheet | None = None) -> Writer:
    """A writer with default settings, for output that does not copy the input's form."""
    if ending == ".parquet":
        return ParquetWriter(number_types(sheet) if sheet else {})
    if ending in LINES_ENDINGS:
        return JsonLinesWriter(number_types(sheet) if sheet else {})
    if ending == ".xlsx":
        return ExcelWriter(typed=isinstance(sheet and sheet.origin, JsonFile))
    if ending not in TEXT_ENDINGS and (copies_workbook(sheet, ending) or copies_records(sheet, ending)):
        raise DTuckerError(f"Only a filled copy of such a file can end in {ending}. Write .csv, .xlsx or .jsonl.")
    return TextWriter("," if ending == ".csv" else "\t")


def write_table(frames: pd.DataFrame | Iterable[pd.DataFrame], out: PathLike, *, overwrite: bool = False) -> None:
    """Write a table's columns, without its index, in the format that the ending of `out` names."""
    writer = plain_writer(output_ending(out))
    with output_file(out, overwrite) as path:
        writer.write(map(writer.encode, [frames] if isinstance(frames, pd.DataFrame) else frames), path)
