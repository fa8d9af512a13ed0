"""The labels of one mode with the highest predictions."""

import warnings
from collections.abc import Mapping
from functools import reduce
from numbers import Integral
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dtucker.completion.model.batches import Fitted
from dtucker.completion.model.exclusion import Keys, matches
from dtucker.completion.model.extending import extended
from dtucker.completion.model.highest import Queries, highest
from dtucker.completion.model.queries import (
    as_table,
    checked_positions,
    count_unseen,
    holds_positions,
    refuse_reading,
    warn_unseen,
)
from dtucker.data.labels import abridged, factorize
from dtucker.data.modes import mode_number, positions_of
from dtucker.data.observations import engine_of
from dtucker.engine import engine_for
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.io import ReadOptions, open_queries, read_frame
from dtucker.tensor.products import Array

ALL_EQUAL = (
    "so the model predicts that everywhere, and its rankings mean nothing. If the entries are events, such as "
    "purchases or clicks, fit with likelihood='implicit' (--likelihood implicit)."
)


def top_labels(
    model: Fitted,
    mode: str | int,
    queries: Any,
    k: int,
    exclude: Any,
    among: Any,
    reading: Mapping[str, Any],
    client: Any,
) -> pd.DataFrame:
    """See `Model.top`. The reader's options are for `exclude`."""
    ranked = mode_number(model.modes, mode)
    check_count(k)
    model, labels, given, keys = _located(queries, model, ranked)
    model, candidates = candidates_among(model, ranked, among)
    estimate, coords = model.estimate, np.full((len(keys), len(model.modes)), -1)
    coords[:, given] = keys
    if given:
        on_axes = [place for place, number in enumerate(given) if number in estimate.near]
        counts = count_unseen(keys, [estimate.informed[number] for number in given])
        warn_unseen(counts, [model.modes[number] for number in given], "queries", on_axes)
    if estimate.series and estimate.series.all_equal:
        warnings.warn(f"All values that were fitted are equal, {ALL_EQUAL}", DTuckerWarning, stacklevel=3)
    _check_modes_in_use(model, ranked, given)
    if exclude is None:
        refuse_reading(reading, "top without exclude=")
        excluded = sparse.csr_array((len(keys), len(candidates)), dtype=bool)
    else:
        known, distinct = model.open(exclude, reading, client), Keys(coords, given)
        columns = np.full(model.modes[ranked].size, -1)
        columns[candidates] = np.arange(len(candidates))
        shares = model.entries_of(known).map(engine_of(known, client), matches, distinct, ranked, columns)
        excluded = reduce(add, shares)[distinct.numbers]

    best, scores = highest(engine_for(client), Queries(coords, excluded), estimate, ranked, candidates, int(k))
    query, place = np.nonzero(best >= 0)
    cells, scores = coords[query], scores[query, place]
    cells[:, ranked] = candidates[best[query, place]]
    found = {
        "place": place + 1,
        model.modes[ranked].name: model.modes[ranked].labels_at(cells[:, ranked]),
        "prediction": estimate.bounds.clip(cells, scores) if estimate.bounds else scores,
    }
    return pd.concat([labels.iloc[query].reset_index(drop=True), pd.DataFrame(found)], axis="columns")


def check_count(k: Any) -> None:
    if not isinstance(k, Integral) or k < 1:
        raise DTuckerError(f"k is the number of labels to list, at least 1; got {k!r}.")


def _check_modes_in_use(model: Fitted, ranked: int, given: list[int]) -> None:
    """A model of events leaves out a context that did not help. It cannot rank one, nor tell its labels apart."""
    if not (feedback := model.estimate.feedback):
        return
    widths, pair = model.estimate.low_rank.core.shape, (feedback.users, feedback.items)
    unused = {number for number, width in enumerate(widths) if width == 1 and number not in pair}
    if ranked in unused or (given and unused.issuperset(given)):
        users, items, name = (model.modes[number].name for number in (*pair, ranked if ranked in unused else given[0]))
        warnings.warn(
            f"The model ranks {items} for each {users}, and predicts the same for every {name} (see model.choices). "
            "To rank by other modes, fit those two alone, with modes= (--modes).",
            DTuckerWarning,
            stacklevel=4,
        )


def candidates_among(model: Fitted, number: int, among: Any) -> tuple[Fitted, Array]:
    """The model for these labels, or for all of a mode's, and their sorted positions."""
    mode = model.modes[number]
    if among is None:
        return model, np.arange(mode.size)
    if isinstance(among, pd.DataFrame) or not pd.api.types.is_list_like(among):
        raise DTuckerError(f"among= takes a list of labels of {mode.name!r}, not a {type(among).__name__}.")
    labels = factorize(list(among) if isinstance(among, set | frozenset | range) else among, mode.timezone)[1]
    model = extended(model, {number: labels})
    positions = model.modes[number].positions(labels)
    if not (positions >= 0).any():
        given = f"It has {abridged(labels, 3)}" if len(labels) else "It is empty"
        raise DTuckerError(f"among= (--among) needs a label of {mode.name!r} that the model has. {given}.")
    if len(unknown := labels[positions < 0]):
        warnings.warn(
            f"{len(unknown):,} of the {len(labels):,} labels to choose among are no {mode.name!r} of the model "
            f"({abridged(unknown, 3)}), and were left out. To add them, use fold_in.",
            DTuckerWarning,
            stacklevel=4,
        )
    return model, np.unique(positions[positions >= 0])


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
