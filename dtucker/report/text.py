"""Labels and numbers as short plain text, for figures and the page alike."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dtucker.data.modes import Mode

_SUFFIXES = {2: "M", 3: "B", 4: "T"}


def label_texts(mode: Mode, positions: Any, longest: int = 200) -> list[str]:
    labels = mode.labels_at(np.asarray(positions, dtype=np.intp))
    if labels.dtype.kind == "f":
        # Coordinates such as 51.25 or 2015.917 must stay apart from their neighbors.
        step = np.diff(np.sort(np.asarray(mode.labels))).min(initial=np.inf)
        return [rounded(label, min(abs(label) / 1e5, step / 10)).replace(",", "") for label in labels]
    texts = date_texts(pd.DatetimeIndex(labels)) if labels.dtype.kind == "M" else labels.astype(str)
    return [printable(text, longest) for text in texts]


def place_text(mode: Mode, position: int) -> str:
    """A label, with its mode's name if it is only a number or a date."""
    (text,) = label_texts(mode, [position])
    return text if any(map(str.isalpha, text)) else f"{mode.name} {text}"


def date_texts(dates: pd.DatetimeIndex) -> list[str]:
    """Without seconds, if none of them has any."""
    texts = list(dates.astype(str))
    return [text[:16] for text in texts] if all(text[16:] == ":00" for text in texts) else texts


def printable(text: str, longest: int) -> str:
    """One short line, without the control characters that SVG forbids."""
    return shortened("".join(character if character.isprintable() else " " for character in text), longest)


def shortened(text: str, longest: int, *, keep_end: bool = False) -> str:
    tail = (longest - 1) // 2 if keep_end else 0
    return text if len(text) <= longest else text[: longest - 1 - tail] + "…" + text[len(text) - tail :]


def number(value: float | None) -> str:
    """Three significant digits, or all those before the point."""
    if value is None or not np.isfinite(value):
        return "–"
    if 999_500 <= abs(value) < 1e15:
        return rounded(value, abs(value) / 100)
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}" if value else "0"


def percent(share: float | None) -> str:
    if share is None or not np.isfinite(share):
        return "–"
    return f"{100 * share:.2g}%" if abs(share) < 0.1 else f"{share:.0%}"


def span(low: float, high: float) -> str:
    """A range, with enough digits to show its width beside a large offset."""
    if not np.isfinite([low, high]).all():
        return "–"
    ends = [rounded(end, min(abs(end) / 100, (high - low) / 20 or abs(end) / 1e5)) for end in (low, high)]
    return " to ".join(dict.fromkeys(ends))


def tick_texts(values: Sequence[float]) -> list[str]:
    """Whole numbers, not offsets, each with the digits that tell it from its neighbors."""
    steps = np.abs(np.diff([-np.inf, *values, np.inf]))
    nearest = np.minimum(steps[:-1], steps[1:])
    return [
        "0" if abs(value) < 1e-9 * step < np.inf else rounded(value, min(step, abs(value)) / 10)
        for value, step in zip(values, nearest, strict=True)
    ]


def rounded(value: float, step: float) -> str:
    """Down to the leading digit of `step`, without trailing zeros."""
    if not (value and step and np.isfinite(value)):
        return f"{value + 0.0:g}"
    digits = min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(step)) + 1, 1), 16)
    value = float(f"{value:.{digits}g}")
    exponent = math.floor(math.log10(abs(value)))
    if not -4 <= exponent < 15:
        return f"{value:.{digits}g}"
    if exponent >= 6 and digits <= 5:
        return f"{value / 1000 ** (exponent // 3):g}{_SUFFIXES[exponent // 3]}"
    text = f"{value:,.{max(digits - exponent - 1, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
