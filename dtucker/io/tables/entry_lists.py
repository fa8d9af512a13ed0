"""A table with one value in each row: which column that is, and which labels are its modes."""

from collections.abc import Sequence

from dtucker.io.tables.names import Hint
from dtucker.io.tables.profiles import Profile
from dtucker.io.tables.row_keys import Columns, identifies, is_measure, preference, repeats
from dtucker.io.tables.sheets import simplified

_LIKELY_NAMES = ("score", "total", "count", "amount", "quantity", "sales", "val")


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


def with_rare_labels(key: Columns, columns: Sequence[Profile], value: Profile) -> Columns:
    """With a label that tells the few repeated keys apart."""
    for column in columns if repeats(key) else ():
        leading = column.text and column.position < value.position and Hint.REMARK not in column.hints
        if leading and column.distinct <= column.rows / 2 and not repeats([*key, column]):
            return sorted([*key, column], key=lambda each: each.position)
    return key


def all_labels(columns: Sequence[Profile], value: Profile) -> Columns:
    """The modes of a list of entries. They are sparse, as ratings are, so a label may count without being needed."""
    sheet = value.sheet
    columns = [each for each in columns if each.blank < 1]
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
    return without_synonyms(kept, least=2)


def without_synonyms(labels: Columns, least: int) -> Columns:
    """Without second names, and without groups such as a country's continent."""
    for column in sorted(labels, key=preference, reverse=True):
        settled = [each for each in labels if each is not column and each.distinct <= each.rows / 3]
        settled = [each for each in settled if column.determined_by(each)]
        if len(labels) > least and any(
            column.text or each.dates or (each.text and each.distinct == column.distinct) for each in settled
        ):
            labels = [each for each in labels if each is not column]
    return labels
