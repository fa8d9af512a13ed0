"""The labels of one mode with the highest predictions."""

from collections.abc import Iterable, Mapping
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from dtucker.completion.model.batches import Batch, Fitted, batches_of, partition
from dtucker.completion.model.extending import extended
from dtucker.completion.model.queries import (
    as_table,
    checked_positions,
    count_unseen,
    holds_positions,
    refuse_reading,
    warn_unseen,
)
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.labels import factorize
from dtucker.data.modes import mode_number, positions_of
from dtucker.data.observations import engine_of
from dtucker.engine import Engine, ThreadEngine, engine_for
from dtucker.errors import DTuckerError
from dtucker.io import ReadOptions, open_queries, read_frame
from dtucker.tensor.products import Array

# Predictions that a worker forms at a time.
_BLOCK = 2**19


def top_labels(
    model: Fitted, mode: str | int, queries: Any, k: int, exclude: Any, reading: Mapping[str, Any], client: Any
) -> pd.DataFrame:
    """See `Model.top`. The reader's options are for `exclude`."""
    ranked = mode_number(model.modes, mode)
    if not isinstance(k, Integral) or k < 1:
        raise DTuckerError(f"k is the number of labels to list, at least 1; got {k!r}.")
    model, labels, given, keys = _located(queries, model, ranked)
    if given:
        seen = [model.estimate.informed[number] for number in given]
        on_axes = [place for place, number in enumerate(given) if number in model.estimate.near]
        warn_unseen(count_unseen(keys, seen), [model.modes[number] for number in given], "queries", on_axes)
    if exclude is None:
        refuse_reading(reading, "top without exclude=")
        excluded = np.empty((0, 2), np.int64)
    else:
        known = model.open(exclude, reading, client)
        pairs = batches_of(known, model.modes).map(engine_of(known, client), _matches, keys, given, ranked)
        excluded = np.concatenate(pairs)

    coords = np.full((len(keys), len(model.modes)), -1)
    coords[:, given] = keys
    best = _highest(model.estimate, coords, ranked, int(k), excluded, engine_for(client))
    found = {
        "place": best["place"].to_numpy(),
        model.modes[ranked].name: model.modes[ranked].labels_at(best["position"].to_numpy()),
        "prediction": best["score"].to_numpy(),
    }
    return pd.concat([labels.iloc[best["query"]].reset_index(drop=True), pd.DataFrame(found)], axis="columns")


def _located(queries: Any, model: Fitted, ranked: int) -> tuple[Fitted, pd.DataFrame, list[int], Array]:
    """The model for the queries, their labels, the numbers of the modes that they give, and their positions."""
    modes = model.modes
    others = [number for number in range(len(modes)) if number != ranked]
    if queries is None:
        return model, pd.DataFrame(index=[0]), [], np.empty((1, 0), np.int64)
    if holds_positions(queries):
        keys = checked_positions(queries, [modes[number] for number in others])
        labels = {modes[n].name: modes[n].labels_at(index) for n, index in zip(others, keys.T, strict=True)}
        return model, pd.DataFrame(labels), others, keys
    if isinstance(queries, dict):
        queries = {modes[mode_number(modes, name)].name: labels for name, labels in queries.items()}
        if modes[ranked].name in queries:
            raise DTuckerError(f"{modes[ranked].name!r} is the mode to rank, so a query cannot fix its label.")
    table = as_table(queries) if isinstance(queries, dict | pd.DataFrame) else read_frame(queries)
    columns = {str(column).casefold(): column for column in table.columns}
    given = [number for number in others if modes[number].name.casefold() in columns]
    if not given:
        raise DTuckerError(
            f"The queries have the columns {', '.join(map(str, table.columns))}, but need at least one of "
            f"{', '.join(modes[number].name for number in others)}."
        )
    named = [modes[number] for number in given]
    table = table[[columns[mode.name.casefold()] for mode in named]].drop_duplicates()
    parts = [part().labels for part in open_queries(table, named, ReadOptions()).partitions]
    if parts:
        model = extended(model, {n: factorize(pd.concat(parts)[modes[n].name], modes[n].timezone)[1] for n in given})
    named = [model.modes[number] for number in given]
    keys = np.concatenate([checked_positions([], named), *(positions_of(part, named) for part in parts)])
    return model, table.set_axis([mode.name for mode in named], axis="columns"), given, keys


def _highest(estimate: Estimate, coords: Array, mode: int, count: int, excluded: Array, engine: Engine) -> pd.DataFrame:
    """For each row of `coords`, the best positions along `mode`. `excluded` pairs rows with positions."""
    step = max(_BLOCK // estimate.tucker.shape[mode], 1)
    starts = range(0, max(len(coords), 1), step)
    excluded = excluded[np.argsort(excluded[:, 0])]
    exclusions = np.split(excluded, np.searchsorted(excluded[:, 0], starts[1:]))
    blocks = [
        partial(_ranked, start=start, coords=coords[start : start + step], excluded=pairs)
        for start, pairs in zip(starts, exclusions, strict=True)
    ]
    with partition(blocks, engine if len(blocks) > 1 else ThreadEngine()) as parts:
        return pd.concat(parts.map(_rank_blocks, estimate, mode, count), ignore_index=True)


def _matches(batches: Iterable[Batch], keys: Array, given: list[int], ranked: int) -> Array:
    """Pairs of a query's number and a position in the ranked mode, for the entries that share its labels."""
    # An unseen label matches nothing, not even another unseen label.
    queries = pd.DataFrame(keys)[(keys >= 0).all(axis=1)].reset_index(names="query")
    pairs = [np.empty((0, 2), np.int64)]
    for batch in batches:
        entries = pd.DataFrame(batch.coords[:, given]).assign(position=batch.coords[:, ranked])
        matched = queries.merge(entries[entries["position"] >= 0], how="inner" if given else "cross")
        pairs.append(matched[["query", "position"]].drop_duplicates().to_numpy(np.int64))
    return np.concatenate(pairs)


def _rank_blocks(blocks: Iterable[partial], estimate: Estimate, mode: int, count: int) -> pd.DataFrame:
    return pd.concat([block(estimate, mode, count) for block in blocks])


def _ranked(estimate: Estimate, mode: int, count: int, start: int, coords: Array, excluded: Array) -> pd.DataFrame:
    size = estimate.tucker.shape[mode]
    count = min(count, size)
    candidates = coords.repeat(size, axis=0)
    candidates[:, mode] = np.tile(np.arange(size), len(coords))
    # Bounds would make ties of the best labels.
    scores = estimate.predict(candidates, bounded=False).reshape(-1, size)
    scores[excluded[:, 0] - start, excluded[:, 1]] = -np.inf

    best = np.sort(np.argpartition(-scores, count - 1, axis=1)[:, :count], axis=1)
    best = np.take_along_axis(best, np.argsort(-np.take_along_axis(scores, best, 1), 1, kind="stable"), 1)
    query, place = np.indices(best.shape).reshape(2, -1)
    position = best.ravel()
    score = scores[query, position]
    bounded = estimate.bounds.clip(candidates[query * size + position], score) if estimate.bounds else score
    ranked = pd.DataFrame({"query": start + query, "place": place + 1, "position": position, "score": bounded})
    return ranked[score > -np.inf]
