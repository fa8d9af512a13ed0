"""The format that an output's name asks for."""

import os
from pathlib import Path
from typing import Any

from dtucker.errors import DTuckerError, import_extra
from dtucker.io.readers.excel import Worksheet
from dtucker.io.readers.files import ending_of
from dtucker.io.readers.records import LINES_ENDINGS, JsonFile
from dtucker.io.readers.text import TextSpan
from dtucker.io.sources import Cube
from dtucker.io.tables.sheets import Sheet
from dtucker.io.writers.workbook.room import check_rows, open_package
from dtucker.storage import PathLike
from dtucker.storage.output import STANDARD_OUTPUT

TEXT_ENDINGS = (".csv", ".tsv", ".txt")
TABLE_ENDINGS = (*TEXT_ENDINGS, ".parquet", ".xlsx", *LINES_ENDINGS)
COORDINATE_ENDINGS = (".tns", ".mtx")
SPARSE_ENDINGS = (".npz", ".mat")
CUBE_ENDINGS = (".nc", ".zarr", ".npy", *SPARSE_ENDINGS)

_READ_ONLY = (".xls", ".xlsb", ".ods")
_SYNONYMS = {".pq": ".parquet", ".nc4": ".nc", ".cdf": ".nc"}


def output_ending(out: PathLike, source: Sheet | Cube | None = None) -> str:
    """The format to write, as an ending. A text input's own ending, whatever it is, stands for text like it."""
    if os.fspath(out) == STANDARD_OUTPUT:
        return ".csv"
    ending = _SYNONYMS.get(ending_of(out), ending_of(out))
    packing = Path(out).suffix.lower()
    allowed: tuple[str, ...] = TABLE_ENDINGS
    if source is not None:
        indexed = isinstance(source, Sheet) and source.indexing
        allowed += COORDINATE_ENDINGS + (
            CUBE_ENDINGS if isinstance(source, Cube) else SPARSE_ENDINGS if indexed else ()
        )
    copied = is_own_ending(source, ending) or copies_workbook(source, ending) or copies_records(source, ending)
    if (ending not in allowed and not copied) or packing == ".zst" or (ending == ".zarr" != packing):
        if ending in _READ_ONLY:
            raise DTuckerError(f"Cannot write {out}: {ending} files are only read. End its name in .xlsx or .csv.")
        raise DTuckerError(f"Cannot tell how to write {out}. End its name in one of {', '.join(allowed)}.")
    if ending == ".xlsx":
        import_extra("openpyxl", "excel", "Writing an Excel workbook")
    if ending == ".nc":
        import_extra("xarray", "xarray", "Writing NetCDF")
    return ending


def is_own_ending(source: Sheet | Cube | None, ending: str) -> bool:
    """Whether the source is a text file with this ending."""
    return (
        isinstance(source, Sheet) and isinstance(source.origin, TextSpan) and source.origin.text.file.ending == ending
    )


def copies_workbook(source: Sheet | Cube | None, ending: str) -> bool:
    """Whether a filled output with this ending is the source's workbook with some cells changed."""
    origin = source and source.origin
    return isinstance(origin, Worksheet) and origin.editable and ending in (".xlsx", ".xlsm")


def copies_records(source: Sheet | Cube | None, ending: str) -> bool:
    """Whether a filled output with this ending is the source's JSON with some values changed."""
    origin = source and source.origin
    if not isinstance(origin, JsonFile):
        return False
    if ending in LINES_ENDINGS:
        return not origin.array
    return ending in (".json", origin.text.file.ending) and ending not in TABLE_ENDINGS + COORDINATE_ENDINGS


def check_output(out: PathLike, opened: Any) -> str:
    """The `output_ending` for the results of a `TableReader` or `Cube`. Called before a fit, to fail early."""
    ending = output_ending(out, getattr(opened, "sheet", opened))
    if ending == ".mtx" and len(opened.modes) != 2:
        raise DTuckerError(f"Matrix Market holds two modes, not {len(opened.modes)}. End {out} in .tns.")
    if copies_workbook(getattr(opened, "sheet", None), ending):
        added = opened.pieces[len(opened.sheet.blocks) :]
        if rows := sum(len(block.load(opened.sheet.columns[:1])) for block, _ in added):
            check_rows(open_package(opened.sheet.origin), opened.sheet.origin, rows)
    return ending
