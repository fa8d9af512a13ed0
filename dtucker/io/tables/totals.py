"""Rows and columns that add up the others. A model would take them for one more large member."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from dtucker.data.modes import Mode
from dtucker.io.options import ReadOptions
from dtucker.io.tables.cells import cell_text, distinct_text, is_blank, is_typed
from dtucker.io.tables.layout import Axis, TableLayout
from dtucker.io.tables.margins import TOTAL
from dtucker.io.tables.names import words
from dtucker.io.tables.numbers import matches
from dtucker.io.tables.profiles import Profile, profiles_of, row_codes
from dtucker.io.tables.sheets import Sheet, listing

_NAMED = r"(?i)\b(totale?s?|subtotal|sum|summe|gesamt|insgesamt|average|mean)\b|^all$"
_MOST_LABELS = 50


def without_totals(sheet: Sheet, layout: TableLayout, options: ReadOptions, modes: Sequence[Mode]) -> TableLayout:
    """What is named like a total and is one. The rate of a whole nation is data, and so is a label that a model has."""
    if not layout.values or sheet.sample.empty:
        return layout
    known = [mode.labels for mode in modes if mode.labels is not None and mode.labels.dtype.kind == "O"]

    def is_new(label: str) -> bool:
        return not any(label in labels for labels in known)

    notes, values = list(layout.notes), layout.values
    if layout.wide and len(values) > 2 and not isinstance(options.value, tuple):
        for name in (name for name in layout.values if re.search(_NAMED, words(name)) and is_new(name)):
            total, *others = profiles_of(sheet, options, [name, *(each for each in values if each != name)])
            parts = pd.DataFrame({each.name: each.numbers for each in others})
            if len(others) > 1 and _adds_up(total.numbers, parts.sum(axis=1), parts.count(axis=1), len(others)):
                values = tuple(each for each in values if each != name)
                notes.append(f"The column {name!r} is a total of the others. It is left out, and not filled.")
    layout = replace(layout, values=values)
    profiles = cache(partial(profiles_of, sheet, options))
    keyed = {*sheet.sources(layout.label_columns), *layout.label_columns}
    last = _last_totals(sheet, [name for name in sheet.columns if name in keyed and not is_typed(sheet.sample[name])])
    totals = {
        column: labels
        for column in sheet.columns
        if column not in (*values, layout.weight) and (column not in sheet.derived or column in layout.label_columns)
        if (labels := tuple(filter(is_new, _total_labels(sheet, layout, profiles, column, column in keyed, last))))
    }
    notes += [
        f"Rows with {listing(labels, 3)} in {column} are totals. They are left out, and not filled."
        for column, labels in totals.items()
    ]
    return replace(layout, totals=totals, notes=tuple(notes))


def _total_labels(
    sheet: Sheet,
    layout: TableLayout,
    profiles: Callable[..., list[Profile]],
    column: str,
    keyed: bool,
    last_totals: Mapping[str, str],
) -> list[str]:
    if is_typed(cells := sheet.sample[column]):
        return []
    codes, spellings = distinct_text(cells)
    named = np.flatnonzero(matches(spellings, _NAMED))[:_MOST_LABELS]
    labels: Mapping[str, np.ndarray] = {spellings[code].as_py(): codes == code for code in named}
    found = [last_totals[column]] if column in last_totals and last_totals[column] not in labels else []
    if not labels:
        return found
    own, *keys = profiles((column, *(each for each in layout.label_columns if each != column)))
    values = profiles(layout.values) if column in layout.label_columns else []
    members = ~np.logical_or.reduce(list(labels.values()))
    for label, rows in labels.items():
        # A total has no label of its own in the other keys, or stands among years or dates.
        unlabeled = any(
            is_blank(cells[rows]).all() and not is_blank(cells[members]).any()
            for cells in (sheet.sample[each.name] for each in keys)
        )
        last = keyed and layout.wide and rows.sum() == 1 and rows[-1] and bool(TOTAL.fullmatch(label))
        if unlabeled or last or (keyed and not own.text) or (values and _is_sum(rows, members, keys, values, layout)):
            found.append(label)
    return found


def _last_totals(sheet: Sheet, columns: Sequence[str]) -> dict[str, str]:
    """By column, a total in the last row, if the sample does not reach that far."""
    if sheet.sampled_whole or not columns:
        return {}
    row = sheet.blocks[-1].load(columns).iloc[-1:]
    labels = {column: "".join(cell_text(cell).strip() for cell in row[column]) for column in columns}
    return {column: label for column, label in labels.items() if TOTAL.fullmatch(label)}


def _is_sum(
    rows: np.ndarray, members: np.ndarray, keys: Sequence[Profile], values: Sequence[Profile], layout: TableLayout
) -> bool:
    """Whether these rows add up the `members` that agree with them in the other keys."""
    if any(key.source is Axis.ROWS for key in layout.keys):
        return False
    groups = row_codes(keys) if keys else np.zeros(len(rows), np.int64)
    table = pd.DataFrame({each.name: each.numbers for each in values})
    grouped = table[members].groupby(groups[members])
    sums, counts = (each.reindex(groups[rows]).fillna(0).to_numpy() for each in (grouped.sum(), grouped.count()))
    size = int(grouped.size().max()) if members.any() else 0
    totals = table[rows].to_numpy()
    # Beside a rate, a count is enough to show it.
    return size > 1 and (
        _adds_up(totals.ravel(), sums.ravel(), counts.ravel(), size)
        or any(_adds_up(*columns, size) for columns in zip(totals.T, sums.T, counts.T, strict=True) if len(totals) > 2)
    )


def _adds_up(totals: np.ndarray, sums: np.ndarray, counts: np.ndarray, size: int) -> bool:
    """Whether most totals are the sum or the mean of their parts. Where a part is missing, a total may include it."""
    sums, counts = np.asarray(sums, float), np.asarray(counts, float)
    judged = np.isfinite(totals) & (totals != 0) & (counts > 1)
    totals, sums, counts = totals[judged], sums[judged], counts[judged]
    equal = np.isclose(totals, sums, rtol=0.005) | np.isclose(totals, sums / counts, rtol=1e-4)
    complete = counts == size
    shown = equal[complete].mean() >= 0.8 if complete.any() else equal.sum() > len(equal) / 2
    return bool(shown and np.mean(equal | (~complete & (totals > sums))) >= 0.8)
