"""Text formats for tensors and matrices: FROSTT, Tensor Toolbox and Matrix Market."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dtucker.data.coordinate_text import FROSTT, MARKET, TOOLBOX
from dtucker.data.entries.checks import MAX_SIZE, check_order
from dtucker.data.modes import default_modes
from dtucker.errors import DTuckerError
from dtucker.io.options import ReadOptions
from dtucker.io.readers.arrays import array_cube
from dtucker.io.readers.delimited import find_footer
from dtucker.io.readers.text import Dialect, Text, TextSpan, text_blocks
from dtucker.io.sources import Cube
from dtucker.io.tables.margins import MARGIN_ROWS, Body, Row, skipped_note
from dtucker.io.tables.numbers import Numbers, is_missing, is_number
from dtucker.io.tables.parsing import read_block
from dtucker.io.tables.sheets import Block, Indexing, MappedBlock, Sheet
from dtucker.tensor.ranks import MAX_ORDER

_MARKET = re.compile(rb"\s*%+\s*MatrixMarket\W+([^\r\n]*)", re.IGNORECASE)
_TOOLBOX = re.compile(rb"(?:\s*[#%][^\r\n]*)*\s*(sptensor|tensor|matrix|ktensor)[ \t]*[\r\n]", re.IGNORECASE)
_SHAPE = re.compile(rb"\s*#\s*shape((?:[ \t]+\d+)+)\s")
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def declared_format(head: bytes) -> str | None:
    """The format that a file's first line declares, as "sparse" or "dense"."""
    if market := _MARKET.match(head):
        return "dense" if b"array" in market[1].lower() else "sparse"
    if toolbox := _TOOLBOX.match(head):
        return "sparse" if toolbox[1].lower() == b"sptensor" else "dense"
    return None


def looks_like_frostt(text: Text) -> bool:
    """Whether the first lines hold indices and then a number, between spaces."""
    lines = [line for line in text.head[: 2**16].splitlines()[:MARGIN_ROWS] if line.strip()[:1] not in b"#%"]
    entry = re.compile(rb" *(?:(?:0|[1-9]\d*) +){2,%d}(?![1-9]\d{8,9}\s*$)[^\s,;]+\s*" % MAX_ORDER)
    return bool(lines) and all(entry.fullmatch(line) for line in lines)


def open_coordinates(text: Text, options: ReadOptions, order: int | None = None) -> Sheet | Cube:
    """Open any of the three. If the `order` is known, a FROSTT file need not have values."""
    dialect = Dialect(text.encoding, " ", comment="#%")
    lines = text.head.splitlines(keepends=True)
    numbered = []
    for number, line in enumerate(lines):
        if row := dialect.prepared(line, "replace").decode().split():
            numbered.append((number, row))
        if len(numbered) == MARGIN_ROWS:
            break
    rows = [row for _, row in numbered]
    dense, notes = declared_format(text.head) == "dense", list(text.notes)
    if market := _MARKET.match(text.head):
        indexing, first, valued = _market_header(text, re.findall("[a-z-]+", market[1].decode("latin-1").lower()), rows)
    elif _TOOLBOX.match(text.head):
        indexing, first, valued = _toolbox_header(text, rows, dense)
    elif text.file.ending == ".mtx":
        raise DTuckerError(f"{text.file.name} lacks its first line, %%MatrixMarket matrix coordinate real general.")
    else:
        indexing, first, valued = _frostt_header(text, rows, order)
        notes += skipped_note(rows[:first] if indexing.shape is None else [], "above the data")
    check_order(indexing.order, f"{text.file.name} has {indexing.order}")
    if first == len(rows):
        raise DTuckerError(f"There are no entries in {text.file.name}.")

    columns = (*default_modes(indexing.order), "value")[: indexing.order + valued]
    columns = tuple(f"value{number}" for number in range(len(rows[first]))) if dense else columns
    start = text.start + sum(map(len, lines[: numbered[first][0]]))
    stop, footer = find_footer(text, dialect, start, lambda row: not row or not (dense or _could_be_entry(row)))
    notes += [f"The file is {indexing.format}.", *skipped_note(footer, "below the data")]
    notes += ["The matrix is symmetric: each entry stands for its mirror image too."] * (indexing.mirror == 1)
    notes += ["The matrix is skew-symmetric: each entry stands for two."] * (indexing.mirror == -1)
    blocks: Sequence[Block] = text_blocks(text.file, dialect, columns, start, stop)
    if dense:
        return array_cube(_dense_array(text, blocks, columns, indexing), options, text.file.name, notes)
    if market and not valued:
        blocks = [MappedBlock(block, {column: column for column in columns}, {"value": 1}) for block in blocks]
        columns = (*columns, "value")
        notes.append("The matrix is a pattern, so each entry has the value 1.")
    span = TextSpan(text, dialect, start, stop)
    return Sheet(text.file.name, columns, tuple(blocks), None, tuple(notes), " ", indexing, span)


