"""The layout of a table of events, such as purchases: who, what, perhaps a context, and perhaps how much."""

import re
from collections.abc import Sequence

from dtucker.errors import DTuckerError
from dtucker.io.options import ReadOptions, listed_names, option
from dtucker.io.tables.dates import counts_time
from dtucker.io.tables.layout import Key, TableLayout, named_bins, named_keys
from dtucker.io.tables.names import Hint, names_items, names_users, words
from dtucker.io.tables.profiles import Profile, profiles_of
from dtucker.io.tables.sheets import Sheet, listing

EVENTS = "events"  # the name of the values, where there is no column of them

_AMOUNT = re.compile(
    r"\b(values?|rating|stars?|score|(play|listen|click|view|visit|purchase|like)s?(count)?|count|cnt|n|num|times"
    r"|quantity|qty|units|amount|confidence|weight|strength|frequency|freq|bought|purchased|clicked|viewed|liked)\b"
)
# A further column is a context if it has no more labels than this.
_MOST_CONTEXTS = 400
# Beside fewer than two columns of labels, this many of numbers make a matrix.
_MATRIX_COLUMNS = 4


def event_layout(sheet: Sheet, options: ReadOptions) -> TableLayout | None:
    """None for a table with a column for each item, which is read as any wide table is."""
    sheet.check_rows()
    if options.layout == "wide" or (options.value and len(listed_names(options.value, sheet.find)) > 1):
        return None
    weight = options.weight and sheet.column(options.weight)
    columns = [each for each in profiles_of(sheet, options) if each.name != weight]
    labels = [each for each in columns if _is_label(each)]
    if not (options.modes or options.value or options.layout) and len(labels) < 2 and len(columns) > _MATRIX_COLUMNS:
        return None
    keys = named_keys(sheet, options.modes) if options.modes else ()
    free = [each for each in columns if each.name not in sheet.sources([key.source for key in keys])]
    value = sheet.column(options.value) if options.value else _amount(sheet, free, len(columns))
    if not keys:
        binned = [sheet.find(name) for name in options.bins or ()]
        keys = _guessed_keys([each for each in free if each.name != value], binned)
    if len(keys) < 2:
        raise DTuckerError(
            f"Events need two columns of labels, such as user and item. {sheet.name} has {listing(sheet.columns)}. "
            f"Name them with {option('modes')}."
        )
    if twice := {value, weight} & set(sheet.sources([key.source for key in keys])) or (value and {value} & {weight}):
        raise DTuckerError(f"The column {twice.pop()!r} has two roles. It is a mode, the value or the weight.")
    bins = named_bins(options.bins or {}, [key.name for key in keys])
    return TableLayout(keys, (value,) if value else (), value or EVENTS, weight, bins, events=True)


def amount_beside(sheet: Sheet, options: ReadOptions, keys: Sequence[Key], value: str) -> str | None:
    """For a model whose values have this name, the column that holds them under another."""
    if value == EVENTS or sheet.sample.empty:
        return None
    taken = {sheet.find(options.weight or ""), *sheet.sources(key.source for key in keys)}
    return _amount(sheet, [each for each in profiles_of(sheet, options) if each.name not in taken], len(sheet.columns))


def _is_label(column: Profile) -> bool:
    return not column.numeric or column.named_as_label or names_users(column.name) or names_items(column.name)


def _is_time(column: Profile) -> bool:
    return column.dates or counts_time(column.name, column.sheet.sample[column.name])


def _amount(sheet: Sheet, free: Sequence[Profile], columns: int) -> str | None:
    """The column whose name says so, or without names the third. A price or a code is no confidence."""
    numbers = [each for each in free if each.numeric and not _is_time(each)]
    if sheet.header is None:
        return next((each.name for each in numbers if each.position == 2 or (columns > 2 and len(free) == 1)), None)
    named = [each for each in numbers if _AMOUNT.search(words(each.name)) and not each.named_as_label]
    return named[0].name if named else None


def _guessed_keys(columns: Sequence[Profile], binned: Sequence[str | None]) -> tuple[Key, ...]:
    """The users, the items, and the columns with few labels that follow from neither. Times count only in bins."""
    usable = [each for each in columns if not (each.fractional or _is_time(each) or Hint.REMARK in each.hints)]
    # The number of a row or of an order line comes last, and then what has few labels, such as a country.
    ranked = sorted(
        usable, key=lambda each: (Hint.ROW_NUMBER in each.hints and each.unique, each.unique, -each.distinct)
    )
    ranked = ranked if columns and columns[0].sheet.header else usable
    pair: list[Profile] = []
    for named in (names_users, names_items):
        pair += [each for each in ranked if named(each.name) and each not in pair][:1]
    for each in ranked:
        if len(pair) < 2 and each not in pair and not any(_follows(each, other) and not other.unique for other in pair):
            pair.append(each)
    pair += [each for each in ranked if each not in pair][: 2 - len(pair)]
    contexts = [
        each
        for each in usable
        if each not in pair
        and 1 < each.distinct <= min(_MOST_CONTEXTS, *(other.distinct for other in pair))
        and not each.blank
        and not any(_follows(each, other) or _follows(other, each) for other in pair)
    ]
    chosen = [each for each in columns if each in pair or each in contexts or each.name in binned]
    return tuple(Key(each.name, each.name) for each in chosen)


def _follows(column: Profile, other: Profile) -> bool:
    """Whether the other's label settles this one's, as an item settles its category."""
    return len(set(zip(other.codes.tolist(), column.codes.tolist(), strict=True))) == other.distinct
