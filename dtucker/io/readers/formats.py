"""Recognizing a file's format by its content, and calling the reader for it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from dtucker.errors import DTuckerError
from dtucker.io.options import ARRAY_OPTIONS, COLUMN_OPTIONS, TEXT_OPTIONS, ReadOptions
from dtucker.io.readers.archives import open_mat, open_npy, open_npz
from dtucker.io.readers.coordinates import declared_format, looks_like_frostt, open_coordinates
from dtucker.io.readers.delimited import delimited_sheet
from dtucker.io.readers.encoding import wide_encoding
from dtucker.io.readers.excel import excel_sheet, other_workbook_sheet
from dtucker.io.readers.files import File, zip_names
from dtucker.io.readers.frames import parquet_sheet
from dtucker.io.readers.labeled import netcdf_cube
from dtucker.io.readers.records import LINES_ENDINGS, looks_like_records, records_sheet
from dtucker.io.readers.text import open_text
from dtucker.io.sources import Cube
from dtucker.io.tables.sheets import Sheet

# A reader takes the file, the options, and the names of the modes if a model has fixed them.
FileReader = Callable[[File, ReadOptions, Sequence[str]], Sheet | Cube]

# By file ending: a pattern for the file's `_signature`, and the reader. The first match wins; the rest is text.
_FORMATS: dict[str, tuple[bytes, FileReader]] = {
    ".parquet": (rb"PAR1(?![0-9A-Za-z][^\x00]*\Z)", parquet_sheet),  # but not text that starts with PAR1
    ".npy": (rb"\x93NUMPY", open_npy),
    ".mat": (rb"MATLAB \d\.\d MAT-file", open_mat),
    ".nc": (rb"CDF[\x01\x02\x05]|\x89HDF\r\n", netcdf_cube),
    ".xls": (rb"\xd0\xcf\x11\xe0", other_workbook_sheet),
    ".xlsb": (rb"PK\x03\x04.*\x00xl/workbook\.bin\x00", other_workbook_sheet),
    ".ods": (rb"PK\x03\x04.*\x00mimetype\x00", other_workbook_sheet),
    ".xlsx": (rb"PK\x03\x04.*\x00\[Content_Types\]\.xml\x00", excel_sheet),
    ".npz": (rb"PK\x03\x04", open_npz),
}
_REFUSED = {
    rb"\x80[\x02-\x05]": "a pickle, which could run code. Load it yourself and pass the DataFrame or array",
    rb"%PDF-": "a PDF document. Export its table as CSV",
    rb"SQLite format": "a database. Export its table as CSV or Parquet",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, perhaps from a download that failed. Get the data as CSV",
    rb"\s*\[\s*\[": "JSON that holds lists, not records. Load it with json.load and pass a DataFrame or an array",
}


def open_file(file: File, options: ReadOptions, modes: Sequence[str]) -> Sheet | Cube:
    if file.member and options.variable and file.member.endswith(options.variable):
        options = replace(options, variable=None)
    return _reader_for(file)(file, options, modes)


def _signature(file: File) -> bytes:
    """The first bytes of a file. Those of a zip archive are followed by its members' names, between zero bytes."""
    start = file.read(0, 4096)
    return "\0".join(["PK\x03\x04", *zip_names(file), ""]).encode() if start.startswith(b"PK\x03\x04") else start


def _reader_for(file: File) -> FileReader:
    signature = _signature(file)
    for pattern, what in _REFUSED.items():
        if re.match(pattern, signature):
            raise DTuckerError(f"{file.name} is {what}.")
    for pattern, reader in _FORMATS.values():
        if re.match(pattern, signature):
            return reader
    # An old MATLAB file has no signature. For a damaged file of another format, its reader gives the best error.
    binary = b"\0" in signature and not wide_encoding(signature, None)
    return _FORMATS[file.ending][1] if binary and file.ending in _FORMATS else _open_text


def _open_text(file: File, options: ReadOptions, modes: Sequence[str]) -> Sheet | Cube:
    """JSON records, a tensor in one of the coordinate formats, or else a delimited table."""
    text = open_text(file, options)
    if file.ending in (".json", *LINES_ENDINGS) or looks_like_records(text.head):
        return records_sheet(text, options)
    declared = declared_format(text.head[:4096])
    columnar = options.header is not None or options.delimiter or options.layout or options.bins
    unnamed = not (columnar or options.modes or options.value or options.weight or file.ending in (".csv", ".tsv"))
    positional = all(re.fullmatch(r"mode\d+", name) for name in modes)
    by_ending = file.ending in (".tns", ".mtx") and not columnar
    if declared or by_ending or (unnamed and positional and looks_like_frostt(text)):
        indexed = () if declared == "dense" else ("index_base", "decimal")
        options.allow(*ARRAY_OPTIONS, *indexed, "encoding", source=f"the tensor in {file.name}")
        return open_coordinates(text, options, len(modes) or None)
    options.allow(*COLUMN_OPTIONS, *TEXT_OPTIONS, source="a text table")
    return delimited_sheet(text, options, modes)
