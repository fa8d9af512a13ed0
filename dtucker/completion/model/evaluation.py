"""How well a model predicts entries that it was not fitted to."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dtucker.completion.model.batches import Batch, Batches, Fitted, batches_of
from dtucker.completion.model.biases import Biases, fit_biases
from dtucker.completion.model.queries import count_unseen, warn_unseen
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.observations import Observations, engine_of
from dtucker.engine import Engine
from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array

_LEVELS = (0.5, 0.8, 0.9, 0.95)
_SAMPLE_SIZE = 2000


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A model's errors on test entries. Where the entries have weights, so do all averages.

    Attributes
    ----------
    count, unseen : int
        How many entries there were, and how many of them had a label not seen in training.
    rmse, mae : float
        The root-mean-square error and the mean absolute error.
    relative_error : float
        The norm of the errors over the norm of the values.
    baselines : dict
        The RMSE of predicting the training ``"mean"`` and, if the training entries were given, of that
        mean plus ``"biases"``, one for each label.
    coverage : dict
        For a few levels, the share of values that fell within the interval of that level.
    coords, observed, predicted : array
        A random sample of at most 2000 of the entries.
    """

    count: int
    unseen: int
    rmse: float
    mae: float
    relative_error: float
    baselines: Mapping[str, float]
    coverage: Mapping[float, float]
    coords: Array = field(repr=False)
    observed: Array = field(repr=False)
    predicted: Array = field(repr=False)


def root_mean_square_error(model: Fitted, test: Any, reading: Mapping[str, Any], client: Any) -> float:
    """The RMSE alone, which is much cheaper than the intervals of a whole evaluation."""
    batches, engine = _opened(model, test, reading, client)
    counts, (weight, squares, *_), _ = batches.sum(engine, _error_sums, model.estimate, 0.0, None, ())
    _check_weight(weight)
    warn_unseen(counts, model.modes, "test entries")
    return math.sqrt(squares / weight)


def evaluate(model: Fitted, test: Any, train: Any, reading: Mapping[str, Any], client: Any) -> Evaluation:
    """One pass over the test entries, of which only sums and a sample reach the driver."""
    batches, engine = _opened(model, test, reading, client)
    mean, biases = model.summary["mean"], None
    if train is not None:
        own_reading = {} if isinstance(train, Observations) else reading
        biases = fit_biases(*_opened(model, train, own_reading, client), model.estimate.tucker.shape, mean)
    counts, sums, samples = zip(*batches.map(engine, _error_sums, model.estimate, mean, biases, _LEVELS), strict=True)
    total, (weight, *totals) = np.sum(counts, axis=0), np.sum(sums, axis=0).tolist()
    _check_weight(weight)
    warn_unseen(total, model.modes, "test entries")
    squares, absolute, values, from_mean, from_biases, *covered = (part / weight for part in totals)
    _, coords, observed, predicted = _bottom_k([sample for share in samples for sample in share])
    return Evaluation(
        count=int(total[0]),
        unseen=int(total[1]),
        rmse=math.sqrt(squares),
        mae=absolute,
        relative_error=math.sqrt(squares / values) if values else math.inf if squares else 0.0,
        baselines={"mean": math.sqrt(from_mean)} | ({"biases": math.sqrt(from_biases)} if biases else {}),
        coverage=dict(zip(_LEVELS, covered, strict=True)),
        coords=coords,
        observed=observed,
        predicted=predicted,
    )


def _opened(model: Fitted, source: Any, reading: Mapping[str, Any], client: Any) -> tuple[Batches, Engine]:
    entries = model.open(source, reading, client)
    return batches_of(entries, model.modes), engine_of(entries, client)


def _check_weight(weight: float) -> None:
    if not weight:
        raise DTuckerError("The test data has no entries with a value. Check the column of values.")


def _error_sums(
    batches: Iterable[Batch], estimate: Estimate, mean: float, biases: Biases | None, levels: Sequence[float]
) -> tuple[Array, Array, list[Sequence[Array]]]:
    """Counts of unseen labels, weighted sums of errors and, if there are `levels`, coverage and a sample."""
    counts, sums = np.zeros(2 + len(estimate.seen), np.int64), np.zeros(6 + len(levels))
    samples: list[Sequence[Array]] = []
    for coords, values, weights in batches:
        predicted = estimate.predict(coords)
        intervals = (estimate.interval(coords, level) for level in levels)
        terms = [
            np.ones(len(values)),
            (predicted - values) ** 2,
            np.abs(predicted - values),
            values**2,
            (values - mean) ** 2,
            (values - (biases.predict(coords) if biases else mean)) ** 2,
            *((low <= values) & (values <= high) for low, high in intervals),
        ]
        counts += count_unseen(coords, estimate.seen)
        sums += [weights @ term for term in terms]
        if levels:
            keys = pd.util.hash_pandas_object(pd.DataFrame(coords).assign(value=values), index=False).to_numpy()
            samples = [_bottom_k([*samples, (keys, coords, values, predicted)])]
    return counts, sums, samples


def _bottom_k(samples: Sequence[Sequence[Array]]) -> Sequence[Array]:
    """The entries with the smallest hashes: a random sample that does not depend on the batches."""
    columns = [np.concatenate(column) for column in zip(*samples, strict=True)]
    kept = np.argsort(columns[0])[:_SAMPLE_SIZE]
    return [column[kept] for column in columns]
