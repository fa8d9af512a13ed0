"""Given the profiles of a table's columns: which are modes, which hold series, and which are attributes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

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
    preference,
    repeats,
    sparse_key,
    with_companions,
)
from dtucker.io.tables.sheets import simplified
from dtucker.tensor.ranks import MAX_ORDER

_LIKELY_NAMES = ("score", "total", "count", "amount", "quantity", "sales", "val")
# Beside one column of values, further labels are attributes only if the key fills this share of its grid.
_SETTLED = 0.5
# A list of entries seldom has more modes.
_USUAL_ORDER = 4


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
        grid = with_companions([_first_name(each, free) for each in grid], free, first_value)
        series = values or series_among(free, grid)
        if wide or (len(series) > 1 and wide is None):
            return Roles(grid, series)
        crossed = len(grid) > 1 and density(grid) >= _SETTLED and beyond_chance(grid)
        if len(series) == 1 and (crossed or len(grid[0].sheet.sources([each.name for each in grid])) > len(grid)):
            return Roles(_with_rare_labels(grid, free, series[0]), series)
        values = series if len(series) == 1 else values
    if wide or not values:
        key = _loose_key(free, first_value, labeled)
        series = values or series_among(free, key or [])
        if wide or (len(series) > 1 and _has_several(free, series, key, wide is None)):
            return Roles(key, series) if key is not None else _without_key(free, series, first_value, labeled)
        values = likeliest_value(free)
    labels = _all_labels([each for each in free if each not in values], values[0]) if values else []
    if grid and len(grid) == 1:
        # Beside evenly spaced times, other spellings of them say nothing.
        labels = [each for each in labels if not (each.timed or (each.numeric and each.unique))]
        labels = sorted([*labels, *grid], key=lambda each: each.position)
    return Roles(labels, values)


def series_among(columns: Sequence[Profile], key: Sequence[Profile]) -> Columns:
    """The numeric columns outside the key that are not attributes."""
    parts = {source for each in key for source in each.sheet.sources([each.name])}
    numeric = [each for each in columns if each.numeric and each not in key and each.name not in parts]
    if numeric and numeric[0].sheet.header is None and len(key) < 2:
        return numeric  # a bare matrix, whose columns go by their positions
    many = len(key) < 2 and len(numeric) > MAX_ORDER
    series = [each for each in numeric if not _is_attribute(each, key, many)]
    if any(each.gaps < 1 for each in series):
        return series
    # Then what is named like a label must be the value, as is the time of a race.
    varying = [each for each in numeric if each.gaps < 1 and not each.numbers_rows and each.distinct > 1]
    return [each for each in varying if each.fractional] or varying[-1:] or series


def _is_attribute(column: Profile, key: Sequence[Profile], many: bool) -> bool:
    """Among `many` columns of one kind, a constant is a series, such as a gauge that saw no rain."""
    if column.gaps == 1:
        # An empty column is a series only among its like, as is a sensor that never worked.
        unheaded = Hint.ROW_NUMBER in column.hints and str((column.sheet.header or {}).get(column.name)).strip() == ""
        return len(key) > 1 or unheaded or Hint.REMARK in column.hints or column.named_as_label
    if column.numbers_rows or column.hints & {Hint.IDENTIFIER, Hint.COORDINATE}:
        return True
    if column.gaps:
        # One number in a few rows marks events, such as days with fog.
        marks = column.distinct == 2 and 0.5 < column.gaps < 1 - 2 / column.rows
        return marks and not many and any(each.timed for each in key)
    constant = column.distinct == 1 and column.sheet.sampled_whole and column.rows > 3 and not many
    label = column.named_as_label and (not column.fractional or column.rising)
    return constant or label or (len(key) > 1 and any(map(column.determined_by, key)))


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
    if len(measures_among(columns)) > 1 or not unstated:
        return len(measures_among(columns)) > 1
    if len(known) > MAX_ORDER or sum(map(is_measure, known)) > 2:
        return True
    named = key is not None and all(map(is_label, key))
    if named and len(key or ()) == 1 and (key or known)[0].text:
        return len(known) > 1
    return (named or len(known) > _USUAL_ORDER) and sum(is_measure(each) or not _counts_up(each) for each in known) > 1


def _counts_up(column: Profile) -> bool:
    """Whether the numbers could be the indices of a mode."""
    return column.sheet.header is None or (np.nanmin(column.numbers, initial=2) in (0, 1) and not column.floating)


def _without_key(columns: Sequence[Profile], series: Columns, first_value: int, labeled: bool) -> Roles:
    """Rows that no labels identify are samples. It is not clear if they might as well be repeats at some times."""
    labels = [each for each in columns if each not in series and is_label(each) and not each.numbers_rows]
    labels = [each for each in labels if each.position < first_value or each.named_as_label or each.dates]
    key = _without_synonyms([each for each in labels if each.distinct > 1 and not each.blank], least=1)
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


def measures_among(columns: Sequence[Profile]) -> Columns:
    """The columns of measurements. Fractions that repeat are labels, if the other labels leave rows alike."""
    candidates = [each for each in columns if is_measure(each)]
    labels = [each for each in columns if each not in candidates and each.gaps < 1]
    if not labels or not repeats(labels):
        return candidates
    return [each for each in candidates if each.gaps or (each.fractional and each.distinct > each.rows / 2)]


def likeliest_value(columns: Sequence[Profile]) -> Columns:
    """A measurement. Among whole numbers: one that is named like a value, then one written like 3.0, then the last."""
    numeric = [each for each in columns if each.numeric and each.gaps < 1 and not each.numbers_rows]
    plain = [each for each in numeric if not each.named_as_label] or [each for each in numeric if each.fractional]
    ranked = sorted(plain, key=lambda each: (simplified(each.name) in _LIKELY_NAMES, each.floating))
    return measures_among(columns)[-1:] or ranked[-1:]


def _with_rare_labels(key: Columns, columns: Sequence[Profile], value: Profile) -> Columns:
    """With a label that tells the few repeated keys apart."""
    for column in columns if repeats(key) else ():
        leading = column.text and column.position < value.position and Hint.REMARK not in column.hints
        if leading and column.distinct <= column.rows / 2 and not repeats([*key, column]):
            return sorted([*key, column], key=lambda each: each.position)
    return key


def _all_labels(columns: Sequence[Profile], value: Profile) -> Columns:
    """The modes of a list of entries. They are sparse, as ratings are, so a label may count without being needed."""
    sheet = value.sheet
    parts = {source for each in columns if each.name in sheet.derived for source in sheet.sources([each.name])}
    columns = [each for each in columns if each.blank < 1 and (each.name in sheet.derived or each.name not in parts)]
    measures = measures_among(columns)
    kept = sorted((each for each in columns if each not in measures), key=lambda each: each.position)
    numbering = [
        each for each in kept if each.position == 0 and each.unique and Hint.ROW_NUMBER in each.hints and not each.dates
    ]
    if len(kept) > 2 or any(each.timed for each in kept):
        kept = [each for each in kept if each not in numbering]
    leading = [each for each in kept if each.position < value.position]
    remarks = bool(leading) and not repeats(leading)
    for column in kept[::-1]:
        rest = [each for each in kept if each is not column]
        remark = remarks and column.text and column not in leading and not column.named_as_label
        patchy = column.blank > 0.2 and (column not in leading or identifies(rest) or not identifies(kept))
        constant = sheet.sampled_whole and column.distinct == 1
        if patchy or ((remark or constant) and len(rest) >= (1 if remark and leading[0].dates else 2)):
            kept = rest
    return _without_synonyms(kept, least=2)


def _without_synonyms(labels: Columns, least: int) -> Columns:
    """Without second names, and without groups such as a country's continent."""
    for column in sorted(labels, key=preference, reverse=True):
        settled = [each for each in labels if each is not column and each.distinct <= each.rows / 3]
        settled = [each for each in settled if column.determined_by(each)]
        if len(labels) > least and any(
            column.text or each.dates or (each.text and each.distinct == column.distinct) for each in settled
        ):
            labels = [each for each in labels if each is not column]
    return labels
