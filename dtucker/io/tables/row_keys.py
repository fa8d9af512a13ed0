"""The key of a table: the smallest set of columns that nearly identifies a row."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from dtucker.io.tables.names import Hint
from dtucker.io.tables.profiles import Profile, combinations

# The share of rows that may repeat a key, as at the end of daylight saving.
_REPEATS = 0.05
# A key is a grid if the rows fill this share of its combinations. A sparser one may identify them by chance.
_GRID, _FULL_GRID = 0.3, 0.8
# A label that is crossed with another recurs, so it has at most this many values per row.
_CROSSED = 0.6
# Chance would have to repeat this many keys before their absence means something.
_TELLING = 5
_MOST_CANDIDATES, _MOST_TRIALS = 14, 300

Columns = list[Profile]


def repeats(key: Sequence[Profile]) -> int:
    return key[0].rows - combinations(key)


def identifies(key: Sequence[Profile]) -> bool:
    return bool(key) and repeats(key) <= _REPEATS * key[0].rows


def density(key: Sequence[Profile]) -> float:
    return combinations(key) / math.prod(each.distinct for each in key)


def beyond_chance(key: Sequence[Profile]) -> bool:
    """Whether labels drawn at random would repeat far more often."""
    cells, rows = math.prod(each.distinct for each in key), key[0].rows
    expected = rows + cells * math.expm1(-rows / cells)
    return expected >= max(_TELLING, 4 * repeats(key))


def is_label(column: Profile) -> bool:
    """Whether the column would be taken for labels whatever the other columns hold."""
    if not column.numeric:
        return True
    if column.named_as_label:
        return column.blank <= _REPEATS and column.gaps < 1  # NA may be a label
    return bool(column.hints & {Hint.COORDINATE, Hint.STEP}) and not column.gaps


def is_measure(column: Profile) -> bool:
    return column.numeric and (column.fractional or column.gaps > 0) and column.gaps < 1 and not is_label(column)


def preference(column: Profile) -> tuple:
    """Of columns that say the same, the one that sorts first is the mode."""
    doubtful = bool(column.hints & {Hint.COORDINATE, Hint.REMARK}) or not is_label(column)
    return doubtful, column.blank > 0, not column.dates, Hint.ROW_NUMBER in column.hints, column.position


def grid_key(columns: Sequence[Profile], first_value: int) -> Columns | None:
    """Evenly spaced times, or columns that are crossed with each other. Plain numbers are tried last."""
    usable = [each for each in columns if each.distinct > 1 and not each.numbers_rows]
    labels = sorted(filter(is_label, usable), key=preference)
    if times := [each for each in labels if each.timed and identifies([each]) and each.evenly_spaced]:
        return [min(times, key=lambda each: -each.distinct)]
    if key := _smallest(_grids(labels)):
        return key
    numbers = [each for each in usable if not is_label(each) and not each.gaps]
    return _smallest(key for key in _grids([*labels, *numbers]) if _convinces(key, first_value))


def _grids(columns: Sequence[Profile]) -> Iterator[Columns]:
    """The sets of columns that have about as many combinations as there are rows, the smallest first."""
    columns = [each for each in columns if each.distinct <= _CROSSED * each.rows][:_MOST_CANDIDATES]
    sets = (each for size in range(2, len(columns) + 1) for each in itertools.combinations(columns, size))
    sized = (key for key in sets if 1 - _REPEATS <= math.prod(each.distinct for each in key) / key[0].rows <= 1 / _GRID)
    return (list(key) for key in itertools.islice(sized, _MOST_TRIALS) if identifies(key))


def _smallest(keys: Iterator[Columns]) -> Columns | None:
    _, alike = next(itertools.groupby(keys, len), (0, ()))
    return min(alike, key=repeats, default=None)


def _convinces(key: Columns, first_value: int) -> bool:
    """Whether the plain numbers in a key are labels. Measurements identify rows too, but not as a grid."""
    last = max(each.position for each in key)
    if last < len(key) and density(key) == 1:
        return True
    return beyond_chance(key) and (last < first_value or density(key) >= _FULL_GRID)


def sparse_key(columns: Sequence[Profile], first_value: int) -> Columns | None:
    """The labels without those that are not needed, if they identify the rows."""
    labels = [each for each in columns if is_label(each) and each.distinct > 1 and not each.numbers_rows]
    key = [each for each in labels if each.position < first_value or each.named_as_label or each.dates]
    if not identifies(key):
        return None
    for column in sorted(key, key=preference, reverse=True):
        if identifies(rest := [each for each in key if each is not column]):
            key = rest
    return key


def name_column(columns: Sequence[Profile]) -> Profile | None:
    """A column that names each row."""
    names = [
        each
        for each in columns
        if each.unique and not (each.numbers_rows or each.dates or Hint.REMARK in each.hints)
        if each.text or (each.named_as_label and not each.fractional and not each.gaps)
    ]
    return min(names, key=preference, default=None)


def with_companions(key: Columns, columns: Sequence[Profile], first_value: int) -> Columns:
    """The key, and the labels that it seems not to need only because of how the rows happen to fall."""
    key = list(key)
    for column in sorted(columns, key=preference):
        if column in key or not is_label(column) or column.numbers_rows or column.blank == 1:
            continue
        if column.hints & {Hint.REMARK, Hint.COORDINATE} or (column.timed and any(each.dates for each in key)):
            continue
        if not any(map(column.determined_by, key)) and _is_needed(column, key, column.position < first_value):
            key.append(column)
    return sorted(key, key=lambda each: each.position)


def _is_needed(column: Profile, key: Columns, leading: bool) -> bool:
    named = column.named_as_label
    if column.distinct > column.rows / 2 and column.distinct > 1:
        return False
    # In a sorted table, a label that has changed seldom or never so far may be crossed with the key further down.
    slow = int(np.count_nonzero(np.diff(column.codes))) < column.distinct
    if not column.sheet.sampled_whole and slow and (leading or named or column.text):
        return True
    if column.distinct == 1 or not (leading or named):
        return False
    # A label that is rare, such as a second sex in a few rows.
    if repeats(key) > max(2, 0.005 * column.rows) and not repeats([*key, column]):
        return True
    # Patients who come on different days, or sensors that report in turn.
    if len(key) == 1 and key[0].timed and not column.timed and not column.blank:
        in_turn = np.array_equal(column.codes[column.distinct :], column.codes[: -column.distinct])
        varied = int(np.bincount(column.codes).max()) < 0.9 * column.rows
        return varied and (
            named or not key[0].evenly_spaced or (column.position < key[0].position and (slow or in_turn))
        )
    return False


def nested(first: Profile, second: Profile) -> bool:
    """Whether two labels name one thing between them, as a province and its country do, and are not crossed."""
    if first.timed or second.timed or first.numeric or second.numeric:
        return False
    pairs = combinations([first, second])
    sparse = pairs <= (0.75 if first.blank or second.blank else 0.25) * first.distinct * second.distinct
    return sparse and pairs <= 2 * max(first.distinct, second.distinct)
