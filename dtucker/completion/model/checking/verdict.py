"""How far a fit can be trusted, series by series. It looks at a bounded sample of the entries and of the gaps."""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from dtucker.completion.model.batches import Batch, Fitted, once_per_worker
from dtucker.completion.model.checking.gap_sample import range_of_fills
from dtucker.completion.model.checking.tally import Tallier, Tally, can_interpolate, time_axis
from dtucker.completion.model.checking.trust import (
    FAR_OUTSIDE,
    far_outside,
    no_better_than_the_mean,
    series_table,
    too_little_covered,
)
from dtucker.completion.model.checking.yardsticks import Yardsticks
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.series.samples import counted, rows_in
from dtucker.data.entries.hashing import HASHES, hash_rows
from dtucker.data.entries.shards import Shard
from dtucker.data.labels import as_text
from dtucker.data.observations import Observations, engine_of
from dtucker.errors import DTuckerWarning
from dtucker.tensor.products import Array

# The sample has about this many entries, but no fewer of each series, and comes from at most this many shards.
_ENTRIES, _ENTRIES_PER_SERIES, _MOST_SHARDS = 20_000, 50, 16
_NAMED = 5
# From `verdict` to the line that called `complete`.
_CALLER = 4


def verdict(
    model: Fitted, data: Observations, held_out: tuple[Estimate, Observations, Any] | None, client: Any
) -> dict[str, Any]:
    """Entries for the summary. `held_out` has an estimate, the entries that it has seen, and others."""
    estimate, seen, checked = held_out or (model.estimate, data, data)
    sticks, where = Yardsticks.of(model), "held-out" if held_out else "training"
    known = (estimate.known or KnownEntries.of(seen)) if can_interpolate(estimate, seen.shape, len(seen)) else None
    shards = [checked.shards[number] for number in _some_shards(checked, sticks, range(len(checked.shards)))]
    expected = np.maximum(sticks.counts, 1) * sum(shard.count for shard in shards) / sticks.counts.sum()
    rates = np.minimum(max(_ENTRIES / (len(sticks) - 1), _ENTRIES_PER_SERIES) / expected, 1.0)
    of_shard = partial(_sampled_tally, Tallier(estimate, sticks, model.summary["mean"], known, time_axis(model)), rates)
    tally = reduce(add, once_per_worker(engine_of(checked, client), of_shard, shards))

    numbers = (model.estimate.fields and model.estimate.fields.sampled_shards(data)) or range(len(data.shards))
    fills = range_of_fills(model.estimate, sticks, data, _some_shards(data, sticks, numbers), engine_of(data, client))
    listed = np.flatnonzero((sticks.counts[:-1] > 0) | sticks.own_units)
    rows, columns = series_table(tally, sticks, listed, fills or tally.range("fill"))
    series = _records(sticks.labels(model, rows), columns)
    if message := _warning(model, sticks, tally, series, where):
        warnings.warn(message, DTuckerWarning, _CALLER)
    mode = None if sticks.mode is None else model.modes[sticks.mode].name
    return {"series": series, "series_mode": mode, "series_checked_on": where}


def with_fill_ranges(model: Fitted, low: Array, high: Array) -> dict[str, Any]:
    """Entries for the summary, with the range of real fills in place of the sample's: ``summary |= ...``.

    `low` and `high` have a row for each position of the series' mode, or a single one if there is no such mode.
    Further rows are ignored. A series without fills has NaN or an infinity.
    """
    if "series" not in model.summary:
        return {}
    sticks = Yardsticks.of(model)
    fills = np.full((2, len(sticks)), np.nan)
    for ends, given in zip(fills, (low, high), strict=True):
        own = given[: len(sticks) - 1]
        ends[: len(own)] = np.where(np.isfinite(own), own, np.nan)
    labels = as_text(sticks.labels(model, np.arange(len(sticks) - 1)))
    rows, far = {label: row for row, label in enumerate(labels)}, far_outside(sticks, (fills[0], fills[1]))
    series = []
    for record in model.summary["series"]:
        # A label that was folded in may change how others are spelled. Their fills are then not known.
        row = rows.get(record["series"], -1)
        reasons = [each for each in record["reason"].split("; ") if each not in ("", FAR_OUTSIDE)]
        reasons += [FAR_OUTSIDE] if far[row] else []
        filled = {"fill_low": _plain(float(fills[0, row])), "fill_high": _plain(float(fills[1, row]))}
        series.append(record | filled | {"trusted": not reasons, "reason": "; ".join(reasons)})
    return {"series": sorted(series, key=lambda record: record["trusted"])}


