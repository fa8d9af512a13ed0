"""Choosing the roles of the columns that the options leave open."""

import re
from dataclasses import replace

from dtucker.data.formats.cells import cell_text
from dtucker.data.formats.dates import is_date
from dtucker.data.formats.margins import is_series
from dtucker.data.formats.options import ReadOptions, option
from dtucker.data.formats.profiles import Profile, combinations, profiles_of
from dtucker.data.formats.roles import Margin, ModeRole, Roles, named_bins, named_modes
from dtucker.data.formats.sheets import Sheet, listing, simplified
from dtucker.data.sources import default_modes
from dtucker.errors import DTuckerError
from dtucker.tensor.ranks import MAX_ORDER

MOVIELENS_BINS = "7D"

_MOVIELENS = ("userid", "movieid", "timestamp", "rating")
_VALUE_NAMES = ("value", "values", "rating", "obsvalue")
_ROW_NUMBER = re.compile(r"column\d+|unnamed: ?0|index|id|row|rownames|#|no\.?", re.IGNORECASE)


def choose_roles(sheet: Sheet, options: ReadOptions) -> Roles:
    if sheet.sample.empty:
        raise DTuckerError(f"There are no rows of data in {sheet.name}.")
    columns = {simplified(column): column for column in sheet.columns}
    if options.modes is None and options.layout != "wide" and set(_MOVIELENS) <= set(columns):
        *modes, value = (columns[name] for name in _MOVIELENS)
        if options.value is None or sheet.column(options.value) == value:
            options = replace(
                options, modes=modes, value=value, bins=options.bins or {modes[2]: MOVIELENS_BINS}
            )
    roles = _wide_roles(sheet, options) if is_wide(sheet, options) else _long_roles(sheet, options)
    if not 2 <= len(roles.modes) <= MAX_ORDER:
        raise DTuckerError(
            f"Data has from 2 to {MAX_ORDER} modes, but {sheet.name} would have {len(roles.modes)}. Choose "
            f"among {listing(sheet.columns)} with {option('modes')}, split a date as in time:day,time:hour, "
            f"or for one column of values per label pass {option('layout', 'wide')}."
        )
    return replace(roles, bins=named_bins(options.bins or {}, roles.names))


def is_wide(sheet: Sheet, options: ReadOptions) -> bool:
    """Whether each of several columns holds the values for one label of a mode."""
    if options.layout:
        return options.layout == "wide"
    named = [*(options.modes or ()), *([options.value] if options.value else [])]
    series = _series(sheet)
    if (
        options.weight
        or (options.value and sheet.find(options.value))
        or set(map(sheet.find, named)) & set(series)
    ):
        return False
    if any(simplified(column) in _VALUE_NAMES for column in sheet.columns):
        return False
    if series or named:
        return bool(series)
    profiles = list(profiles_of(sheet, options).values())
    measures = [sheet.columns.index(name) for name in _measures(profiles)]
    numeric = sum(profile.numeric for profile in profiles)
    if len(profiles) - numeric == 1 and profiles[0].unique and not profiles[0].numeric and numeric >= 5:
        return True
    if len(profiles) - numeric > 1:
        return False
    return (len(measures) >= 2 and measures[0] < 2) or (numeric > MAX_ORDER + 1 and len(sheet.sample) > 1)


def _series(sheet: Sheet) -> list[str]:
    """The columns whose headings are successive years or dates."""
    headings = {column: cell_text(heading).strip() for column, heading in (sheet.header or {}).items()}
    found = [column for column, text in headings.items() if re.fullmatch(r"\d{4}", text) or is_date(text)]
    return found if is_series([headings[column] for column in found]) else []


def _measures(profiles: list[Profile]) -> list[str]:
    """The columns of measurements, as opposed to labels that happen to be numbers."""
    whole = [profile for profile in profiles if not profile.fractional]
    identified = bool(whole) and len(whole) < len(profiles) and combinations(whole) == len(whole[0].codes)
    return [
        profile.name
        for profile in profiles
        if profile.numeric
        and profile.gaps < 1
        and not profile.named_as_label
        and (
            profile.gaps > (0 if profile.fractional else 0.05)
            or (profile.fractional and (identified or profile.distinct > len(profile.codes) / 2))
        )
    ]


