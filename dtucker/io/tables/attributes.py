"""Outside the key, which numeric columns are series, and which only describe a row or a label."""

from collections.abc import Sequence

from dtucker.io.tables.names import Hint
from dtucker.io.tables.profiles import Profile
from dtucker.io.tables.row_keys import Columns
from dtucker.tensor.ranks import MAX_ORDER


def series_among(columns: Sequence[Profile], key: Sequence[Profile]) -> Columns:
    """The numeric columns outside the key that are not attributes."""
    parts = {source for each in key for source in each.sheet.sources([each.name])}
    numeric = [
        each for each in columns if each.numeric and each not in key and each.name not in (*parts, *each.sheet.derived)
    ]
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
        # An empty column is a series only among its like, as is a sensor that never worked, or if it may start later.
        unheaded = Hint.ROW_NUMBER in column.hints and str((column.sheet.header or {}).get(column.name)).strip() == ""
        return (
            (len(key) > 1 and column.sheet.sampled_whole)
            or unheaded
            or Hint.REMARK in column.hints
            or column.named_as_label
        )
    if column.numbers_rows or column.hints & {Hint.IDENTIFIER, Hint.COORDINATE}:
        return True
    if column.gaps:
        # One number in a few rows marks events, such as days with fog.
        marks = column.distinct == 2 and 0.5 < column.gaps < 1 - 2 / column.rows
        return marks and not many and any(each.timed for each in key)
    constant = column.distinct == 1 and column.sheet.sampled_whole and column.rows > 3 and not many
    label = column.named_as_label and (not column.fractional or column.rising)
    return constant or label or (len(key) > 1 and any(map(column.determined_by, key)))
