"""Which writer a filled table gets."""

from dtucker.io.readers.excel import Worksheet
from dtucker.io.tables.partitions import TableReader
from dtucker.io.writers.beside import Beside
from dtucker.io.writers.excel import ExcelWriter
from dtucker.io.writers.outputs import is_own_ending
from dtucker.io.writers.tables import Writer, plain_writer
from dtucker.io.writers.text import TextWriter
from dtucker.storage import PathLike
from dtucker.storage.output import STANDARD_OUTPUT


def table_writer(table: TableReader, ending: str, out: PathLike, beside: Beside) -> tuple[Writer, bool]:
    """The writer, and whether it takes the input's cells as they are, as opposed to numbers."""
    sheet, origin, values = table.sheet, table.sheet.origin, table.layout.values
    added = {value: list(names.values()) for value, names in beside.names.items()}
    if isinstance(origin, Worksheet) and ending == ".xlsx":
        return ExcelWriter(origin, values, added, sheet.header), True
    if is_own_ending(sheet, ending) and str(out) != STANDARD_OUTPUT:
        writer = TextWriter.like(origin, {*values, *(name for names in added.values() for name in names)})
        return writer.with_headings(origin, sheet.header, added) if added and sheet.header else writer, True
    return plain_writer(ending, sheet), False
