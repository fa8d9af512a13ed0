"""Guessing the part of a table's layout that the options leave open."""

import itertools
import re
import shlex
from collections.abc import Collection, Sequence
from dataclasses import replace

from dtucker.data.entries.checks import check_order
from dtucker.data.modes import default_modes
from dtucker.errors import DTuckerError
from dtucker.io.options import HEADINGS_MODE, VARIABLE_MODE, ReadOptions, listed_names, option
from dtucker.io.tables.attributes import series_among
from dtucker.io.tables.dates import is_date
from dtucker.io.tables.derived import JOINER, JoinedLabel, with_carried_labels
from dtucker.io.tables.entry_lists import likeliest_value, measures_among
from dtucker.io.tables.layout import ROW_MODE, Axis, Key, TableLayout, has_column, named_bins, named_keys
from dtucker.io.tables.margins import is_series
from dtucker.io.tables.names import words
from dtucker.io.tables.profiles import Profile, profiles_of
from dtucker.io.tables.roles import Roles, find_roles
from dtucker.io.tables.row_keys import is_measure, nested
from dtucker.io.tables.sheets import Sheet, listing, simplified
from dtucker.io.tables.split_dates import SplitDate, split_date

MOVIELENS_BINS = "7D"

_MOVIELENS = ("userid", "movieid", "timestamp", "rating")
_VALUE_NAMES = ("value", "values", "rating", "obsvalue")


def guess_layout(sheet: Sheet, options: ReadOptions, known: Collection[str] = ()) -> tuple[Sheet, TableLayout]:
    """The likeliest layout, and the sheet with any columns that it derives. Those in `known` hold values."""
    sheet.check_rows()
    options = _movielens(sheet, options)
    values, wide = _stated_values(sheet, options)
    weight = options.weight and sheet.column(options.weight)
    if options.modes:
        keys, values, wide = _named_roles(sheet, options, values, wide, known)
    else:
        sheet, keys, values, wide = _guessed_roles(sheet, options, values, wide, known)
    if not values:
        raise DTuckerError(
            f"No column of {sheet.name} looks like values. Its columns are {listing(sheet.columns)}; "
            f"name one with {option('value')}. If each row is an event, give events=True (--events)."
        )
    if wide and weight:
        raise DTuckerError(f"{option('weight')} needs one value in each row. Name its column with {option('value')}.")
    if twice := {*values, weight} & set(sheet.sources([key.source for key in keys])) | ({weight} & set(values)):
        raise DTuckerError(f"The column {twice.pop()!r} has two roles. It is a mode, the value or the weight.")
    # A lone series can still be filled from its neighbors in time.
    lone = (
        len(keys) == 1 and not weight and isinstance(keys[0].source, str) and _is_time(sheet, options, keys[0].source)
    )
    if (wide or lone) and not any(key.source is Axis.HEADINGS for key in keys):
        keys = (*keys, _headings_key(sheet, options, keys, values))
    check_order(
        len(keys),
        f"{sheet.name} would have {len(keys)}. Choose among {listing(sheet.columns)} with {option('modes')}, "
        f"or take several columns of values with {option('value', 'A,B')}",
    )
    named = isinstance(options.value, str) and len(listed_names(options.value, sheet.find)) == 1
    name = (options.value if named else "value") if wide else values[0]
    used = {*values, weight, *sheet.sources([key.source for key in keys])}
    others = [] if options.value else profiles_of(sheet, options, [each for each in sheet.columns if each not in used])
    unfilled = tuple(each.name for each in others if is_measure(each) and each.gaps)
    layout = TableLayout(keys, tuple(values), name, weight, unfilled=unfilled)
    return sheet, replace(layout, bins=named_bins(options.bins or {}, layout.names))


def _movielens(sheet: Sheet, options: ReadOptions) -> ReadOptions:
    columns = {simplified(column): column for column in sheet.columns}
    if options.modes is None and options.layout != "wide" and set(_MOVIELENS) <= set(columns):
        *modes, value = (columns[name] for name in _MOVIELENS)
        if options.value is None or sheet.find(options.value) == value:
            return replace(options, modes=modes, value=value, bins=options.bins or {modes[2]: MOVIELENS_BINS})
    return options


