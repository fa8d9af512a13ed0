"""Tables as text, in which no label can become a spreadsheet's formula."""

import codecs
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dtucker.data.coordinate_text import lines_of, number_text
from dtucker.io.readers.text import TextSpan
from dtucker.io.tables.cells import as_text

_FORMULA = r"^\s*[=+@-]"
_HARMLESS = r"^\s*([+-]?[0-9.,' ]*([eE][+-]?[0-9]+)?%?|-+)\s*$"  # numbers, and dashes for gaps


@dataclass(frozen=True)
class TextWriter:
    delimiter: str = ","
    newline: str = "\n"
    encoding: str = "utf-8"
    above: str | None = None  # what comes before the rows; None for a line of column names
    below: str = ""
    numbers: Collection[str] = ()  # columns of text that is known to be numbers

    @classmethod
    def like(cls, span: TextSpan, numbers: Collection[str]) -> "TextWriter":
        """One that keeps a file's delimiter, encoding, line ends, titles, header and footers."""
        text, ending = span.text, re.search(rb"\r\n?|\n", span.text.head)
        writer = cls(span.dialect.delimiter, ending[0].decode() if ending else "\n", text.stored_encoding)
        above, below = writer.margin(span, text.start, span.start), writer.margin(span, span.stop, text.file.size)
        return replace(writer, above=above, below=below, numbers=numbers)

    def with_headings(
        self, span: TextSpan, header: Mapping[str, str], added: Mapping[str, Iterable[str]]
    ) -> "TextWriter":
        """With headings `added` after those of some columns. A row of units below the header moves along."""
        rows = [row for _, row in span.dialect.rows(span.text.file.read(span.text.start, span.start))]
        wanted = [heading.strip() for heading in header.values() if heading.strip()]
        matches = [[cell.strip() for cell in row if cell.strip()] == wanted for row in rows]
        first = matches.index(True) if any(matches) else len(rows) - 1
        lines = list(map(self._line, rows[:first]))
        for number, row in enumerate([list(header.values()), *rows[first + 1 :]]):
            cells = []
            for column, cell in zip(header, row, strict=False):
                cells += [cell, *(name if number == 0 else "" for name in added.get(column, ()))]
            lines.append(self._line([*cells, *row[len(header) :]]))
        return replace(self, above="".join(lines))

    def encode(self, frame: pd.DataFrame) -> tuple[bytes, bytes]:
        """The line of column names, and the rows."""
        columns = [self._cells(cells, name in self.numbers) for name, cells in frame.items()]
        return self._line(list(map(str, frame.columns))).encode(), lines_of(columns, self.delimiter, self.newline)

    def write(self, pieces: Iterable[tuple[bytes, bytes]], path: Path) -> None:
        encoder = codecs.getincrementalencoder(self.encoding)()
        with path.open("wb") as file:
            for number, (header, rows) in enumerate(pieces):
                if not number:
                    file.write(encoder.encode(header.decode() if self.above is None else self.above))
                file.write(rows if self.encoding == "utf-8" else encoder.encode(rows.decode()))
            file.write(encoder.encode(self.below, final=True))

    def _cells(self, cells: pd.Series, numbers: bool = False) -> pa.Array:
        if cells.dtype.kind in "iuf":
            return number_text(cells)
        text = as_text(cells).cast(pa.string())
        if not numbers and (risky := _risky(text)).any():
            text = pc.if_else(risky, pc.binary_join_element_wise("'", pc.utf8_ltrim_whitespace(text), ""), text)
        if len(self.delimiter) > 1:
            return text
        # A spreadsheet may split at other delimiters than ours, and find a formula after one.
        special = f'["\\r\\n{re.escape(self.delimiter)}]|[,;\\t]\\s*[=+@-]' + "|^$|\\t" * (self.delimiter == " ")
        if not pc.any(needs_quotes := pc.match_substring_regex(text, special)).as_py():
            return text
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
        return pc.if_else(needs_quotes, quoted, text)

    def _line(self, cells: Sequence[str]) -> str:
        return self.delimiter.join(self._cells(pd.Series(cells, dtype=object)).to_pylist()) + self.newline

    def margin(self, span: TextSpan, start: int, stop: int) -> str:
        """The lines above or below the data: as they were, unless a cell in them could be a formula."""
        raw = span.text.file.read(start, stop)
        rows = [row for _, row in span.dialect.rows(raw)]
        if _risky(pa.array([cell for row in rows for cell in row], pa.string())).any():
            return "".join(map(self._line, rows))
        text = raw.decode(span.dialect.encoding, "replace")
        return text if not text or text[-1] in "\r\n" else text + self.newline


def _risky(text: pa.Array) -> np.ndarray:
    risky = np.asarray(pc.match_substring_regex(text, _FORMULA))
    return risky & ~np.asarray(pc.match_substring_regex(text, _HARMLESS)) if risky.any() else risky
