"""Text files as blocks of lines that workers parse on their own."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from dtucker.errors import DTuckerError
from dtucker.io.options import ReadOptions, option
from dtucker.io.readers.encoding import narrow_encoding, undecodable, wide_encoding
from dtucker.io.readers.files import File

BLOCK_BYTES = 16 * 2**20
MAX_LINE_BYTES = 4 * 2**20

_SEPARATOR = "\x1f"  # stands in for a delimiter of several characters
_CONTROL = re.compile(rb"[\x00\x02-\x08\x0e-\x19]")  # without those that serve as delimiters


@dataclass(frozen=True)
class Text:
    """A text file in an ASCII-compatible encoding."""

    file: File
    head: bytes  # the first whole lines, after any byte-order mark
    start: int  # where they begin
    encoding: str
    notes: tuple[str, ...]
    stored_encoding: str  # of the file itself, with its byte-order mark


@dataclass(frozen=True)
class Dialect:
    encoding: str
    delimiter: str  # a space stands for any run of white space
    comment: str = ""  # characters that start a comment

    @property
    def separator(self) -> str:
        return self.delimiter if len(self.delimiter) == 1 else _SEPARATOR

    @property
    def quoted(self) -> bool:
        return len(self.delimiter) == 1

    def prepared(self, data: bytes, errors: str = "strict") -> bytes:
        """The same lines in UTF-8, with one separator between cells and no comments."""
        if not data.isascii():
            data = data.decode(self.encoding, errors).encode()
        if any(mark in data for mark in self.comment.encode()):
            data = re.sub(f"[{self.comment}][^\r\n]*".encode(), b"", data)
        if self.delimiter == " ":
            data = data.replace(b"\t", b" ").replace("\u00a0".encode(), b" ")
            while b"  " in data:
                data = data.replace(b"  ", b" ")
            for end in (b"\n", b"\r"):
                data = data.replace(b" " + end, end).replace(end + b" ", end)
            return data.strip(b" ")
        return data if self.quoted else data.replace(self.delimiter.encode(), _SEPARATOR.encode())

    def rows(self, data: bytes, errors: str = "replace") -> Iterator[tuple[int, list[str]]]:
        """Every row, with the number of its first line, from 1."""
        reader = csv.reader(
            io.StringIO(self.prepared(data, errors).decode(), newline=""),
            delimiter=self.separator,
            quoting=csv.QUOTE_MINIMAL if self.quoted else csv.QUOTE_NONE,
            skipinitialspace=self.delimiter != " ",
        )
        line = 1
        for row in reader:
            yield line, row
            line = reader.line_num + 1


class TextSpan(NamedTuple):
    """Where the data lies in a text file, and how it is written, so that a filled copy can look the same."""

    text: Text
    dialect: Dialect
    start: int
    stop: int


def open_text(file: File, options: ReadOptions) -> Text:
    wide = wide_encoding(file.read(0, 1024), options.encoding)
    file = replace(file, recode=wide).measured()
    head = file.read(0, min(file.size, max(BLOCK_BYTES, MAX_LINE_BYTES + 1)))
    start = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
    if not head[start:].strip():
        raise DTuckerError(f"{file.name} is empty.")
    if len(_CONTROL.findall(head, 0, 4096)) > 0.02 * len(head[:4096]) + 1:
        raise DTuckerError(f"{file.name} is not text, nor any other format that dtucker reads.")
    encoding = "utf-8" if wide or start else options.encoding or narrow_encoding(head)
    notes = [f"The text is {wide.upper()}."] if wide else []
    if encoding != "utf-8" and not options.encoding:
        notes.append(f"The text is not UTF-8 and is taken as {encoding}; {option('encoding')} names another.")
    lines = head[start : start + MAX_LINE_BYTES + 1]
    one_line = re.match(rb'\s*\[\s*\{\s*"', lines)  # a JSON array may be one long line
    if not one_line and (start + len(lines) < file.size or len(lines) > MAX_LINE_BYTES):
        lines = lines[: max(lines.rfind(b"\n"), lines.rfind(b"\r", 0, -1)) + 1]
    if not lines:
        raise _long_line(file)
    return Text(file, lines, start, encoding, tuple(notes), wide or ("utf-8-sig" if start else encoding))


def _long_line(file: File) -> DTuckerError:
    return DTuckerError(f"{file.name} has a line longer than the limit of {MAX_LINE_BYTES // 2**20} MB.")


@dataclass(frozen=True)
class TextBlock:
    file: File
    dialect: Dialect
    columns: tuple[str, ...]
    start: int
    stop: int

    def load(self, columns: Sequence[str]) -> pd.DataFrame:
        raw = self.file.read_block(self.start, self.stop)
        for at in range(0, len(raw) - MAX_LINE_BYTES, MAX_LINE_BYTES // 4):
            if all(raw.find(end, at, at + MAX_LINE_BYTES) < 0 for end in (b"\n", b"\r")):
                raise _long_line(self.file)
        try:
            table = self._parse_regular(self.dialect.prepared(raw), columns)
        except UnicodeDecodeError as error:
            line = len((raw[: error.start] + b" ").splitlines())
            raise undecodable(self._line(line), error, self.dialect.encoding) from None
        if table is None:
            rows = [row for _, row in self._rows(raw)]
            numbers = {column: self.columns.index(column) for column in columns}
            table = pa.table({name: pa.array([row[at] for row in rows], pa.string()) for name, at in numbers.items()})
        return table.to_pandas(types_mapper=pd.ArrowDtype)

    def _parse_regular(self, data: bytes, columns: Sequence[str]) -> pa.Table | None:
        """Arrow's parser is some twenty times faster than Python's, but needs rows of one length."""
        quotes = self.dialect.quoted and b'"' in data
        if quotes and (data.count(b'"') % 2 or f'{self.dialect.separator} "'.encode() in data):
            return None
        try:
            return pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=self.columns, use_threads=False, block_size=len(data) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.dialect.separator, quote_char='"' if quotes else False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(columns, pa.string()), include_columns=columns, check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None

    def _rows(self, raw: bytes) -> Iterator[tuple[int, list[str]]]:
        width, line = len(self.columns), 0
        lines = raw.splitlines() if b'"' in raw else []
        try:
            for line, row in self.dialect.rows(raw):
                if not row or (len(row) < width and row[0].startswith("#")):
                    continue
                if self.dialect.comment and len(row) != width:
                    raise DTuckerError(f"{self._line(line)} has {len(row)} numbers, where the others have {width}.")
                if any(cell.strip() for cell in row[width:]):
                    raise DTuckerError(
                        f"{self._line(line)} has {len(row)} cells, where the table has {width} columns. "
                        "Correct it; a cell that contains the delimiter needs quotes."
                    )
                if lines and row[-1].count("\n") and b"".join(lines[line - 1 :]).count(b'"') == 1:
                    raise csv.Error("the quote is never closed")
                yield line, row + [""] * (width - len(row))
        except csv.Error as error:
            raise DTuckerError(f"{self._line(line)}, or the next row, opens a quote too many: {error}.") from None

    def place(self, row: int) -> str:
        line, _ = next(islice(self._rows(self.file.read(self.start, self.stop)), row, None))
        return self._line(line)

    def _line(self, line: int) -> str:
        return line_place(self.file, self.start, line)


def line_place(file: File, offset: int, line: int) -> str:
    """The place of a line of the block at `offset`. Counting the lines before it is slow, so only errors do it."""
    feeds = returns = 0
    for start in range(0, offset, BLOCK_BYTES):
        data = file.read(start, min(start + BLOCK_BYTES, offset))
        feeds, returns = feeds + data.count(b"\n"), returns + data.count(b"\r")
    return f"Line {max(feeds, returns) + line} of {file.name}"


def text_blocks(file: File, dialect: Dialect, columns: tuple[str, ...], start: int, stop: int) -> tuple[TextBlock, ...]:
    """Cut a stretch of a file between rows, reading only a little around each cut."""
    targets = () if file.packed else range(start + BLOCK_BYTES, stop, BLOCK_BYTES)
    cuts = sorted({start, stop, *(_next_row(file, dialect, len(columns), at, stop) for at in targets)})
    return tuple(TextBlock(file, dialect, columns, *ends) for ends in pairwise(cuts))


def _next_row(file: File, dialect: Dialect, width: int, target: int, stop: int) -> int:
    """The start of a row soon after `target`.

    A line break may lie inside a quoted cell, so a line counts only if it makes a whole row by itself.
    """
    for reach in (2**16, 2 * MAX_LINE_BYTES):
        lines = file.read(target, min(target + reach, stop)).splitlines(keepends=True)
        position = target + len(lines[0])
        for line in lines[1:-1]:
            if line.count(b'"') % 2 == 0 and len(next(dialect.rows(line), (0, []))[1]) == width:
                return position
            position += len(line)
        if target + reach >= stop:
            return stop
    if len(lines) < 3:
        raise _long_line(file)
    return stop  # no cut here; the block before runs on to the next one
