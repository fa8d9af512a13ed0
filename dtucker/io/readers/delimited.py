"""CSV and its kin: finding the delimiter, the header and the end of the data."""

import csv
import re
from collections.abc import Callable, Sequence
from itertools import groupby, islice
from pathlib import Path

from dtucker.errors import DTuckerError
from dtucker.io.options import ReadOptions, option
from dtucker.io.readers.text import Dialect, Text, TextSpan, text_blocks
from dtucker.io.tables.margins import MARGIN_ROWS, Body, Row, find_header, headings_of, skipped_note
from dtucker.io.tables.sheets import Sheet, column_names, simplified

MOVIELENS_COLUMNS = ("userId", "movieId", "rating", "timestamp")
_MOVIELENS_FILES = {"movies.dat": ("movieId", "title", "genres"), "tags.dat": ("userId", "movieId", "tag", "timestamp")}

# In order of preference where several divide the lines equally well.
_DELIMITERS = {"::": "'::'", "\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "white space"}
_TAIL_BYTES = 2**16


def delimited_sheet(text: Text, options: ReadOptions, modes: Sequence[str]) -> Sheet:
    expected = options.expected_columns(modes)
    lines = text.head.splitlines(keepends=True)[: (options.header or 0) + 4 * MARGIN_ROWS]
    dialect = Dialect(text.encoding, options.delimiter or _find_delimiter(lines, text.encoding, expected))
    try:
        numbered = list(islice(dialect.rows(b"".join(lines)), (options.header or 0) + MARGIN_ROWS))
    except csv.Error as error:
        raise DTuckerError(f"{text.file.name} has an unclosed quote or an overlong cell: {error}.") from None
    numbers, rows = [line for line, _ in numbered], [row for _, row in numbered]
    if not any(cell.strip() for row in rows for cell in row):
        raise DTuckerError(f"There are no rows of data in {text.file.name}.")
    body = Body.of(rows)
    header, first = find_header(rows, numbers, body, options, expected)
    start = text.start + sum(map(len, lines[: numbers[first] - 1] if first < len(rows) else lines))
    stop, footer = find_footer(text, dialect, start, body.is_footer)

    notes = list(text.notes)
    if dialect.delimiter != ",":
        notes.append(f"Cells are separated by {_DELIMITERS.get(dialect.delimiter, repr(dialect.delimiter))}.")
    notes += skipped_note([row for number, row in enumerate(rows[:first]) if number != header], "above the data")
    notes += skipped_note(footer, "below the data")
    headings = None if header is None else headings_of(rows[header], rows[first:], body.width)
    if headings is not None:
        columns = column_names(heading.lstrip("#") if at == 0 else heading for at, heading in enumerate(headings))
    elif _is_movielens(rows[first:]):
        columns = MOVIELENS_COLUMNS
        notes.append(f"The file has the layout of MovieLens: {', '.join(columns)}.")
    elif dialect.delimiter == "::" and (named := _MOVIELENS_FILES.get(Path(text.file.name).name)):
        columns = named if len(named) == body.width else column_names([""] * body.width)
    else:
        columns = column_names([""] * body.width)
        notes.append(f"There is no header, so columns are named by number; {option('header')} names its line.")
    return Sheet(
        text.file.name,
        columns,
        text_blocks(text.file, dialect, columns, start, stop),
        None if headings is None else dict(zip(columns, headings, strict=True)),
        tuple(notes),
        dialect.delimiter,
        origin=TextSpan(text, dialect, start, stop),
    )


def _find_delimiter(lines: Sequence[bytes], encoding: str, expected: Sequence[str]) -> str:
    """The delimiter that gives the longest run of rows of one length, since the right one splits the header too."""
    if declared := re.fullmatch(rb'"?sep=([\t -!#-~])"?\s*', lines[0]):
        return declared[1].decode("latin-1")
    if [simplified(name) for name in expected] == [simplified(lines[0].decode(encoding, "replace"))]:
        return "," if b"," not in b"".join(lines) else "\t"  # a single column
    data = b"".join(lines[:MARGIN_ROWS])
    runs = {}
    for delimiter in _DELIMITERS:
        try:
            widths = [len(row) for _, row in Dialect(encoding, delimiter).rows(data) if "".join(row).strip()]
        except csv.Error:
            continue
        # Labels and times hold spaces, so white space is the last resort.
        common = sum(width > 1 for width in widths) > len(widths) / 2
        run = max((len(list(same)) for width, same in groupby(widths) if width > 1), default=0)
        runs[delimiter] = (common and delimiter != " ", run)
    return max(runs, key=runs.__getitem__) if any(run for _, run in runs.values()) else ","


def find_footer(text: Text, dialect: Dialect, start: int, is_footer: Callable[[Row], bool]) -> tuple[int, list[Row]]:
    """Where the data ends, and the rows after it."""
    stop = text.file.size
    reach = max(start, stop - _TAIL_BYTES)
    lines = text.file.read(reach, stop).splitlines(keepends=True)[reach > start :]
    footer: list[Row] = []
    for line in reversed(lines):
        row = next(dialect.rows(line.rstrip(b"\x1a")), (0, []))[1]  # DOS marks the end with Ctrl-Z
        if line.count(b'"') % 2 or not is_footer(row):
            break
        footer.insert(0, row)
        stop -= len(line)
    return stop, footer


def _is_movielens(rows: Sequence[Row]) -> bool:
    """Whether rows hold a user, an item, a small rating and a Unix time."""
    pattern = re.compile(r"\w+,\w+,-?\d\d?([.,]\d+)?,\d{9,10}")
    matches = [bool(pattern.fullmatch(",".join(map(str.strip, row)).rstrip(","))) for row in rows if len(row) > 1]
    return sum(matches) > len(matches) / 2
