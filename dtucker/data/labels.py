"""Labels in one form, whichever way they came: integers, floats, dates, durations or text."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dtucker.data.clocks import on_clock
from dtucker.tensor.products import Array

_INTEGER = r"0|-?[1-9][0-9]{0,17}"
_DECIMAL = r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?(?:[eE][+-][0-9]{1,2})?"


def factorize(labels: Any, clock: str | None = None) -> tuple[Array, pd.Index]:
    """A code for each label, -1 for a gap, and the labels that the codes stand for."""
    if not isinstance(labels, pd.Series | pd.Index | np.ndarray | pd.api.extensions.ExtensionArray):
        labels = pd.Series(list(labels) if pd.api.types.is_list_like(labels) else [labels], dtype=object)
    codes, distinct = pd.factorize(labels)
    if isinstance(distinct.dtype, pd.CategoricalDtype):
        distinct = pd.Categorical(distinct)
        distinct = distinct.categories.take(distinct.codes)
    return codes, tidy(distinct, clock)


def tidy(labels: Any, clock: str | None = None) -> pd.Index:
    """Gap-free labels as int64, float64, datetime64 without a zone, timedelta64 or text."""
    if isinstance(labels.dtype, pd.StringDtype):
        return pd.Index(labels).astype(str).rename(None)  # without a Python object for each label
    index = pd.Index(np.asarray(labels)).infer_objects()
    if index.inferred_type in ("date", "datetime", "datetime64"):
        dates = _dates_on(index, clock)
        return dates if dates.nanosecond.any() else dates.as_unit("us")
    if index.inferred_type in ("floating", "mixed-integer-float", "decimal"):
        numbers = index.to_numpy()
        # A float32 0.1 stands for the label 0.1, not for 0.10000000149.
        numbers = (numbers.astype(str) if numbers.dtype == np.float32 else numbers).astype(np.float64)
        return pd.Index(numbers.astype(np.int64) if _whole(numbers).all() else numbers)
    if kind(index) in "iu" and (index < 2**63).all():
        return index.astype(np.int64)
    return index if kind(index) == "m" else as_text(index)


def kind(labels: pd.Index) -> str:
    """NumPy's letter for the type: i, f, M (dates), m (durations) or O (text)."""
    return labels.dtype.kind


def as_text(labels: pd.Index) -> pd.Index:
    if labels.inferred_type == "string" or kind(labels) in "iuM":
        return labels.astype(str)
    return pd.Index([_spelling(label) for label in labels], dtype=str)


def abridged(labels: pd.Index, most: int = 3) -> str:
    """The first few, for a message."""
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(as_text(labels[:most])) + more


def plain_integers(labels: pd.Index) -> pd.Index:
    """Text as integers, if that is exactly how they are all spelled. Other labels stay as they are."""
    if kind(labels) != "O" or labels.empty or not labels.str.fullmatch(f"(?:{_INTEGER})").all():
        return labels
    return pd.Index(pa.array(labels).cast(pa.int64()).to_numpy())


def typed(labels: pd.Index) -> pd.Index:
    """Text as numbers, if all of it is plain numbers and no two labels would merge. '007' stays text."""
    labels = plain_integers(labels)
    if kind(labels) != "O" or labels.empty:
        return labels
    if labels.str.fullmatch(_DECIMAL).all() and (numbers := labels.astype(np.float64)).is_unique:
        return tidy(numbers)
    return labels


def union(groups: Sequence[pd.Index]) -> pd.Index:
    """The distinct labels, in order of appearance. Labels of unlike types all become text."""
    groups = [group for group in groups if len(group)] or groups[:1]
    kinds = {kind(group) for group in groups}
    if len(kinds) > 1 and kinds != {"i", "f"}:
        groups = [as_text(group) for group in groups]
    return groups[0].append(list(groups[1:])).unique()


def in_order(labels: pd.Index) -> pd.Index:
    """Sorted, with digits within text compared as numbers: 'week 2' comes before 'week 10'."""
    labels = labels.sort_values()
    if kind(labels) != "O":
        return labels
    padded = labels.str.replace("([0-9]+)", "0" * 20 + r"\1", regex=True)
    return labels[padded.str.replace("0*([0-9]{20,})", r"\1", regex=True).argsort(kind="stable")]