def _could_be_entry(row: Row) -> bool:
    """A mistyped last line must be reported, not skipped as a footer."""
    return is_number(row[0]) or (len(row) > 2 and all(map(is_number, row[1:])))


def _sizes(text: Text, rows: Sequence[Row], at: int, length: int, what: str) -> tuple[int, ...]:
    row = rows[at] if at < len(rows) else []
    if len(row) != length or not all(re.fullmatch("[0-9]{1,19}", cell) and int(cell) <= MAX_SIZE for cell in row):
        raise DTuckerError(f"The header of {text.file.name} has {' '.join(row)[:60]!r} where {what} should be.")
    return tuple(map(int, row))


def _market_header(text: Text, banner: Sequence[str], rows: Sequence[Row]) -> tuple[Indexing, int, bool]:
    _, layout, field, symmetry = [*banner, "", "", "", ""][:4]
    if layout not in ("coordinate", "array") or field == "complex" or symmetry not in _MIRRORS:
        raise DTuckerError(f"{text.file.name} declares {' '.join(banner)!r}, but only real matrices can be read.")
    sizes = _sizes(text, rows, 0, 2 if layout == "array" else 3, "the matrix's size")
    if _MIRRORS[symmetry] and sizes[0] != sizes[1]:
        raise DTuckerError(f"{text.file.name} declares a {symmetry} matrix that is not square.")
    count = sizes[2] if len(sizes) == 3 else None
    return Indexing(MARKET, 2, 1, sizes[:2], count, _MIRRORS[symmetry]), 1, field != "pattern"


def _toolbox_header(text: Text, rows: Sequence[Row], dense: bool) -> tuple[Indexing, int, bool]:
    if rows[0][0].lower() == "ktensor":
        raise DTuckerError(f"{text.file.name} holds a CP model, not data. Load it with pyttb.import_data.")
    (order,) = _sizes(text, rows, 1, 1, "the number of modes")
    shape = _sizes(text, rows, 2, order, f"the sizes of {order} modes")
    if dense:
        return Indexing(TOOLBOX, order, 1, shape), 3, True
    return Indexing(TOOLBOX, order, 1, shape, *_sizes(text, rows, 3, 1, "the number of entries")), 4, True


def _frostt_header(text: Text, rows: Sequence[Row], order: int | None) -> tuple[Indexing, int, bool]:
    entries = [at for at, row in enumerate(rows) if all(is_number(cell) or is_missing(cell) for cell in row[:2])]
    if not entries:
        raise DTuckerError(f"{text.file.name} has no lines of indices and a value, as {FROSTT} does.")
    first, width = entries[0], Body.of([rows[at] for at in entries]).width
    valued = width != order
    indexing = Indexing(FROSTT, width - valued, 1)
    # Some programs start with the order (and the count), and then the shape.
    if len(rows[first]) <= 2 < width and rows[first][0] == str(indexing.order) and valued:
        count = _sizes(text, rows, first, len(rows[first]), "the number of modes")[1:]
        shape = _sizes(text, rows, first + 1, indexing.order, "the sizes of the modes")
        return replace(indexing, shape=shape, count=count[0] if count else None), first + 2, valued
    if (comment := _SHAPE.match(text.head)) and len(sizes := comment[1].split()) == indexing.order:
        shape = _sizes(text, [[size.decode() for size in sizes]], 0, indexing.order, "the sizes of the modes")
        indexing = replace(indexing, shape=shape)
    return indexing, first, valued


def _dense_array(text: Text, blocks: Sequence[Block], columns: Sequence[str], indexing: Indexing) -> np.ndarray:
    readers = dict.fromkeys(columns, Numbers("."))
    pieces = [np.column_stack(list(read_block(block, readers).values())).ravel() for block in blocks]
    values, shape = np.concatenate(pieces), indexing.shape or ()
    count = shape[0] * (shape[0] + indexing.mirror) // 2 if indexing.mirror else math.prod(shape)
    if len(values) != count:
        raise DTuckerError(f"{text.file.name} declares {count:,} values but holds {len(values):,}.")
    if indexing.mirror:
        array = np.zeros(shape)
        columns_at, rows_at = np.triu_indices(shape[0], indexing.mirror < 0)
        array[columns_at, rows_at], array[rows_at, columns_at] = indexing.mirror * values, values
        return array
    # Only the Tensor Toolbox's matrices are written row by row.
    by_rows = (toolbox := _TOOLBOX.match(text.head)) and toolbox[1].lower() == b"matrix"
    return values.reshape(shape, order="C" if by_rows else "F")
