"""Tables as JSON Lines, and filled copies of JSON files in which only the gaps differ."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, time
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dtucker.io.readers.records import DECODER, JsonFile, skip_space

Row = dict[str, Any]


def json_rows(frame: pd.DataFrame) -> list[Row]:
    """Rows of what JSON can hold."""
    columns = [[_content(cell) for cell in cells.to_numpy(_wide(cells))] for _, cells in frame.items()]
    return [dict(zip(map(str, frame.columns), row, strict=True)) for row in zip(*columns, strict=True)]


def _wide(cells: pd.Series) -> Any:
    return np.float32 if cells.dtype == np.float32 else object


def _content(cell: Any) -> Any:
    if cell is None or pd.isna(cell) is True:
        return None
    if isinstance(cell, np.float32):
        cell = float(str(cell))  # without the digits that it does not have
    elif isinstance(cell, np.number | np.bool_):
        cell = cell.item()
    if isinstance(cell, date | time):
        return cell.isoformat()
    return cell if isinstance(cell, int | str) or (isinstance(cell, float) and np.isfinite(cell)) else str(cell)


@dataclass(frozen=True)
class _Style:
    """How a file spaces its records, as its first one does."""

    opening: str
    colon: str
    comma: str
    closing: str
    ascii: bool

    @classmethod
    def of(cls, record: str, ascii: bool) -> "_Style":
        members = list(_members(record))
        if not members:
            return cls("{", ": ", ", ", "}", ascii)
        _, start, key_stop, value_start, stop = members[0]
        comma = record[stop : members[1][1]] if len(members) > 1 else ", "
        return cls(record[:start], record[key_stop:value_start], comma, record[members[-1][4] :], ascii)

    def value(self, content: Any) -> str:
        return json.dumps(content, ensure_ascii=self.ascii)

    def member(self, key: str, content: Any) -> str:
        return self.value(key) + self.colon + self.value(content)

    def record(self, members: Iterable[str]) -> str:
        return self.opening + self.comma.join(members) + self.closing


def _members(record: str) -> Iterator[tuple[str, int, int, int, int]]:
    """Each key of a valid record, where it starts and stops, and where its value does."""
    start = skip_space(record, 1)
    while record.startswith('"', start):
        key, key_stop = DECODER.raw_decode(record, start)
        value_start = skip_space(record, skip_space(record, key_stop) + 1)
        stop = DECODER.raw_decode(record, value_start)[1]
        yield key, start, key_stop, value_start, stop
        start = skip_space(record, skip_space(record, stop) + 1)


@dataclass(frozen=True)
class RecordsWriter:
    """Copies a JSON file. Numbers keep their spelling, and records their keys and spacing."""

    original: JsonFile
    keys: Mapping[str, str]  # by column
    filled: Sequence[str]
    added: Mapping[str, Sequence[str]]  # the new columns that go with some of the filled

    def encode(self, frame: pd.DataFrame) -> list[Row]:
        return json_rows(frame)

    def write(self, pieces: Iterable[list[Row]], path: Path) -> None:
        encoder = codecs.getincrementalencoder(self.original.text.stored_encoding)()
        with path.open("wb") as file:
            file.writelines(map(encoder.encode, self._texts(chain.from_iterable(pieces))))

    def _texts(self, rows: Iterator[Row]) -> Iterator[str]:
        style, rest, between = None, "", ""
        for block in self.original.blocks:
            text, done = block.text(), 0
            for start, stop, members in block.records(text):
                before, record = rest + text[done:start], text[start:stop]
                between = before if style else ""
                style = style or _Style.of(record, text.isascii() or not block.source.encoding.startswith("utf"))
                yield before + self._record(record, members, next(rows), style)
                rest, done = "", stop
            rest += text[done:]
        assert style
        if not self.original.array:
            between = newline[0] if (newline := re.search(r"\r\n?|\n", between + rest)) else "\n"
        keys = {**{name: name for names in self.added.values() for name in names}, **self.keys}
        for row in rows:
            yield (between or ", ") + style.record(style.member(keys[name], row[name]) for name in row if name in keys)
        yield rest

    def _record(self, record: str, members: Mapping[str, Any], row: Row, style: _Style) -> str:
        changes = {self.keys[column]: row[column] for column in self.filled}
        changes = {key: new for key, new in changes.items() if _is_new(new, members.get(key))}
        if not changes and not self.added:
            return record
        texts = {
            key: record[start:value_start] + (style.value(changes[key]) if key in changes else record[value_start:stop])
            for key, start, _, value_start, stop in _members(record)
        }
        texts |= {key: style.member(key, new) for key, new in changes.items() if key not in texts}
        beside = {
            self.keys[column]: [style.member(name, row[name]) for name in self.added[column]] for column in self.added
        }
        ordered = [each for key, text in texts.items() for each in (text, *beside.pop(key, ()))]
        return style.record([*ordered, *chain.from_iterable(beside.values())])


def _is_new(new: Any, old: Any) -> bool:
    return isinstance(new, int | float) and new != old
