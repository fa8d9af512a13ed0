"""Predictions and intervals for an array of positions, a table of labels or a store."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dtucker import io
from dtucker.completion.model.batches import Batch, batches_of, engine_of
from dtucker.completion.model.fitted import Fitted
from dtucker.completion.model.queries import checked_positions, holds_positions, refuse_reading
from dtucker.completion.model.unseen import count_unseen, warn_unseen
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.modes import Mode
from dtucker.data.observations import Observations
from dtucker.engine.waves import in_waves
from dtucker.errors import DTuckerError
from dtucker.storage import PathLike
from dtucker.tensor.products import Array

Answers = tuple[dict[str, Array], Array]


@dataclass(frozen=True)
class PredictionColumns:
    """From positions to the columns of predictions and bounds, and the result of `count_unseen`. Workers call it."""

    estimate: Estimate
    level: float | None = None

    def __call__(self, coords: Array) -> Answers:
        columns = {"prediction": self.estimate.predict(coords)}
        if self.level is not None:
            columns["low"], columns["high"] = self.estimate.interval(coords, self.level)
        return columns, count_unseen(coords, self.estimate.seen)


def answers(
    model: Fitted, queries: Any, level: float | None, reading: Mapping[str, Any], client: Any
) -> dict[str, Array]:
    """The `PredictionColumns` for all queries, in their order."""
    predict = PredictionColumns(model.estimate, level)
    if holds_positions(queries):
        refuse_reading(reading, "an array of positions")
        parts = [predict(checked_positions(queries, model.modes))]
    else:
        opened = model.open(queries, reading, client, values=False)
        parts = list(_answers_by_batch(opened, model.modes, predict, client)) or [
            predict(checked_positions([], model.modes))
        ]
    columns, tallies = zip(*parts, strict=True)
    warn_unseen(np.sum(tallies, axis=0), model.modes, "queries")
    return {name: np.concatenate([part[name] for part in columns]) for name in columns[0]}


def write_answers(
    model: Fitted,
    queries: Any,
    out: PathLike,
    level: float | None,
    overwrite: bool,
    reading: Mapping[str, Any],
    client: Any,
) -> int:
    """Write the queries with the `PredictionColumns`, and return their number."""
    if holds_positions(queries):
        raise DTuckerError("The queries must be a table of labels. For an array of positions, use predict.")
    predict = PredictionColumns(model.estimate, level)
    opened = model.open(queries, reading, client, values=False)
    if isinstance(opened, Observations):
        tally = _write_entries(opened, _answers_by_batch(opened, model.modes, predict, client), out, overwrite)
    else:
        tally = io.write_predictions(opened, predict, out, overwrite=overwrite, engine=engine_of(opened, client)).tally
    warn_unseen(tally, model.modes, "queries")
    return int(np.ravel(tally)[0])


def _write_entries(data: Observations, results: Iterator[Answers], out: PathLike, overwrite: bool) -> Array:
    tallies = []

    def tables() -> Iterator[pd.DataFrame]:
        for shard, (columns, tally) in zip(data.shards, results, strict=True):
            tallies.append(tally)
            yield pd.concat([replace(data, shards=(shard,)).to_frame(), pd.DataFrame(columns)], axis="columns")

    io.write_table(tables(), out, overwrite=overwrite)
    return np.sum(tallies, axis=0)


def _answers_by_batch(opened: Any, modes: Sequence[Mode], predict: PredictionColumns, client: Any) -> Iterator[Answers]:
    batches = batches_of(opened, modes, blanks=True)
    return in_waves(
        [partial(_answer, predict, batches.load, item) for item in batches.items], engine_of(opened, client)
    )


def _answer(predict: PredictionColumns, load: Callable[[Any], Batch], item: Any) -> Answers:
    return predict(load(item).coords)