def _stated_values(sheet: Sheet, options: ReadOptions) -> tuple[list[str], bool | None]:
    """The columns that the options or the headings show to be values, and whether the table is known to be wide."""
    listed = listed_names(options.value, sheet.find) if options.value else ()
    if len(listed) > 1:
        if options.layout == "long":
            raise DTuckerError(f"A long table has one column of values. Leave out {option('layout')}, or name one.")
        return list(dict.fromkeys(map(sheet.column, listed))), True
    times = time_headings(sheet)
    if options.layout == "wide":
        return times, True
    named = [column for column in sheet.columns if simplified(column) in _VALUE_NAMES]
    claimed = (
        named
        or options.weight
        or any(map(sheet.find, listed))
        or set(map(sheet.find, options.modes or ())) & set(times)
    )
    if times and not claimed and options.layout is None:
        return times, True
    taken = {sheet.find(name) for name in (*(options.modes or ()), options.weight) if name}
    values = [sheet.column(name) for name in listed] or [column for column in named if column not in taken][:1]
    return values, False if values or options.layout or options.weight else None


def time_headings(sheet: Sheet) -> list[str]:
    """The columns whose headings are successive years or dates."""
    if not (columns := list(sheet.header or ())):
        return []
    found = {
        column: text
        for column, text in zip(columns, sheet.headings(columns).str.strip(), strict=True)
        if re.fullmatch(r"\d{4}", text) or is_date(text)
    }
    return list(found) if is_series(list(found.values())) else []


def _named_roles(
    sheet: Sheet, options: ReadOptions, values: list[str], wide: bool | None, known: Collection[str]
) -> tuple[tuple[Key, ...], list[str], bool]:
    unknown = [name for name in options.modes if not has_column(sheet, name)]
    if wide is None and set(unknown) & {VARIABLE_MODE, HEADINGS_MODE, ROW_MODE}:
        wide = True
    # With a list of values, any other name that is no column's is more likely a slip than a name for the list.
    across = bool(wide) and (options.layout == "wide" or values == time_headings(sheet) or not values)
    keys = named_keys(sheet, options.modes, wide=across or (bool(wide) and set(unknown) <= {VARIABLE_MODE, ROW_MODE}))
    if values:
        return keys, values, bool(wide)
    columns = [each for each in profiles_of(sheet, options) if each.name != sheet.find(options.weight or "")]
    key = [each for each in columns if each.name in [mode.source for mode in keys]]
    series = _with_known(series_among(columns, key), columns, known)
    taken = {*sheet.derived, *sheet.sources([each.name for each in key]), *map(sheet.find, options.bins or ())}
    free = [each for each in columns if each.name not in taken]
    measures = [each for each in measures_among(columns) if each in series]
    if wide or len(measures) > 1 or (len(keys) == 1 and len(series) > 1):
        _require_wide(sheet, wide, series)
        return keys, [each.name for each in series], True
    return keys, [each.name for each in measures or likeliest_value(free)], False


def _guessed_roles(
    sheet: Sheet, options: ReadOptions, values: list[str], wide: bool | None, known: Collection[str]
) -> tuple[Sheet, tuple[Key, ...], list[str], bool]:
    reserved = {*values, *known, sheet.find(options.weight or "")}
    columns = profiles_of(sheet, options)
    viewed = with_carried_labels(sheet, [each for each in columns if each.name not in reserved], options)
    if date := split_date(viewed, [name for name in sheet.columns if name not in reserved], options):
        viewed = viewed.extended({JOINER.join(date.sources): date})
    sheet, columns = viewed, columns if viewed is sheet else profiles_of(viewed, options)
    binned = [each for each in columns if each.name in map(sheet.find, options.bins or ())]
    # What has been taken apart or put together is not a column of its own any more.
    gone = {source for name in sheet.derived for source in sheet.derived[name].sources if source != name}
    gone.add(sheet.find(options.weight or "") or "")
    free = [each for each in columns if each.name not in gone]
    labeled = options.layout == "wide" or (bool(values) and values == time_headings(sheet))
    roles = find_roles(free, [each for each in free if each.name in (values or known)], wide, labeled)
    series = (
        roles.values if values else _with_known(series_among(free, roles.key), free, known) if known else roles.values
    )
    wide = bool(wide) or _require_wide(sheet, wide, series)
    if not roles.clear:
        raise _unclear(sheet, roles)
    key = roles.key if wide else _apart(roles.key, columns, binned)
    if missing := [each for each in binned if each not in key]:
        key = sorted([*(each for each in key if not each.timed), *missing], key=lambda each: each.position)
    sheet, names = _nested_as_one(sheet, key, always=wide and not values)
    keys = tuple(Key(name, name) for name in names) or ((Key(default_modes(1)[0], Axis.ROWS),) if wide else ())
    return sheet, keys, values or [each.name for each in series], wide


