"""Finding the table among the titles, headers, units and footers around it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from dtucker.errors import DTuckerError
from dtucker.io.options import ReadOptions, option
from dtucker.io.tables.dates import is_date
from dtucker.io.tables.numbers import is_missing, is_number
from dtucker.io.tables.sheets import simplified

# The header is looked for in this many rows at the top.
MARGIN_ROWS = 200

Row = Sequence[str]

TOTAL = re.compile(r"(grand |sub)?(totale?s?|sum|summe|gesamt|average|mean)\b:?", re.IGNORECASE)
_REMARK = re.compile(r"[#*©`]|(sources?|notes?|notas?|fuente|quelle)\b|.*:( |$)", re.IGNORECASE)
_BRACKETED = re.compile(r"[(\[].*[)\]]")


def _filled(row: Row) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _is_number_or_date(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def is_series(headings: Row) -> bool:
    """Whether headings are successive years or dates, as over the columns of a wide table."""
    headings = [heading.strip() for heading in headings]
    if len(headings) < 2 or len(set(headings)) < len(headings):
        return False
    if all(re.fullmatch(r"(1[5-9]|2[01])\d\d", heading) for heading in headings):
        steps = {int(later) - int(earlier) for earlier, later in pairwise(headings)}
        return all(0 < step <= 10 for step in steps) or all(-10 <= step < 0 for step in steps)
    return all(map(is_date, headings))


@dataclass(frozen=True)
class Body:
    """What a row of data looks like."""

    width: int
    typed: frozenset[int]  # the columns of numbers or dates
    dense: frozenset[int]  # the columns that are hardly ever blank

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Body":
        rows = [row for row in rows if len(_filled(row)) > 1] or [row for row in rows if _filled(row)]
        rows = [row for row in rows if any(map(_is_number_or_date, row))] or rows
        lengths = Counter(len(row) for row in reversed(rows))
        width = lengths.most_common(1)[0][0]
        rows = [row for row in rows if len(row) == width][-max(5, 20_000 // width) :]
        typed, dense = set(), set()
        for number, column in enumerate(zip(*rows, strict=True)):
            present = [cell for cell in column if not is_missing(cell)]
            if present and sum(map(_is_number_or_date, present)) >= len(present) / 2:
                typed.add(number)
            if len(_filled(column)) > 0.6 * len(column):
                dense.add(number)
        return cls(width, frozenset(typed), frozenset(dense))

    def has_data(self, row: Row) -> bool:
        return any(_is_number_or_date(cell) for number, cell in enumerate(row) if number in self.typed)

    def words(self, row: Row) -> int:
        """How many cells of a row have text where the data has numbers or dates."""
        cells = (cell for number, cell in enumerate(row) if number in self.typed)
        return sum(not _is_number_or_date(cell) and not is_missing(cell) for cell in cells)

    def has_holes(self, row: Row) -> bool:
        """Whether a row is blank at the start, or where the data has a label or a date."""
        labels = (self.dense - self.typed) | set(sorted(self.dense)[:1]) | set(sorted(self.dense)[1:-1][:1])
        return any(number >= len(row) or not row[number].strip() for number in labels)

    def is_footer(self, row: Row) -> bool:
        cells = _filled(row)
        if not cells:
            return True
        if TOTAL.fullmatch(cells[0]):
            return self.has_holes(row)
        if len(cells) == 1 and self.width > 1:
            return bool(_REMARK.match(cells[0])) or (len(row) == 1 or len(cells[0].split()) > 3)
        return bool(_REMARK.match(cells[0])) and (len(row) != self.width or self.has_holes(row))


def find_header(
    rows: Sequence[Row], lines: Sequence[int], body: Body, options: ReadOptions, expected: Sequence[str]
) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of data. `lines` numbers the rows from 1."""
    if options.header == 0:
        return None, next((number for number, row in enumerate(rows) if not body.is_footer(row)), len(rows))
    if options.header is None:
        header, start = _guess_header(rows, body, options, expected)
    elif options.header in lines and _filled(rows[lines.index(options.header)]):
        header = lines.index(options.header)
    else:
        raise DTuckerError(f"{option('header', options.header)} is not a line with column names.")
    if header is None:
        return None, start
    below = rows[header + 1] if header + 1 < len(rows) else []
    units = any(_BRACKETED.fullmatch(cell) for cell in _filled(below)) or body.has_holes(below) or body.words(below) > 1
    return header, header + 1 + bool(_filled(below) and units and not body.has_data(below))


def _guess_header(
    rows: Sequence[Row], body: Body, options: ReadOptions, expected: Sequence[str]
) -> tuple[int | None, int]:
    names = {simplified(name) for name in expected}
    for number, row in enumerate(rows):
        if names and names <= {simplified(cell) for cell in row} and len(_filled(row)) >= min(2, body.width):
            return number, number + 1
    # The header is the row with the most distinct cells, among those above the first that could be data.
    least = max(len(body.dense) / 2, min(1, body.width - 1))
    best, fullest, first = None, least, 0
    for first, row in enumerate(rows):
        cells = _filled(row)
        if not cells or (cells[0].startswith("#") and len(row) != body.width):
            continue
        heading = body.words(row) > 0 or not body.typed or (best is None and _heads_wide_table(row, options))
        if not heading and body.has_data(row) and len(row) >= body.width - 1 and not _REMARK.match(cells[0]):
            if not _ends_preamble(rows[first : first + 3], body):
                break
            best, fullest = None, least
            continue
        if heading and len(set(cells)) > fullest and len(row) >= body.width - 1:
            best, fullest = first, len(set(cells))
    return best, first


def _ends_preamble(rows: Sequence[Row], body: Body) -> bool:
    """Whether the first row ends a small table of another width, with a blank row and the real header below it."""
    if len(rows) < 3 or len(rows[0]) == body.width or _filled(rows[1]):
        return False
    return len(rows[2]) == body.width and body.words(rows[2]) > 0 and not body.has_data(rows[2])


def _heads_wide_table(row: Row, options: ReadOptions) -> bool:
    cells = _filled(row)
    typed = [cell for cell in cells if _is_number_or_date(cell)]
    corner = not row[0].strip() and len(set(cells)) == len(row) - 1 > 1
    return options.layout == "wide" or corner or is_series(typed)


def skipped_note(rows: Sequence[Row], where: str) -> list[str]:
    """Say which rows around the table were left out."""
    texts = [" ".join(_filled(row)) for row in rows if _filled(row)]
    if not texts:
        return []
    text = texts[0] if len(texts[0]) <= 60 else texts[0][:59] + "…"
    more = f" and {len(texts) - 1} more" if len(texts) > 1 else ""
    return [f"Skipped {where}: {text!r}{more}."]


def headings_of(row: Row, rows: Sequence[Row], width: int) -> list[str]:
    """A header's cells, one per column of the data in `rows`."""
    if len(row) == width - 1 and all(len(other) == width and other[-1].strip() for other in rows if other):
        return ["", *row]  # R gives its row names no heading
    return [*row, *[""] * (width - len(row))]
