"""Guessing the part of a table's layout that the options leave open."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from dtucker.data.entries.checks import check_order
from dtucker.data.modes import default_modes
from dtucker.errors import DTuckerError
from dtucker.io.options import ReadOptions, option
from dtucker.io.tables.cells import cell_text
from dtucker.io.tables.dates import is_date
from dtucker.io.tables.layout import Axis, Key, TableLayout, named_bins, named_keys
from dtucker.io.tables.margins import is_series
from dtucker.io.tables.profiles import Profile, form_key, measures_among, profiles_of
from dtucker.io.tables.sheets import Sheet, listing, simplified
from dtucker.tensor.ranks import MAX_ORDER

MOVIELENS_BINS = "7D"
HEADINGS_MODE = "column"  # the name of a mode whose labels are the headings, unless they are years or dates

_MOVIELENS = ("userid", "movieid", "timestamp", "rating")
_VALUE_NAMES = ("value", "values", "rating", "obsvalue")
_LIKELY_NAMES = ("score", "total", "count", "amount", "quantity", "sales", "val")
_UNNAMED = re.compile(r"column\d+|unnamed: ?0|index|id|row|rownames|#|no\.?", re.IGNORECASE)


def guess_layout(sheet: Sheet, options: ReadOptions, known: Collection[str] = ()) -> TableLayout:
    """The likeliest layout. The columns in `known` are known to hold the values of a wide table."""
    sheet.check_rows()
    columns = {simplified(column): column for column in sheet.columns}
    if options.modes is None and options.layout != "wide" and set(_MOVIELENS) <= set(columns):
        *modes, value = (columns[name] for name in _MOVIELENS)
        if options.value is None or sheet.column(options.value) == value:
            options = replace(options, modes=modes, value=value, bins=options.bins or {modes[2]: MOVIELENS_BINS})
    layout = _wide_layout(sheet, options, known) if is_wide(sheet, options) else _long_layout(sheet, options)
    check_order(
        len(layout.keys),
        f"{sheet.name} would have {len(layout.keys)}. Choose among {listing(sheet.columns)} with {option('modes')}, "
        f"split a date as in time:day,time:hour, or for one column of values per label pass {option('layout', 'wide')}",
    )
    return replace(layout, bins=named_bins(options.bins or {}, layout.names))


def is_wide(sheet: Sheet, options: ReadOptions) -> bool:
    """Whether each of several columns holds the values for one label of a mode."""
    if options.layout:
        return options.layout == "wide"
    named = [*(options.modes or ()), *([options.value] if options.value else [])]
    series = _series(sheet)
    if options.weight or (options.value and sheet.find(options.value)) or set(map(sheet.find, named)) & set(series):
        return False
    if any(simplified(column) in _VALUE_NAMES for column in sheet.columns):
        return False
    if series or named:
        return bool(series)
    first, *rest = profiles = profiles_of(sheet, options)
    if not all(each.numeric for each in rest):
        return False
    if len(rest) > MAX_ORDER or (first.unique and not first.numeric and len(rest) >= 5):
        return True
    measures = measures_among(profiles)
    return len(measures) >= 2 and profiles.index(measures[0]) < 2


def _series(sheet: Sheet) -> list[str]:
    """The columns whose headings are successive years or dates."""
    headings = {column: cell_text(heading).strip() for column, heading in (sheet.header or {}).items()}
    found = [column for column, text in headings.items() if re.fullmatch(r"\d{4}", text) or is_date(text)]
    return found if is_series([headings[column] for column in found]) else []


def _wide_layout(sheet: Sheet, options: ReadOptions, known: Collection[str]) -> TableLayout:
    if options.weight:
        raise DTuckerError(f"{option('weight')} needs a long table, with one value in each row.")
    profiles, series = profiles_of(sheet, options), _series(sheet)
    if options.modes:
        modes = named_keys(sheet, options.modes, wide=True)
    else:
        rest = [profile for profile in profiles if profile.name not in series]
        if series:
            labels = _modes_among(sheet, rest, series[0], least=1)
        else:
            labels = [profile.name for profile in rest if not profile.numeric]
            first = rest[0]
            if not labels and sheet.header and first.unique and not (first.fractional or first.gaps):
                labels = [] if first.name in known else [first.name]
        modes = named_keys(sheet, labels) or (Key(default_modes(1)[0], Axis.ROWS),)
    if not any(mode.source is Axis.HEADINGS for mode in modes):
        name = ("date" if is_date(series[0]) else "year") if series else HEADINGS_MODE
        name = default_modes(2)[1] if modes[0].source is Axis.ROWS and not series else name
        modes = (*modes, Key(f"{name} (headings)" if sheet.find(name) else name, Axis.HEADINGS))
    taken = {mode.source for mode in modes}
    values = series or [each.name for each in profiles if each.numeric and each.name not in taken]
    if not values:
        raise DTuckerError(f"{sheet.name} has no columns of numbers. Its columns are {listing(sheet.columns)}.")
    empty = [each.name for each in profiles if each.blank == 1 and each.name in values]
    padding = tuple(name for name in empty if sheet.header and not cell_text(sheet.header.get(name)).strip())
    return TableLayout(modes, tuple(values), options.value or "value", padding=padding)


def _long_layout(sheet: Sheet, options: ReadOptions) -> TableLayout:
    modes = named_keys(sheet, options.modes or ())
    weight = options.weight and sheet.column(options.weight)
    value = options.value and sheet.column(options.value)
    binned = {sheet.find(name) for name in options.bins or ()}
    if not (modes and value):
        profiles = [profile for profile in profiles_of(sheet, options) if profile.name != weight]
        value = value or _value_among(sheet, profiles, {mode.source for mode in modes} | binned)
        others = [profile for profile in profiles if profile.name != value]
        modes = modes or named_keys(sheet, _modes_among(sheet, others, value, least=2, keep=binned))
    for column in (value, weight):
        if column in [mode.source for mode in modes] or value == weight:
            raise DTuckerError(f"The column {column!r} has two roles. It is a mode, the value or the weight.")
    return TableLayout(modes, (value,), value, weight)


def _value_among(sheet: Sheet, profiles: list[Profile], taken: Collection[Any]) -> str:
    free = [each for each in profiles if each.name not in taken]
    if named := [each for each in free if simplified(each.name) in _VALUE_NAMES]:
        return named[0].name
    measures = [each.name for each in measures_among(profiles) if each in free]
    if len(measures) > 1:
        raise DTuckerError(
            f"The values of {sheet.name} could be in any of the columns {listing(measures)}. Choose one with "
            f"{option('value')}, or take them all as one more mode with {option('layout', 'wide')}."
        )
    numeric = [each for each in free if each.numeric and each.gaps < 1 and not each.named_as_label]
    if not numeric:
        raise DTuckerError(
            f"No column of {sheet.name} looks like values. Its columns are {listing(sheet.columns)}; "
            f"name one with {option('value')}."
        )
    # Among columns of whole numbers: one that is named like a value, then one written like 3.0, then the last.
    likeliest = max(reversed(numeric), key=lambda each: (simplified(each.name) in _LIKELY_NAMES, each.floating))
    return measures[0] if measures else likeliest.name


def _modes_among(
    sheet: Sheet, profiles: list[Profile], value: str, least: int, keep: Collection[Any] = ()
) -> list[str]:
    """Leave out row numbers, other measurements, remarks, constants and synonyms, down to `least` columns."""
    measures, kept = measures_among(profiles), [each for each in profiles if each.blank < 1]
    numbering = [each for each in kept if each.name == sheet.columns[0] and each.unique and _is_unnamed(each)]
    before = sheet.columns[: sheet.columns.index(value)]
    leading = [each for each in kept if each.name in before and each not in numbering]
    remarks = len(leading) >= least and form_key(leading)
    for profile in sorted(kept, key=_is_unnamed)[::-1]:
        settled = (other for other in kept if other is not profile and profile.determined_by(other))
        spare = (
            profile.blank > 0.2
            or profile in (*measures, *numbering)
            or (remarks and profile.text and profile not in leading and not profile.named_as_label)
            or (sheet.sampled_whole and profile.distinct == 1)
            or any(profile.text or (other.text and other.distinct == profile.distinct) for other in settled)
        )
        if spare and len(kept) > least and profile.name not in keep:
            kept.remove(profile)
    return [profile.name for profile in kept]


def _is_unnamed(profile: Profile) -> bool:
    return bool(_UNNAMED.fullmatch(profile.name))
