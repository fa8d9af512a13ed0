"""The format that an output's name asks for."""

import os
from pathlib import Path
from typing import Any

from dtucker.errors import DTuckerError, import_extra
from dtucker.io.readers.files import ending_of
from dtucker.io.readers.text import Page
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
    own = isinstance(source, Sheet) and isinstance(source.origin, Page) and source.origin.file.ending == ending
    if (ending not in allowed and not own) or packing == ".zst" or (ending == ".zarr" != packing):
        raise DTuckerError(f"Cannot tell how to write {out}. End its name in one of {', '.join(allowed)}.")
    if ending == ".xlsx":
        import_extra("openpyxl", "excel", "Writing an Excel workbook")
    if ending == ".nc":
        import_extra("xarray", "xarray", "Writing NetCDF")
    return ending


def check_output(out: PathLike, opened: Any = None) -> None:
    """Refuse now, before a fit, a name under which the results for these queries or this cube cannot be written."""
    source = getattr(opened, "sheet", opened)
    if output_ending(out, source) == ".mtx" and len(opened.modes) != 2:
        raise DTuckerError(f"Matrix Market holds two modes, not {len(opened.modes)}. End {out} in .tns.")
