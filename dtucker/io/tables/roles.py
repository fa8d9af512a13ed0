"""Given the profiles of a table's columns: which are modes, which hold series, and which are attributes."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtucker.io.tables.attributes import series_among
from dtucker.io.tables.entry_lists import (
    all_labels,
    likeliest_value,
    measures_among,
    with_rare_labels,
    without_synonyms,
)
from dtucker.io.tables.names import Hint
from dtucker.io.tables.profiles import Profile
from dtucker.io.tables.row_keys import (
    Columns,
    beyond_chance,
    density,
    grid_key,
    identifies,
    is_label,
    is_measure,
    name_column,
    repeats,
    sparse_key,
    with_companions,
)
from dtucker.tensor.ranks import MAX_ORDER

# Beside one column of values, further labels are attributes only if the key fills this share of its grid.
_SETTLED = 0.5
# A list of entries seldom has more modes.
_USUAL_ORDER = 4
# In fewer rows, any label may be unique by chance.
_FEWEST_ROWS = 12


class Roles(NamedTuple):
    """No key stands for the row numbers. Without `clear`, the key is what labels there are, and repeats."""

    key: Columns
    values: Columns
    clear: bool = True


def find_roles(columns: Sequence[Profile], values: Columns, wide: bool | None, labeled: bool) -> Roles:
    """`values` are those that are known, and `wide` says whether there are several, if that is known.

    The rows of a table that is known to be `labeled` go by their labels even if those repeat.
    """
    free = [each for each in columns if each not in values]
    measures = [each for each in free if is_measure(each)]
    first_value = min((each.position for each in values or measures), default=len(columns))
    if grid := grid_key(free, first_value):
        grid = with_companions([_first_name(each, free) for each in _sharpened(grid, free)], free, first_value)
        series = values or series_among(free, grid)
        if wide or (len(series) > 1 and wide is None):
            return Roles(grid, series)
        crossed = len(grid) > 1 and density(grid) >= _SETTLED and beyond_chance(grid)
        if len(series) == 1 and (crossed or len(grid[0].sheet.sources([each.name for each in grid])) > len(grid)):
            return Roles(with_rare_labels(grid, free, series[0]), series)
        values = series if len(series) == 1 else values
    if wide or not values:
        key = _loose_key(free, first_value, labeled)
        series = values or series_among(free, key or [])
        if wide or (len(series) > 1 and _has_several(free, series, key, wide is None)):
            return Roles(key, series) if key is not None else _without_key(free, series, first_value, labeled)
        values = likeliest_value(free)
    labels = all_labels([each for each in free if each not in values], values[0]) if values else []
    if grid and len(grid) == 1:
        # Beside evenly spaced times, other spellings of them say nothing.
        labels = [each for each in labels if not (each.timed or (each.numeric and each.unique))]
        labels = sorted([*labels, *grid], key=lambda each: each.position)
    return Roles(labels, values)


def _sharpened(key: Columns, columns: Sequence[Profile]) -> Columns:
    """With a code in place of a name, if two things share a name."""
    for label, code in itertools.product(key if repeats(key) else (), columns):
        if label.text and not code.gaps and label.distinct < code.distinct <= 1.1 * label.distinct + 1:
            other = [code if each is label else each for each in key]
            if not repeats(other):
                return other
    return key


def _first_name(label: Profile, columns: Sequence[Profile]) -> Profile:
    """Of a code and a name for the same thing, the first that has a heading and no blanks."""
    alike = [each for each in columns if each.distinct == label.distinct and not (each.blank or each.fractional)]
    alike = [each for each in alike if label.text and label.determined_by(each)]
    return min(alike, key=lambda each: (Hint.ROW_NUMBER in each.hints, each.position), default=label)


def _loose_key(columns: Sequence[Profile], first_value: int, labeled: bool) -> Columns | None:
    """The key of a table that is no grid: things at their own times, things with a name, or a first column."""
    name = name_column(columns)
    others = [each for each in columns if each.timed or each.distinct <= each.rows / 2]
    if (key := sparse_key(others, first_value)) and any(each.timed for each in key):
        key = with_companions(key, columns, first_value)
        if len(key) > 1 and any(each.named_as_label and not each.timed for each in key):
            return key
        # A number called "time" may be how long a patient lived.
        clock = any(each.dates or (each.timed and each.rising) for each in key)
        if clock and (name is None or (len(key) == 1 and key[0].position < name.position)):
            return key
    if name is not None:
        return with_companions([name], columns, first_value)
    key = sparse_key(columns, first_value)
    if key and (labeled or not repeats(key)) and any(each.text or Hint.ENTITY in each.hints for each in key):
        return with_companions(key, columns, first_value)
    first = columns[0] if columns else None
    if first is None or first.position or first.gaps or not first.unique or first.sheet.header is None:
        return None
    return [first] if not first.numbers_rows and (not first.fractional or first.evenly_spaced) else None


def _has_several(columns: Sequence[Profile], series: Columns, key: Columns | None, unstated: bool) -> bool:
    """Whether several numeric columns are values, as opposed to the indices of one."""
    known = [each for each in series if each.gaps < 1]
    if len(measures_among(columns)) > 1:
        return True
    if not unstated:
        return False
    if len(known) > MAX_ORDER or sum(map(is_measure, known)) > 2:
        return True
    indices = [each for each in known if not is_measure(each)]
    if len(known) == 2 and known[0] in indices and columns[0].rows < _FEWEST_ROWS:
        return False
    if key and all(map(is_label, key)):
        return len(known) > 1 if len(key) == 1 and key[0].text else len(_measurements(known)) > 1
    if len(measurements := _measurements(known)) < 2:
        return False
    if sum(not each.numbers_rows for each in columns) > 2 * _USUAL_ORDER:
        return True
    if identifies(indices) and beyond_chance(indices):
        return False
    # Long numbers may be labels, if there are few columns of them, before the value, and they recur.
    unlike_labels = [
        each.distinct > max(0.8 * each.rows, 3 * _FEWEST_ROWS) or any(is_measure(other) for other in known[:number])
        for number, each in enumerate(known)
        if each in measurements and each in indices
    ]
    return len(known) > _USUAL_ORDER + 1 or (any(unlike_labels) and len(indices) < len(known))


def _measurements(columns: Columns) -> Columns:
    return [each for each in columns if is_measure(each) or not (is_label(each) or _counts_up(each))]


def _counts_up(column: Profile) -> bool:
    """Whether the numbers could be the indices of a mode."""
    return column.sheet.header is None or (np.nanmin(column.numbers, initial=2) in (0, 1) and not column.floating)


def _without_key(columns: Sequence[Profile], series: Columns, first_value: int, labeled: bool) -> Roles:
    """Rows that no labels identify are samples. It is not clear if they might as well be repeats at some times."""
    labels = [each for each in columns if each not in series and is_label(each) and not each.numbers_rows]
    labels = [each for each in labels if each.position < first_value or each.named_as_label or each.dates]
    key = without_synonyms([each for each in labels if each.distinct > 1 and not each.blank], least=1)
    numbers = [each for each in columns if each.numbers_rows][:1]
    if key and (labeled or (len(key) == 1 and key[0].dates and not key[0].position)):
        return (
            Roles(key, series) if not all(each.numeric for each in key) or identifies(key) else Roles(numbers, series)
        )
    timed = any(each.dates or (each.timed and each.position < first_value) for each in key)
    identified = identifies(key) or any(each.unique and Hint.IDENTIFIER in each.hints for each in columns)
    if timed and not identified and len(key) < _USUAL_ORDER and not all(each.numeric for each in key):
        return Roles(key, series, clear=False)
    return Roles(numbers, series)