def as_dates(labels: pd.Index, clock: str | None = None) -> pd.Index:
    """Dates, from dates, ISO 8601 text or Unix seconds; NaT for anything else."""
    labels = typed(labels)
    if kind(labels) in "if":
        return pd.Index(on_clock(pd.to_datetime(labels, unit="s", errors="coerce", utc=True), clock))
    if kind(labels) == "M":
        return labels
    return _dates_on(as_text(labels), clock, format="ISO8601", errors="coerce")


def _dates_on(labels: pd.Index, clock: str | None, **parsing: Any) -> pd.DatetimeIndex:
    dates = pd.to_datetime(labels, utc=True, **parsing).tz_localize(None)
    if clock is None or labels.dtype == dates.dtype:
        return dates
    if isinstance(labels, pd.DatetimeIndex):
        return pd.DatetimeIndex(on_clock(labels, clock))
    # Each may have an offset of its own, or none.
    own = [label if valid else None for label, valid in zip(labels, dates.notna(), strict=True)]
    return pd.DatetimeIndex(np.concatenate([on_clock([label], clock) for label in own])) if own else dates


def as_integers(labels: pd.Index) -> tuple[Array, Array]:
    """The labels as int64, and which of them are whole numbers at all."""
    if kind(labels) == "f":
        valid = _whole(labels.to_numpy())
        return np.where(valid, labels, 0).astype(np.int64), valid
    if kind(labels) == "i":
        return labels.to_numpy(), np.ones(len(labels), dtype=bool)
    text = as_text(labels).str.strip()
    valid = np.asarray(text.str.fullmatch(r"-?0*[0-9]{1,18}(?:\.0*)?"), dtype=bool)
    text = text.where(valid, "0").str.replace(r"\.0*$", "", regex=True)
    return text.astype(np.int64).to_numpy(), valid


def find(known: pd.Index, labels: pd.Index) -> Array:
    """Where each label stands among the known ones, or -1. The types need not agree: 7 finds '7'."""
    if kind(known) == "i":
        numbers, valid = as_integers(labels)
        found = np.where(valid, known.get_indexer(numbers), -1)
        if kind(labels) == "O" and not valid.all():  # nineteen digits, or an exponent as in 1e+05
            spelled = as_text(known).get_indexer(labels[~valid])
            found[~valid] = np.where(spelled >= 0, spelled, find(known, as_floats(labels[~valid])))
        return found
    if kind(known) == "f":
        return known.get_indexer(as_floats(labels))
    if kind(known) == "M":
        return known.get_indexer(as_dates(labels))
    if kind(known) == "m":
        return known.get_indexer(pd.to_timedelta(as_text(labels), errors="coerce"))
    found = known.get_indexer(as_text(labels))
    if kind(labels) in "if" and (found < 0).any():
        # A number has lost its spelling, so 7 also finds '007', provided that nothing else reads as 7.
        readings = pd.Series(np.arange(len(known)), index=as_floats(known))
        readings = readings[(abs(readings.index) < 2**53) & ~readings.index.duplicated(keep=False)]
        found[found < 0] = readings.reindex(labels[found < 0].astype(np.float64), fill_value=-1)
    return found


def encode(labels: pd.Index) -> tuple[str, Array]:
    """The labels' type, and the labels as an array of numbers. Text is a JSON list in UTF-8."""
    if kind(labels) == "O":
        return "text", np.frombuffer(json.dumps(labels.tolist()).encode(), np.uint8)
    array = labels.to_numpy()
    return str(array.dtype), array.view(np.int64) if kind(labels) in "Mm" else array


def decode(dtype: str, array: Array) -> pd.Index:
    if dtype == "text":
        return pd.Index(json.loads(array.tobytes()), dtype=str)
    return pd.Index(array.view(dtype))


def _whole(numbers: Array) -> Array:
    return (np.abs(numbers) <= 2**53) & (numbers == np.round(numbers))


def as_floats(labels: pd.Index) -> pd.Index:
    if kind(labels) in "if":
        return labels.astype(np.float64)
    text = as_text(labels).str.strip()
    # Not to_numeric, whose parser can be one bit off.
    numeric = text.str.fullmatch(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
    return text.where(numeric, "nan").astype(np.float64)


def _spelling(label: Any) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)
