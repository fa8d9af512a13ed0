"""Deciding the layout of a table: from the options, from a model's modes if there is one, and else by guessing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dtucker.data.modes import Mode, default_modes
from dtucker.errors import DTuckerError
from dtucker.io.options import HEADINGS_MODE, VARIABLE_MODE, ReadOptions, listed_names, option, series_axis
from dtucker.io.tables.cells import is_blank, read_labels
from dtucker.io.tables.dates import counts_time, holds_dates
from dtucker.io.tables.derived import (
    BLANK_LABEL,
    BlankAsLabel,
    CarriedDown,
    OnlyLabel,
    with_carried_labels,
    with_joined,
    with_pieces,
)
from dtucker.io.tables.events import EVENTS, amount_beside, event_layout
from dtucker.io.tables.guessing import guess_layout
from dtucker.io.tables.layout import ROW_MODE, Axis, Key, TableLayout, has_column, named_bins, named_keys
from dtucker.io.tables.profiles import profiles_of
from dtucker.io.tables.row_keys import identifies
from dtucker.io.tables.sheets import Derivation, Sheet, listing, match_column
from dtucker.io.tables.totals import without_totals


def find_layout(
    sheet: Sheet, options: ReadOptions, modes: Sequence[Mode] = (), value: str | None = None
) -> TableLayout:
    """The layout of a sheet. Given a model's `modes`, it has a key for each, and values if `value` names them."""
    if sheet.indexing:
        keys = tuple(map(Key, options.axis_names(sheet.indexing.order, sheet.name), sheet.columns))
        layout = TableLayout(keys, sheet.columns[len(keys) :], options.value or "value")
        if options.events and not layout.values:
            layout = replace(layout, value_name=EVENTS, events=True)
        elif value and not layout.values:
            raise DTuckerError(f"{sheet.name} has indices but no values.")
    else:
        sheet = with_joined(with_pieces(sheet), options.modes or [mode.name for mode in modes], options)
        if modes:
            sheet = sheet if value or options.modes else _with_lone_series(sheet, modes)
            found = _wide_layout(sheet, options, modes, value)
            sheet, layout = found or (sheet, _long_layout(sheet, options, modes, value))
        elif options.events and (events := event_layout(sheet, options)):
            layout = events
        else:
            sheet, layout = guess_layout(sheet, options)
        sheet, layout = _with_blank_labels(sheet, without_totals(sheet, layout, options, modes), options, modes)
        layout = replace(layout, derived=_needed(sheet, [*layout.label_columns, *layout.totals]))
    if modes:
        return _matched(sheet, replace(layout, values=layout.values if value else ()), options, modes)
    layout = replace(layout, dates=frozenset(key.source for key in layout.keys if _is_dated(sheet, layout, key)))
    return layout if sheet.indexing else layout.described(sheet)


def _with_lone_series(sheet: Sheet, modes: Sequence[Mode]) -> Sheet:
    """Queries need not name the series of a model that has only one."""
    axis = series_axis([mode.name for mode in modes])
    if axis is None or (mode := modes[axis]).size > 1 or sheet.find(mode.name):
        return sheet
    return sheet.extended({mode.name: OnlyLabel((sheet.columns[0],), mode.labels_at(np.zeros(1, int))[0])})


def _needed(sheet: Sheet, columns: Sequence[str]) -> dict[str, Derivation]:
    wanted = set(columns)
    for name, derivation in reversed(list(sheet.derived.items())):
        wanted.update(derivation.sources if name in wanted else ())
    return {name: derivation for name, derivation in sheet.derived.items() if name in wanted}


