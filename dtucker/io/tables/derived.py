"""Columns of labels that a table holds in another form: joined in one cell, spread over several, or left blank."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dtucker.io.options import ReadOptions
from dtucker.io.tables.cells import as_text, is_blank, trimmed_text
from dtucker.io.tables.profiles import Profile, profiles_of
from dtucker.io.tables.row_keys import identifies, is_label, is_measure
from dtucker.io.tables.sheets import Derivation, Sheet
from dtucker.io.tables.split_dates import split_date

BLANK_LABEL = "(blank)"
JOINER = "+"


def _trimmed(cells: pd.Series) -> pa.Array:
    return trimmed_text(cells).cast(pa.string())


@dataclass(frozen=True)
class JoinedLabel:
    """One label from the cells that are not blank, as in "Hubei, China"."""

    sources: tuple[str, ...]

    def __call__(self, frame: pd.DataFrame) -> Any:
        joined, *others = (_trimmed(frame[source]) for source in self.sources)
        for text in others:
            separator = pc.if_else(pc.or_(pc.equal(joined, ""), pc.equal(text, "")), "", ", ")
            joined = pc.binary_join_element_wise(joined, text, separator)
        return pd.arrays.ArrowExtensionArray(joined)


@dataclass(frozen=True)
class LabelPiece:
    """One of the labels between the commas of a cell."""

    sources: tuple[str]
    number: int

    def __call__(self, frame: pd.DataFrame) -> Any:
        pattern = f"^(?:[^,]*,){{{self.number}}}(?P<piece>[^,]*)"
        found = pc.struct_field(pc.extract_regex(_trimmed(frame[self.sources[0]]), pattern), "piece")
        return pd.arrays.ArrowExtensionArray(found.fill_null(""))


@dataclass(frozen=True)
class CarriedDown:
    """A label that is written once for a group of rows, as in merged cells."""

    sources: tuple[str]

    def __call__(self, frame: pd.DataFrame) -> Any:
        cells = frame[self.sources[0]]
        return cells.mask(is_blank(cells)).ffill().array


@dataclass(frozen=True)
class BlankAsLabel:
    sources: tuple[str]

    def __call__(self, frame: pd.DataFrame) -> Any:
        text = _trimmed(frame[self.sources[0]])
        return pd.arrays.ArrowExtensionArray(pc.if_else(pc.equal(text, ""), BLANK_LABEL, text))


@dataclass(frozen=True)
class OnlyLabel:
    """The label of a mode that has only one. Any column serves as a source, to count the rows."""

    sources: tuple[str]
    label: Any

    def __call__(self, frame: pd.DataFrame) -> Any:
        return self.label


def with_pieces(sheet: Sheet) -> Sheet:
    r"""With a column for each key that Eurostat joins in the first, under a heading such as unit,geo\time."""
    names = [name.strip() for name in sheet.columns[0].partition("\\")[0].split(",")]
    if "\\" not in sheet.columns[0] or not all(names) or len(set(names)) < len(names) or any(map(sheet.find, names)):
        return sheet
    if not all(pc.equal(pc.count_substring(as_text(sheet.sample.iloc[:100, 0]), ","), len(names) - 1).to_pylist()):
        return sheet
    return sheet.extended({name: LabelPiece((sheet.columns[0],), number) for number, name in enumerate(names)})


def with_joined(sheet: Sheet, names: Sequence[str], options: ReadOptions) -> Sheet:
    """With a column for each name such as province+country or year+month. A part of a date may follow it."""
    derived: dict[str, Derivation] = {}
    for name in names:
        for stem in (name, name.rpartition(":")[0]):
            sources = [sheet.find(piece) for piece in re.split(rf"\s*\{JOINER}\s*", stem)]
            if not sheet.find(stem) and len(sources) > 1 and all(sources):
                columns = tuple(map(str, sources))
                date = split_date(sheet, columns, options)
                derived[stem] = date if date and set(date.sources) == set(columns) else JoinedLabel(columns)
                break
    return sheet.extended(derived)


def with_carried_labels(sheet: Sheet, columns: Sequence[Profile], options: ReadOptions) -> Sheet:
    """With blank labels taken from the row above, if only that makes the labels identify the rows."""
    first_value = min((each.position for each in columns if is_measure(each) and not each.timed), default=len(columns))
    labels = [each for each in columns if (is_label(each) or each.timed) and each.position <= first_value]
    patchy = [each.name for each in labels if each.blank >= 0.25 and not is_blank(sheet.sample[each.name][:1])[0]]
    # A block does not know the labels of the one before it.
    if not patchy or len(sheet.blocks) > 1 or identifies(labels) or any(name in sheet.derived for name in patchy):
        return sheet
    carried = sheet.extended({name: CarriedDown((name,)) for name in patchy})
    return carried if identifies(profiles_of(carried, options, [each.name for each in labels])) else sheet
