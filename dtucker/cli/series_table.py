"""The figures by series, as a few aligned lines for people."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

Record = Mapping[str, Any]

_ROWS, _LONGEST_LABEL = 6, 36
_ERRORS = {"MAE": "mae", "interpolation": "interpolation_mae", "typical": "typical_mae"}


def series_lines(series: Sequence[Record], entries: str, *, fills: str = "fills") -> list[tuple[str, object]]:
    """`series` are records as in a model's summary, whose errors are those on these `entries`."""
    from dtucker.completion.model.checking.verdict import untrusted

    shown = series[:_ROWS]
    columns = {
        "": [_label(record["series"]) for record in shown],
        "entries": [f"{record['count']:,}" for record in shown],
        **{name: [_number(record[key]) for record in shown] for name, key in _ERRORS.items()},
        "covered": ["-" if record["coverage"] is None else f"{record['coverage']:.0%}" for record in shown],
        fills: [_range(record["fill_low"], record["fill_high"]) for record in shown],
        "observed": [_range(record["observed_low"], record["observed_high"]) for record in shown],
    }
    padded = [
        _aligned([name, *cells], left=not name) for name, cells in columns.items() if not name or set(cells) != {"-"}
    ]
    rows = ["  ".join(row) for row in zip(*padded, strict=True)]
    if len(series) > _ROWS:
        rows.append(f"and {len(series) - _ROWS:,} more; --json has them all")
    heading = f"errors on {entries}{'; worst first' * (len(series) > 1)}"
    lines: list[tuple[str, object]] = [("by series", heading), *(("", row) for row in rows)]
    return [*lines, ("DO NOT TRUST", named)] if (named := untrusted(series)) else lines


def merged(fitted: Sequence[Record], tested: Sequence[Record]) -> list[Record]:
    """The errors of a test, with the fit's ranges and the doubts of both."""
    own, series = {record["series"]: record for record in fitted}, []
    for record in tested:
        other = own.pop(record["series"], record)
        reasons = dict.fromkeys(part for each in (record, other) for part in each["reason"].split("; ") if part)
        ranges = {key: other[key] for key in other if key.startswith(("fill_", "observed_"))}
        series.append({**record, **ranges, "trusted": not reasons, "reason": "; ".join(reasons)})
    untested = dict.fromkeys([*_ERRORS.values(), "coverage"]) | {"count": 0}
    series += [{**record, **untested} for record in own.values()]
    return sorted(series, key=lambda record: record["trusted"])


def relative_line(series: Sequence[Record]) -> list[tuple[str, object]]:
    """One figure for series in different units."""
    compared = [record for record in series if record["typical_mae"]]
    if not compared:
        return []

    def mean(key: str) -> str:
        return f"{sum(record[key] / record['typical_mae'] for record in compared) / len(compared):.3g}"

    text = f"{mean('mae')} of the typical value's, on average over {len(compared):,} series"
    if all(record["interpolation_mae"] is not None for record in compared):
        text += f"; interpolation has {mean('interpolation_mae')}"
    return [("relative MAE", text)]


def _aligned(cells: Sequence[str], *, left: bool) -> list[str]:
    width = max(map(len, cells))
    return [cell.ljust(width) if left else cell.rjust(width) for cell in cells]


def _label(text: str) -> str:
    """Long names often differ only at their ends."""
    text, half = " ".join(text.split()), _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}"


def _number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e6 else f"{value + 0.0:.{digits}g}"


def _range(low: float | None, high: float | None) -> str:
    if low is None or high is None:
        return "-"
    # Ends that share their first digits need more of them.
    shared = math.floor(math.log10(max(abs(low), abs(high)) / (high - low))) if high > low else 0
    digits = min(3 + max(shared, 0), 12)
    return f"{_number(low, digits)} to {_number(high, digits)}"
