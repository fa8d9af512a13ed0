"""Predictions and intervals for an array of positions, a table of labels or a store."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dtucker import io
from dtucker.completion.model.batches import Batch, Fitted, batches_of
from dtucker.completion.model.extending import extended_for
from dtucker.completion.model.placement import lightened, prediction_engine
from dtucker.completion.model.queries import (
    checked_positions,
    count_unseen,
    holds_positions,
    refuse_reading,
    warn_unseen,
)
from dtucker.completion.model.refusals import refuse_events
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.modes import Mode
from dtucker.data.observations import Observations
from dtucker.errors import DTuckerError
from dtucker.storage import PathLike
from dtucker.tensor.products import Array

Predictions = tuple[dict[str, Array], Array]
_BATCH = 2**20


@dataclass(frozen=True)
class PredictionColumns:
    """From positions to the columns of predictions and bounds, and the result of `count_unseen`. Workers call it."""

    estimate: Estimate
    level: float | None = None

    def __call__(self, coords: Array) -> Predictions:
        columns = {"prediction": self.estimate.predict(coords)}
        if self.level is not None:
            columns["low"], columns["high"] = self.estimate.interval(coords, self.level)
        return columns, count_unseen(coords, self.estimate.informed)


def predict_all(
    model: Fitted, queries: Any, level: float | None, reading: Mapping[str, Any], client: Any
) -> dict[str, Array]:
    """The `PredictionColumns` for all queries, in their order."""
    if level is not None:
        refuse_events(model, "intervals")
    opened = None if holds_positions(queries) else model.open(queries, reading, client, values=False)
    model = model if opened is None else extended_for(model, opened, client)
    predict = PredictionColumns(lightened(model.estimate, level), level)
    if opened is None:
        refuse_reading(reading, "an array of positions")
        coords = checked_positions(queries, model.modes)
        tasks = [partial(predict, coords[start : start + _BATCH]) for start in range(0, len(coords), _BATCH)]
        parts = list(prediction_engine(predict.estimate, None, client).in_waves(tasks))
    else:
        parts = list(_predictions_by_batch(opened, model.modes, predict, client))
    columns, counts = zip(*parts or [predict(checked_positions([], model.modes))], strict=True)
    warn_unseen(np.sum(counts, axis=0), model.modes, "queries", model.estimate.near)
    return {name: np.concatenate([part[name] for part in columns]) for name in columns[0]}


def write_predictions(
    model: Fitted,
    queries: Any,
    out: PathLike,
    level: float | None,
    overwrite: bool,
    reading: Mapping[str, Any],
    client: Any,
) -> int:
    """Write the queries with the `PredictionColumns`, and return their number."""
    if level is not None:
        refuse_events(model, "intervals")
    if holds_positions(queries):
        raise DTuckerError("The queries must be a table of labels. For an array of positions, use predict.")
    opened = model.open(queries, reading, client, values=False)
    model = extended_for(model, opened, client)
    predict = PredictionColumns(lightened(model.estimate, level), level)
    if isinstance(opened, Observations):
        unseen = _write_entries(opened, _predictions_by_batch(opened, model.modes, predict, client), out, overwrite)
    else:
        opened, engine = replace(opened, modes=model.modes), prediction_engine(predict.estimate, opened, client)
        unseen = io.write_predictions(opened, predict, out, overwrite=overwrite, engine=engine).unseen
    warn_unseen(unseen, model.modes, "queries", model.estimate.near)
    return int(np.ravel(unseen)[0])


def _write_entries(data: Observations, results: Iterator[Predictions], out: PathLike, overwrite: bool) -> Array:
    counts = []

    def tables() -> Iterator[pd.DataFrame]:
        for shard, (columns, unseen) in zip(data.shards, results, strict=True):
            counts.append(unseen)
            yield pd.concat([replace(data, shards=(shard,)).to_frame(), pd.DataFrame(columns)], axis="columns")

    io.write_table(tables(), out, overwrite=overwrite)
    return np.sum(counts, axis=0)


def _predictions_by_batch(
    opened: Any, modes: Sequence[Mode], predict: PredictionColumns, client: Any
) -> Iterator[Predictions]:
    batches = batches_of(opened, modes, blanks=True)
    tasks = [partial(_predict_batch, predict, batches.load, item) for item in batches.items]
    return prediction_engine(predict.estimate, opened, client).in_waves(tasks)


def _predict_batch(predict: PredictionColumns, load: Callable[[Any], Batch], item: Any) -> Predictions:
    return predict(load(item).coords)
