"""Which writer a filled table gets."""

import warnings

from dtucker.errors import DTuckerWarning
from dtucker.io.readers.excel import Worksheet
from dtucker.io.tables.partitions import TableReader
from dtucker.io.writers.beside import Beside
from dtucker.io.writers.excel import ExcelWriter
from dtucker.io.writers.outputs import copies_records, copies_workbook, is_own_ending
from dtucker.io.writers.records import RecordsWriter
from dtucker.io.writers.tables import Writer, plain_writer
from dtucker.io.writers.text import TextWriter
from dtucker.io.writers.workbook.room import open_package
from dtucker.io.writers.workbook.writer import WorkbookWriter
from dtucker.storage import PathLike
from dtucker.storage.output import STANDARD_OUTPUT


def table_writer(table: TableReader, ending: str, out: PathLike, beside: Beside) -> tuple[Writer, bool]:
    """The writer, and whether it takes the input's cells as they are, as opposed to numbers."""
    sheet, origin, values = table.sheet, table.sheet.origin, table.layout.values
    added = {value: list(names.values()) for value, names in beside.names.items()}
    if copies_workbook(sheet, ending):
        return WorkbookWriter(sheet, ending, values, added), True
    if copies_records(sheet, ending):
        return RecordsWriter(origin, sheet.header or {}, values, added), True
    if isinstance(origin, Worksheet):
        _warn_of_losses(origin, out)
        if ending == ".xlsx":
            return ExcelWriter(origin.title, sheet.header or {}, typed=True), True
    if is_own_ending(sheet, ending) and str(out) != STANDARD_OUTPUT:
        writer = TextWriter.like(origin, {*values, *(name for names in added.values() for name in names)})
        return writer.with_headings(origin, sheet.header, added) if added and sheet.header else writer, True
    return plain_writer(ending, sheet), False


def _warn_of_losses(origin: Worksheet, out: PathLike) -> None:
    """For a table that leaves its workbook. Only an .xlsx shows whether the table has formulas."""
    if origin.editable:
        package = open_package(origin)
        formulas = package.grid(origin.title).computed if package.has_formulas(origin.title) else ()
        if not any(origin.start <= row < origin.stop for row, _ in formulas):
            return
    remedy = "write .xlsx" if origin.editable else f"save {origin.file.name} as .xlsx and fill that"
    warnings.warn(
        f"{out} holds only the table in sheet {origin.title!r}: no formulas, formatting, titles, footers or other "
        f"sheets. Any formula in the table leaves the value that it had before the gaps were filled. To keep them "
        f"all, {remedy}.",
        DTuckerWarning,
        stacklevel=3,
    )
