"""Predictions and intervals for an array of positions, a table of labels or a store."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dtucker import io
from dtucker.completion.model.batches import batches_of, engine_of, open_entries
from dtucker.completion.model.queries import checked_positions, holds_positions, positions_of, refuse_reading
from dtucker.completion.model.unseen import count_unseen, warn_unseen
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.modes import Mode
from dtucker.data.observations import Observations
from dtucker.engine import Engine
from dtucker.engine.waves import in_waves
from dtucker.errors import DTuckerError
from dtucker.storage import PathLike
from dtucker.tensor.products import Array

if TYPE_CHECKING:
    from dtucker.completion.model.model import Model

Answers = tuple[dict[str, Array], Array]


@dataclass(frozen=True)
class Predictor:
    """What a worker needs of a model: from positions to named columns, and the tally of `count_unseen`."""

    estimate: Estimate
    level: float | None = None

    def __call__(self, coords: Array) -> Answers:
        columns = {"prediction": self.estimate.predict(coords)}
        if self.level is not None:
            columns["low"], columns["high"] = self.estimate.interval(coords, self.level)
        return columns, count_unseen(coords, self.estimate.seen)


def answers(
    model: "Model", queries: Any, level: float | None, reading: Mapping[str, Any], client: Any
) -> dict[str, Array]:
    """The predictor's columns for all queries, in their order."""
    predict = Predictor(model._estimate, level)
    if holds_positions(queries):
        refuse_reading(reading, "an array of positions")
        parts = [predict(checked_positions(queries, model.modes))]
    else:
        opened = open_entries(queries, model.modes, None, reading, client)
        tasks = [partial(_answer, predict, locate) for locate in _locators(opened, model.modes)]
        parts = list(in_waves(tasks, engine_of(opened, client))) or [predict(checked_positions([], model.modes))]
    columns, tallies = zip(*parts, strict=True)
    warn_unseen(np.sum(tallies, axis=0), model.modes, "queries")
    return {name: np.concatenate([part[name] for part in columns]) for name in columns[0]}


def write_answers(
    model: "Model",
    queries: Any,
    out: PathLike,
    level: float | None,
    overwrite: bool,
    reading: Mapping[str, Any],
    client: Any,
) -> int:
    """Write the queries with the predictor's columns, and return their number."""
    if holds_positions(queries):
        raise DTuckerError("The queries must be a table of labels. For an array of positions, use predict.")
    predict = Predictor(model._estimate, level)
    opened = open_entries(queries, model.modes, None, reading, client)
    engine = engine_of(opened, client)
    if isinstance(opened, Observations):
        tally = _write_entries(opened, model.modes, predict, out, overwrite, engine)
    else:
        tally = io.write_predictions(opened, predict, out, overwrite=overwrite, engine=engine).tally
    warn_unseen(tally, model.modes, "queries")
    return int(np.ravel(tally)[0])


def _write_entries(
    data: Observations, modes: Sequence[Mode], predict: Predictor, out: PathLike, overwrite: bool, engine: Engine
) -> Array:
    tasks = [partial(_answer, predict, locate) for locate in _locators(data, modes)]
    tallies = []

    def tables() -> Iterator[pd.DataFrame]:
        for shard, (columns, tally) in zip(data.shards, in_waves(tasks, engine), strict=True):
            tallies.append(tally)
            table = Observations(
                modes=data.modes, nesting=data.nesting, shards=(shard,), value_name=data.value_name
            ).to_frame()
            yield pd.concat([table, pd.DataFrame(columns)], axis="columns")

    io.write_table(tables(), out, overwrite=overwrite)
    return np.sum(tallies, axis=0)


def _locators(opened: Any, modes: Sequence[Mode]) -> list[Callable[[], Array]]:
    """For each piece of the queries, a picklable function that gives its positions."""
    if isinstance(opened, Observations):
        batches = batches_of(opened, modes)
        return [partial(_shard_positions, batches.follow, shard) for shard in batches.recipes]
    return [partial(_table_positions, modes, partition) for partition in opened.partitions]


def _shard_positions(follow: Callable[[Any], Any], shard: Any) -> Array:
    return follow(shard).coords


def _table_positions(modes: Sequence[Mode], partition: Callable[[], Any]) -> Array:
    return positions_of(partition().labels, modes)


def _answer(predict: Predictor, locate: Callable[[], Array]) -> Answers:
    return predict(locate())
