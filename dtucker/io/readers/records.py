"""JSON Lines, and JSON arrays of records, as sheets."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from dtucker.errors import DTuckerError
from dtucker.io.options import COLUMN_OPTIONS, ReadOptions
from dtucker.io.readers import text as text_files
from dtucker.io.readers.encoding import undecodable
from dtucker.io.readers.text import Text, line_place
from dtucker.io.tables.sheets import Sheet, column_names, listing

LINES_ENDINGS = (".jsonl", ".ndjson")

_START = re.compile(rb'\s*(\[\s*)?\{\s*"')
_SPACE = re.compile(r"[\s\x1e\ufeff]*")  # also the marks of JSON text sequences, and of files that were joined
_BOUNDARY = re.compile(rb"\}\s*[\r\n](?=\{)")  # valid JSON has this only between two records
_NESTED = "Load it with pandas.read_json, or flatten it with pandas.json_normalize, and pass the DataFrame."


class Record(NamedTuple):
    start: int  # in the block's text
    stop: int
    members: dict[str, Any]


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"the key {max(members, key=keys.count)!r} comes twice")
    return members


DECODER = json.JSONDecoder(object_pairs_hook=_distinct)


@dataclass(frozen=True)
class RecordBlock:
    source: Text
    start: int
    stop: int
    array: bool  # whether the records stand in brackets, with commas between them
    keys: Mapping[str, str]  # by column
    types: Mapping[str, Any]  # of the columns, which are the same in every block

    def text(self) -> str:
        raw = self.source.file.read_block(self.start, self.stop)
        try:
            return raw.decode(self.source.encoding)
        except UnicodeDecodeError as error:
            before = raw[: error.start].decode(self.source.encoding, "replace")
            raise undecodable(self._place(before, len(before)), error, self.source.encoding) from None

    def records(self, text: str) -> Iterator[Record]:
        at = skip_space(text, text.index("[") + 1 if self.array else 0)
        while at < len(text) or self.array:
            try:
                members, stop = DECODER.raw_decode(text, at)
                if not isinstance(members, dict):
                    raise ValueError('it is not a record such as {"shop": "north", "amount": 3}')
            except (ValueError, RecursionError) as error:
                # A line that is cut short shows only on the next, so a line is named by where its record starts.
                problem = error.msg.removesuffix(" at") if isinstance(error, json.JSONDecodeError) else error
                raise DTuckerError(
                    f"{self._place(text, at)} starts a record that cannot be read: {problem}. Correct or remove it."
                ) from None
            yield Record(at, stop, members)
            at = skip_space(text, stop)
            if self.array and text.startswith(",", at):
                at = skip_space(text, at + 1)
            elif self.array:
                if text[at:].strip() != "]":
                    raise DTuckerError(f"{self._place(text, at)} should go on with a comma, or end the file with ].")
                return

    def load(self, columns: Sequence[str]) -> pd.DataFrame:
        records = [record.members for record in self.records(self.text())]
        cells = {}
        for column in columns:
            key, kind = self.keys[column], self.types[column]
            contents = [record.get(key) for record in records]
            cells[column] = pd.Series(list(map(_plain, contents)) if kind is object else contents, dtype=kind)
        return pd.DataFrame(cells, index=pd.RangeIndex(len(records)))

    def place(self, row: int) -> str:
        text = self.text()
        record = next(islice(self.records(text), row, None))
        line = self._place(text, record.start)
        return f"{line} (record {row + 1})" if self.array else line

    def _place(self, text: str, at: int) -> str:
        return line_place(self.source.file, self.start, 1 + max(text.count("\n", 0, at), text.count("\r", 0, at)))

    def kinds(self) -> dict[str, set[type]]:
        """The types of each key's values, in the order in which the keys come."""
        found, text = defaultdict(set), self.text()
        escaped = re.search(r"\\u[dD][89a-fA-F]", text)
        for start, _, members in self.records(text):
            for key, content in members.items():
                found[key].add(object if type(content) is int and abs(content) >= 2**53 else type(content))
            if escaped and re.search("[\ud800-\udfff]", json.dumps(members, ensure_ascii=False)):
                raise DTuckerError(f"{self._place(text, start)} has half of a character, like \\ud83d. Correct it.")
        return found


class JsonFile(NamedTuple):
    """The origin of a sheet of records, so that a filled copy can look the same."""

    text: Text
    blocks: tuple[RecordBlock, ...]
    array: bool


def skip_space(text: str, at: int) -> int:
    return space.end() if (space := _SPACE.match(text, at)) else at


def _plain(content: Any) -> Any:
    """Lists, nested records, and whole numbers that a float would round, become text."""
    as_text = isinstance(content, list | dict) or (isinstance(content, int) and abs(content) >= 2**53)
    return json.dumps(content, ensure_ascii=False) if as_text else content


def _column_type(kinds: set[type]) -> Any:
    types: list[tuple[set[type], Any]] = [
        ({int}, "Int64"),
        ({int, float}, "float64"),
        ({bool}, "boolean"),
        ({str}, pd.ArrowDtype(pa.string())),
    ]
    return next((dtype for allowed, dtype in types if kinds - {type(None)} <= allowed), object)


def looks_like_records(head: bytes) -> bool:
    return bool(_START.match(head.removeprefix(b"\x1e")))


def records_sheet(text: Text, options: ReadOptions) -> Sheet:
    options.allow(*COLUMN_OPTIONS, "encoding", source="JSON")
    file, array = text.file, text.head.lstrip().startswith(b"[")
    source, size = replace(text, head=b""), text_files.BLOCK_BYTES  # blocks travel to workers
    targets = () if array or file.packed else range(text.start + size, file.size, size)
    cuts = {at + found.end() for at in targets if (found := _BOUNDARY.search(file.read(at, at + 2**18)))}
    blocks = [RecordBlock(source, *ends, array, {}, {}) for ends in pairwise(sorted({text.start, file.size, *cuts}))]
    kinds: dict[str, set[type]] = defaultdict(set)
    for block in blocks:
        for key, found_kinds in block.kinds().items():
            kinds[key] |= found_kinds
    nested = [key for key, found_kinds in kinds.items() if found_kinds & {list, dict}]
    if not kinds:
        raise DTuckerError(f"There are no rows of data in {file.name}.")
    if nested and (len(kinds) - len(nested) < 2 or len(list(islice(blocks[0].records(blocks[0].text()), 2))) < 2):
        raise DTuckerError(f"{file.name} is JSON whose data is nested, in {listing(nested, 5)}. {_NESTED}")
    keys = dict(zip(column_names(kinds), kinds, strict=True))
    types = {column: _column_type(kinds[key]) for column, key in keys.items()}
    typed = tuple(replace(block, keys=keys, types=types) for block in blocks)
    notes = [*text.notes, f"The file is {'a JSON array of records' if array else 'JSON Lines'}."]
    notes += [f"The lists or records in {listing(nested, 5)} are read as text."] * bool(nested)
    return Sheet(file.name, tuple(keys), typed, keys, tuple(notes), origin=JsonFile(source, typed, array))
