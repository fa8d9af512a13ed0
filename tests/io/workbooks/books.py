"""Workbooks for tests. sales.xls and sales.ods hold `sales_frame` below a title, and were saved by LibreOffice."""

import io
import re
import zipfile
from pathlib import Path

import openpyxl

FOLDER = Path(__file__).parent
ROWS = [
    ["shop", "month", "amount"],
    *(["north", "jan", 1.5], ["north", "feb", None], ["north", "mar", 3.5]),
    *(["south", "jan", 2.5], ["south", "feb", 4.5], ["south", "mar", 6.5]),
]


def book_of(rows=ROWS, **cells):
    book = openpyxl.Workbook()
    book.active.title = "Data"
    for row in rows:
        book.active.append(row)
    for place, content in cells.items():
        book.active[place] = content
    return book


def parts_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def packed(parts):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def content_of(book, stored=None):
    """A workbook's bytes. If given, `stored` is every formula's value, as if a spreadsheet had computed it."""
    book.save(content := io.BytesIO())
    if stored is None:
        return content.getvalue()
    parts = parts_of(content.getvalue())
    return packed({name: re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % stored, part) for name, part in parts.items()})