def _wide_roles(sheet: Sheet, options: ReadOptions) -> Roles:
    if options.weight:
        raise DTuckerError(f"{option('weight')} needs a long table, with one value in each row.")
    profiles, series = profiles_of(sheet, options), _series(sheet)
    if options.modes:
        modes = named_modes(sheet, options.modes, wide=True)
    else:
        rest = [profile for profile in profiles.values() if profile.name not in series]
        if series:
            labels = _modes_among(sheet, rest, series[0], least=1)
        else:
            labels = [profile.name for profile in rest if not profile.numeric]
            if not labels and sheet.header and not rest[0].fractional and not rest[0].gaps and rest[0].unique:
                labels = [rest[0].name]
        modes = named_modes(sheet, labels) or (ModeRole(default_modes(1)[0], Margin.ROWS),)
    if not any(mode.source is Margin.HEADINGS for mode in modes):
        name = ("date" if is_date(series[0]) else "year") if series else "column"
        name = default_modes(2)[1] if modes[0].source is Margin.ROWS and not series else name
        modes = (*modes, ModeRole(f"{name} (headings)" if sheet.find(name) else name, Margin.HEADINGS))
    taken = {mode.source for mode in modes}
    values = series or [name for name, profile in profiles.items() if profile.numeric and name not in taken]
    if not values:
        raise DTuckerError(
            f"{sheet.name} has no columns of numbers. Its columns are {listing(sheet.columns)}."
        )
    return Roles(modes, tuple(values), options.value or "value")


def _long_roles(sheet: Sheet, options: ReadOptions) -> Roles:
    modes = named_modes(sheet, options.modes or ())
    weight = options.weight and sheet.column(options.weight)
    value = options.value and sheet.column(options.value)
    binned = {sheet.find(name) for name in options.bins or ()}
    if not (modes and value):
        profiles = [profile for name, profile in profiles_of(sheet, options).items() if name != weight]
        value = value or _value_among(sheet, profiles, {mode.source for mode in modes} | binned)
        others = [profile for profile in profiles if profile.name != value]
        modes = modes or named_modes(sheet, _modes_among(sheet, others, value, least=2, keep=binned))
    for column in (value, weight):
        if column in [mode.source for mode in modes] or value == weight:
            raise DTuckerError(f"The column {column!r} has two roles. It is a mode, the value or the weight.")
    return Roles(modes, (value,), value, weight)


def _value_among(sheet: Sheet, profiles: list[Profile], taken: set) -> str:
    free = [profile for profile in profiles if profile.name not in taken]
    if named := [profile.name for profile in free if simplified(profile.name) in _VALUE_NAMES]:
        return named[0]
    measures = [name for name in _measures(profiles) if name not in taken]
    numeric = [each.name for each in free if each.numeric and each.gaps < 1 and not each.named_as_label]
    if len(measures) > 1:
        raise DTuckerError(
            f"The values of {sheet.name} could be in any of the columns {listing(measures)}. Choose one with "
            f"{option('value')}, or take them all as one more mode with {option('layout', 'wide')}."
        )
    if not numeric:
        raise DTuckerError(
            f"No column of {sheet.name} looks like values. Its columns are {listing(sheet.columns)}; "
            f"name one with {option('value')}."
        )
    return (measures or numeric)[-1]


def _modes_among(
    sheet: Sheet, profiles: list[Profile], value: str, least: int, keep: set | frozenset = frozenset()
) -> list[str]:
    """Leave out row numbers, other measurements, remarks, constants and second names, while enough remain."""
    rows, measures = len(sheet.sample), _measures(profiles)
    before = [each for each in profiles if sheet.columns.index(each.name) < sheet.columns.index(value)]
    leading = [each for each in before if not (each.unique and _ROW_NUMBER.fullmatch(each.name))]
    identified = len(leading) >= least and combinations(leading) == rows
    whole = len(sheet.blocks) == 1 and rows < sheet.sample_limit
    kept = [profile for profile in profiles if profile.blank < 1]
    for profile in reversed(kept.copy()):
        trailing = all(profile is not other for other in before)
        twins = [other for other in kept if other is not profile and profile.pairs_with(other)]
        spare = (
            profile.blank > 0.2
            or profile.name in measures
            or (profile.name == sheet.columns[0] and profile.unique and _ROW_NUMBER.fullmatch(profile.name))
            or (trailing and identified and not (profile.dates or profile.named_as_label or profile.numeric))
            or (whole and profile.distinct == 1)
            or any(not _ROW_NUMBER.fullmatch(twin.name) for twin in twins)
        )
        if spare and len(kept) > least and profile.name not in keep:
            kept = [other for other in kept if other is not profile]
    return [profile.name for profile in kept]