def as_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table by series as JSON can hold it, and as the summary has it."""
    return _records(table.index, {name: table[name].to_numpy() for name in table})


def untrusted(series: Sequence[Mapping[str, Any]]) -> str:
    """The first few series that should not be trusted, with their reasons. Empty if there are none."""
    found = [record for record in series if not record["trusted"]]
    by_reason: dict[str, list[str]] = {}
    for record in found[:_NAMED]:
        by_reason.setdefault(record["reason"], []).append(repr(record["series"]))
    named = ", ".join(f"{', '.join(names)} ({reason})" for reason, names in by_reason.items())
    return named + (f", and {len(found) - _NAMED:,} more" if len(found) > _NAMED else "")


def _warning(model: Fitted, sticks: Yardsticks, tally: Tally, series: Sequence[Mapping[str, Any]], where: str) -> str:
    sentences = []
    if errors := no_better_than_the_mean(tally, sticks):
        remedy = "It needs more entries" if model.summary["method"] == "bayes" else "Try method='auto', or a lower rank"
        sentences.append(
            f"The model is no better than the mean: its {where} RMSE is {errors[0]:.4g}, and the mean's is "
            f"{errors[1]:.4g}{', in standard deviations of each series' * sticks.own_units}. "
            f"{remedy}, unless the data has no low-rank structure."
        )
    if (named := untrusted(series)) and (sticks.own_units or not errors):
        sentences.append(
            f"Judged on {where} entries, do not trust the fills of {named}. "
            "The figures are in model.summary['series'] (--json)."
        )
    capped = model.estimate.bounds and np.isfinite(model.estimate.bounds.high).any()
    if model.summary["likelihood"] == "poisson" and not capped and (coverage := too_little_covered(tally)):
        sentences.append(
            f"The counts vary more than a Poisson's: its 90% intervals cover {coverage:.0%} of the {where} entries. "
            "Use likelihood='negative-binomial'."
        )
    return " ".join(sentences)


def _some_shards(data: Observations, sticks: Yardsticks, among: Sequence[int]) -> list[int]:
    """Evenly spaced. Where shards divide the series among them, each series keeps one that has it."""
    count = len(among)
    numbers = {among[each] for each in np.linspace(0, count - 1, min(count, _MOST_SHARDS)).round().astype(int)}
    if sticks.mode == data.nesting[0]:
        numbers |= {each for each in among[1:] if data.shards[each].rows.stop > data.shards[each - 1].rows.stop}
    return sorted(numbers)


def _sampled_tally(tallier: Tallier, rates: Array, shard: Shard) -> Tally:
    entries, mode = counted(shard.load()), tallier.yardsticks.mode
    if rates.min() < 1:
        entries = entries[hash_rows(entries.indices, "verdict") / HASHES < rates[rows_in(mode, entries)]]
    weights = (1.0 if entries.weights is None else entries.weights) / rates[rows_in(mode, entries)]
    batch = Batch(entries.coords, entries.values.astype(np.float64), weights)
    return tallier(batch, tallier.estimate.predict(batch.coords))


def _records(labels: pd.Index, columns: Mapping[str, Array]) -> list[dict[str, Any]]:
    rows = zip(as_text(labels), *(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(["series", *columns], map(_plain, row), strict=True)) for row in rows]


def _plain(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