def _with_known(series: Sequence[Profile], columns: Sequence[Profile], known: Collection[str]) -> list[Profile]:
    return [each for each in columns if each in series or each.name in known]


def _require_wide(sheet: Sheet, wide: bool | None, series: Sequence[Profile]) -> bool:
    if wide is False and len(series) > 1:
        raise DTuckerError(
            f"The values of {sheet.name} could be in any of the columns {listing(each.name for each in series)}. "
            f"Choose one with {option('value')}."
        )
    return len(series) > 1


def _apart(key: list[Profile], columns: Sequence[Profile], binned: Sequence[Profile]) -> list[Profile]:
    """With one value in a row, years and months are two modes. Days are not, as there is no 30 February."""
    for column in key:
        date = column.sheet.derived.get(column.name)
        if isinstance(date, SplitDate) and "day" not in date.parts and column not in binned:
            parts = [each for each in columns if each.name in date.sources]
            varying = [each for each in parts if each.distinct > 1 or not each.sheet.sampled_whole]
            others = [each for each in key if each is not column]
            kept = varying if len(others) + len(varying) > 1 else parts
            return sorted([*others, *kept], key=lambda each: each.position)
    return key


def _nested_as_one(sheet: Sheet, key: Sequence[Profile], always: bool) -> tuple[Sheet, list[str]]:
    """Labels that are not crossed make one mode: those that are partly blank, and with `always` any."""
    groups = {each.name: [each] for each in key}
    for first, second in itertools.combinations(key, 2):
        yearless = always and (words(first.name), words(second.name)) == ("month", "day")
        if yearless or ((always or first.blank or second.blank) and nested(first, second)):
            together = [each for each in key if each in (*groups[first.name], *groups[second.name])]
            groups |= dict.fromkeys([each.name for each in together], together)
    joined = {JOINER.join(each.name for each in group): tuple(each.name for each in group) for group in groups.values()}
    return sheet.extended({name: JoinedLabel(parts) for name, parts in joined.items() if len(parts) > 1}), list(joined)


def _is_time(sheet: Sheet, options: ReadOptions, column: str) -> bool:
    return profiles_of(sheet, options, [column])[0].timed


def _headings_key(sheet: Sheet, options: ReadOptions, keys: Sequence[Key], values: Sequence[str]) -> Key:
    if list(values) == time_headings(sheet):
        name = "date" if is_date(sheet.headings(values)[0]) else "year"
    elif options.layout != "wide" and (options.value or len(sheet.sources([key.source for key in keys])) > 1):
        name = VARIABLE_MODE
    else:
        name = default_modes(2)[1] if keys[0].source is Axis.ROWS else HEADINGS_MODE
    return Key(f"{name} (headings)" if sheet.find(name) else name, Axis.HEADINGS)


def _unclear(sheet: Sheet, roles: Roles) -> DTuckerError:
    def flag(name: str, columns: Sequence[str]) -> str:
        # A name with a comma would be split, but its number serves as well.
        listed = [str(sheet.columns.index(each) + 1) if "," in each else each for each in columns]
        return f"--{name} {shlex.quote(','.join(listed))}"

    names = [each.name for each in roles.key]
    return DTuckerError(
        f"It is not clear what a row of {sheet.name} stands for: many rows agree in {listing(names)}, and no other "
        f"column tells them apart. The likeliest options are (in Python, modes=):\n"
        f"  {flag('modes', [*names, VARIABLE_MODE])}   if such rows are repeated measurements\n"
        f"  {flag('modes', [ROW_MODE, VARIABLE_MODE])}   if each row is a sample of its own"
    )