def _with_blank_labels(
    sheet: Sheet, layout: TableLayout, options: ReadOptions, modes: Sequence[Mode]
) -> tuple[Sheet, TableLayout]:
    """A blank is the label above it, or a label of its own, if it then identifies the rows. One alone is a slip."""
    blanks = {column: count for column in layout.label_columns if (count := is_blank(sheet.sample[column]).sum())}
    own = {mode.name for mode in modes if _label_kind(mode) == "O" and BLANK_LABEL in mode.labels}  # type: ignore[operator]
    labeled = [column for column in layout.label_columns if match_column(column, list(own))]
    if blanks and layout.values and not labeled:
        sheet = with_carried_labels(sheet, profiles_of(sheet, options, layout.label_columns), options)
        key = profiles_of(sheet, options, layout.label_columns)
        if not modes and identifies(key):
            labeled = [each.name for each in key if each.text and each.blank and blanks[each.name] > 1]
    sheet = sheet.extended({name: BlankAsLabel((name,)) for name in labeled if name not in sheet.derived})
    meanings = {BlankAsLabel: f"are the label {BLANK_LABEL}", CarriedDown: "repeat the label above"}
    notes = [
        f"Blanks in {name} {meanings[type(each)]}."
        for name, each in _needed(sheet, layout.label_columns).items()
        if type(each) in meanings
    ]
    return sheet, replace(layout, notes=(*layout.notes, *notes))


def _is_dated(sheet: Sheet, layout: TableLayout, key: Key) -> bool:
    if key.source is Axis.ROWS or sheet.indexing:
        return False
    if key.part or key.name in layout.bins:
        return True
    if key.source is Axis.HEADINGS:
        return holds_dates(sheet.headings(layout.values))
    return holds_dates(cells := sheet.sample[key.source]) or counts_time(key.source, cells)


def _matched(sheet: Sheet, layout: TableLayout, options: ReadOptions, modes: Sequence[Mode]) -> TableLayout:
    """The layout with its keys named and ordered as the modes are. They are matched by name, or else in order."""
    names = [mode.name for mode in modes]
    if len(layout.keys) != len(names):
        raise DTuckerError(
            f"{sheet.name} gives {len(layout.keys)} modes ({', '.join(layout.names)}), but the model has "
            f"{len(names)} ({', '.join(names)})."
        )
    for name, width in named_bins(options.bins or {}, names).items():
        if (own := modes[names.index(name)].bin) != width:
            raise DTuckerError(f"The model has {f'bins of {own}' if own else 'no bins'} in {name!r}, not {width}.")
    found = [match_column(name, layout.names) for name in names]
    keys = [layout.keys[layout.names.index(str(name))] for name in found] if all(found) else layout.keys
    pairs = list(zip(keys, modes, strict=True))
    order = ", ".join(f"{mode.name} is {key.name}" for key, mode in pairs)
    in_order = f"Columns are matched to the modes in order: {order}."
    return replace(
        layout,
        keys=tuple(key._replace(name=mode.name) for key, mode in pairs),
        dates=frozenset(key.source for key, mode in pairs if key.part or _label_kind(mode) == "M"),
        notes=(*layout.notes, *([] if all(found) or sheet.indexing else [in_order])),
    )


def _label_kind(mode: Mode) -> str:
    return "i" if mode.labels is None else mode.labels.dtype.kind


def _wide_layout(
    sheet: Sheet, options: ReadOptions, modes: Sequence[Mode], value: str | None
) -> tuple[Sheet, TableLayout] | None:
    """The layout of a table whose headings are labels of one of the modes, or that looks wide by itself."""
    if value is None or sheet.sample.empty or options.layout == "long" or options.weight:
        return None
    names = options.modes or [mode.name for mode in modes]
    lacking = [name for name in names if not has_column(sheet, name)]
    # The table has no column for a mode in its headings, nor for one in its row numbers.
    known = _known_headings(sheet, options, modes) if len(names) - len(lacking) in (0, len(modes) - 1) else []
    several = options.value and len(listed_names(options.value, sheet.find)) > 1
    if not several and sheet.find(options.value or value) not in (None, *known):
        return None
    if not (known or several or options.layout):
        if not lacking:
            return None
        try:
            guessed = guess_layout(sheet, replace(options, bins=None))[1]
        except DTuckerError:
            return None  # the long layout says what the table lacks
        if len(guessed.values) < 2 or (_is_positional(sheet, options, names) and len(guessed.keys) != len(names)):
            return None
    named = options.modes or (names if len(lacking) < len(names) else None)
    if not named and known and names[0] in (default_modes(1)[0], ROW_MODE) and _label_kind(modes[-1]) == "O":
        named = [ROW_MODE, names[-1]]  # the model's rows were numbered, whatever labels they had
    sheet, layout = guess_layout(sheet, replace(options, modes=named, bins=None, layout="wide"), known)
    chosen = VARIABLE_MODE in lacking or (lacking == [HEADINGS_MODE] and modes[-1].size == 1)
    if known and chosen and not (several or options.layout):
        # Other variables, in other units, say nothing about the model's.
        others = [column for column in layout.values if column not in known]
        notes = (f"Not used, as the model does not have them: {listing(others)}.",) * bool(others)
        layout = replace(layout, values=tuple(known), notes=notes)
    return sheet, layout


