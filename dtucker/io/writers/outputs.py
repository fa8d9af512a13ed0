"""The format that an output's name asks for."""

import os
from pathlib import Path
from typing import Any

from dtucker.errors import DTuckerError, import_extra
from dtucker.io.readers.files import ending_of
from dtucker.io.readers.text import TextSpan
from dtucker.io.sources import Cube
from dtucker.io.tables.sheets import Sheet
from dtucker.storage import PathLike
from dtucker.storage.output import STANDARD_OUTPUT

TEXT_ENDINGS = (".csv", ".tsv", ".txt")
TABLE_ENDINGS = (*TEXT_ENDINGS, ".parquet", ".xlsx")
COORDINATE_ENDINGS = (".tns", ".mtx")
SPARSE_ENDINGS = (".npz", ".mat")
CUBE_ENDINGS = (".nc", ".zarr", ".npy", *SPARSE_ENDINGS)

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
    if (
        (ending not in allowed and not is_own_ending(source, ending))
        or packing == ".zst"
        or (ending == ".zarr" != packing)
    ):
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


def check_output(out: PathLike, opened: Any) -> str:
    """The `output_ending` for the results of a `TableReader` or `Cube`. Called before a fit, to fail early."""
    ending = output_ending(out, getattr(opened, "sheet", opened))
    if ending == ".mtx" and len(opened.modes) != 2:
        raise DTuckerError(f"Matrix Market holds two modes, not {len(opened.modes)}. End {out} in .tns.")
    return ending