def _known_headings(sheet: Sheet, options: ReadOptions, modes: Sequence[Mode]) -> list[str]:
    """The columns whose headings are labels of a mode that has no column of its own."""
    # Headings such as 0, 1, 2 over a list of coordinates would match numbers by accident.
    kinds = "OM" if _is_positional(sheet, options, [mode.name for mode in modes]) else "OMif"
    free = [mode for mode in modes if _label_kind(mode) in kinds and not has_column(sheet, mode.name)]
    headings = read_labels(sheet.headings(sheet.columns))
    found = [mode.positions(headings) >= 0 for mode in free if sheet.header]
    return [column for column, *known in zip(sheet.columns, *found, strict=True) if any(known)]


def _is_positional(sheet: Sheet, options: ReadOptions, names: Sequence[str]) -> bool:
    """Whether the first columns stand for the modes in order, because either they or the modes have no names."""
    unnamed = sheet.header is None or tuple(names) == default_modes(len(names))
    spare = len(sheet.columns) - len(names) - bool(options.weight)
    return unnamed and spare in (0, 1) and not any(has_column(sheet, name) for name in names)


def _long_layout(sheet: Sheet, options: ReadOptions, modes: Sequence[Mode], value: str | None) -> TableLayout:
    names, weight = [mode.name for mode in modes], options.weight and sheet.column(options.weight)
    lacking = [name for name in names if not has_column(sheet, name)]
    if options.modes or not lacking:
        keys = named_keys(sheet, options.modes or names)
    elif _is_positional(sheet, options, names):
        keys = tuple(Key(column, column) for column in sheet.columns[: len(names)])
    else:
        wide = f" If its headings are new labels, pass {option('layout', 'wide')}."
        raise DTuckerError(
            f"There is no column {lacking[0]!r} in {sheet.name}. Its columns are {listing(sheet.columns)}. "
            f"Rename them, or name one for each of the model's modes ({', '.join(names)}) with {option('modes')}."
            + (wide if value and lacking in ([HEADINGS_MODE], [VARIABLE_MODE]) else "")
        )
    if value is None:
        return TableLayout(keys, ())
    if options.value and len(listed_names(options.value, sheet.find)) > 1:
        raise DTuckerError(f"The model has one value, {value!r}. Give {option('value')} one name.")
    column = sheet.column(options.value) if options.value else sheet.find(value)
    if options.events and not (column := column or amount_beside(sheet, options, keys, value)):
        return TableLayout(keys, (), EVENTS, weight, events=True)
    if column is None and not sheet.sample.empty:
        taken = {weight, *sheet.sources(key.source for key in keys)}
        free = [each.name for each in profiles_of(sheet, options) if each.numeric and each.name not in taken]
        column = free[0] if len(free) == 1 else None
    if column is None:
        raise DTuckerError(
            f"There is no column {value!r} in {sheet.name}. Its columns are {listing(sheet.columns)}. "
            f"Name the one with the values by {option('value')}."
        )
    return TableLayout(keys, (column,), column, weight)
