"""How well a model predicts entries that it was not fitted to."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from dtucker.completion.likelihoods import Family
from dtucker.completion.model.batches import Batch, Fitted, batches_of, engine_beside
from dtucker.completion.model.checking.biases import Biases, fit_biases
from dtucker.completion.model.checking.ranking import evaluate_ranking
from dtucker.completion.model.checking.tally import LEVEL, Tallier, Tally, can_interpolate, norms, time_axis
from dtucker.completion.model.checking.trust import plausible_range, series_table
from dtucker.completion.model.checking.yardsticks import Yardsticks
from dtucker.completion.model.extending import extended_for
from dtucker.completion.model.queries import Translation, count_unseen, warn_unseen
from dtucker.completion.model.refusals import refuse_events
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.observations import Observations, engine_of
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.io.ingest.markers import marker_warning, markers_among
from dtucker.io.read import read
from dtucker.tensor.products import Array

_OTHER_LEVELS = (0.5, 0.8, 0.95)
_SAMPLE_SIZE = 2000


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A model's errors on test entries, from `Model.evaluate`. Where the entries have weights, so do all averages.

    Attributes
    ----------
    count, unseen : int
        How many entries there were, and how many of them had a label not seen in training, nor near one that was.
    rmse, mae : float
        The root-mean-square error and the mean absolute error. With `mixed_units`, these and the `baselines`
        see only the largest series: use `by_series`.
    relative_error : float
        The norm of the errors over the norm of the values. With `mixed_units`, the mean over series of the
        RMSE divided by that of the series' typical value.
    baselines : dict
        The RMSE of predicting the training ``"mean"`` and, where they are available, of that mean plus
        ``"biases"``, one for each label, of each series' ``"typical"`` value, and of linear ``"interpolation"``.
    coverage : dict
        For a few levels, the share of values that fell within the interval of that level.
    coords, observed, predicted : array
        A random sample of at most 2000 of the entries.
    by_series : DataFrame
        A row for each series with test entries, worst first: its `count`, `rmse` and `mae`; the same errors of
        interpolation and of its typical value; the `coverage` and `interval_score` of its 90% intervals; the
        ranges of its training values and of these predictions; whether it can be `trusted`, and if not, the
        `reason`. None in an evaluation that release 1 saved.
    interval_score : float
        The mean width of the 90% intervals, plus 20 times the mean distance by which they miss. With
        `mixed_units`, the mean over series of that score divided by the MAE of the series' typical value.
    mixed_units : bool
        Whether the series are in different units.
    deviance, mean_deviance : float or None
        Under a family, the mean deviance of the predictions and that of the training mean: the Poisson's for counts,
        and twice the log loss for 0 and 1.
    ndcg, recall, popularity_ndcg, popularity_recall : float or None
        For a model of events, NDCG and recall in the first ten places, beside those of the most popular labels. Such a
        model predicts no values, so its errors are NaN.
    queries : int or None
        For a model of events, the number of lists that NDCG and recall are averaged over.

    References
    ----------
    Gneiting and Raftery (2007). Strictly proper scoring rules, prediction, and estimation.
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
    by_series: pd.DataFrame | None = field(default=None, repr=False)
    interval_score: float | None = None
    mixed_units: bool = False
    deviance: float | None = None
    mean_deviance: float | None = None
    ndcg: float | None = None
    recall: float | None = None
    popularity_ndcg: float | None = None
    popularity_recall: float | None = None
    queries: int | None = None


def root_mean_square_error(model: Fitted, test: Any, reading: Mapping[str, Any], client: Any) -> float:
    """The RMSE alone, which is much cheaper than the intervals of a whole evaluation."""
    refuse_events(model, "RMSE")
    entries = model.open(test, reading, client)
    model = extended_for(model, entries, client)
    shares = batches_of(entries, model.modes).map(
        engine_beside(entries, model.estimate.known, client), _error_norm, model.estimate, Yardsticks.of(model)
    )
    counts, weights, errors, markers = zip(*shares, strict=True)
    _check_weight(sum(weights))
    _warn_of_markers(entries, markers)
    warn_unseen(np.sum(counts, axis=0), model.modes, "test entries", model.estimate.near)
    return math.hypot(*errors) / math.sqrt(sum(weights))


def evaluate(model: Fitted, test: Any, train: Any, reading: Mapping[str, Any], client: Any) -> Evaluation:
    """One pass over the test entries, of which only sums and a sample reach the driver."""
    entries, fitted = model.open(test, reading, client), model
    if train is not None:
        train = model.open(train, {} if isinstance(train, Observations) else reading, client)
    if model.estimate.feedback:
        nothing = np.empty((0, len(model.modes)), np.int64), np.empty(0), np.empty(0)
        count, unseen, ranking = evaluate_ranking(model, entries, train, client)
        return Evaluation(count, unseen, math.nan, math.nan, math.nan, {}, {}, *nothing, **ranking)
    model = extended_for(fitted, entries, client)
    sticks, mean, biases, known = Yardsticks.of(model), model.summary["mean"], None, model.estimate.known
    if train is not None:
        shape = [mode.size for mode in model.modes]
        biases = fit_biases(batches_of(train, model.modes), engine_of(train, client), shape, mean)
        known = _known_entries(fitted, train, client)
    engine = engine_beside(entries, known, client)
    shares = batches_of(entries, model.modes).map(
        engine, _tallied, Tallier(model.estimate, sticks, mean, known, time_axis(model)), biases
    )
    counts, tallies, samples, markers = zip(*shares, strict=True)
    _warn_of_markers(entries, markers)
    _check_weight(sum(each.sums["weight"].sum() for share in tallies for each in share))
    total, tally = np.sum(counts, axis=0), reduce(add, (each for share in tallies for each in share))
    warn_unseen(total, model.modes, "test entries", model.estimate.near)

    whole = tally.pooled()
    rows, columns = series_table(tally, sticks, np.flatnonzero(tally.sums["weight"]), tally.range("fill"))
    rivals = {"mean": True, "biases": biases, "typical": sticks.mode is not None}
    rivals["interpolation"] = "interpolation" in tally.norms
    coverage = {level: whole.mean(f"covered {level}").item() for level in _OTHER_LEVELS}
    relative, score = _mean_ratio(whole.rms("model"), whole.rms("value")), whole.mean("score").item()
    if sticks.own_units:
        relative = _mean_ratio(columns["rmse"], columns["typical_rmse"])
        score = _mean_ratio(columns["interval_score"], columns["typical_mae"])
    likelihood, ends = model.estimate.likelihood, np.concatenate(whole.range("value"))
    family = isinstance(likelihood, Family) and not likelihood.outside(ends).any()
    _, coords, observed, predicted = _bottom_k([sample for share in samples for sample in share])
    return Evaluation(
        count=int(total[0]),
        unseen=int(total[1]),
        rmse=whole.rms("model").item(),
        mae=whole.mean("model").item(),
        relative_error=relative,
        baselines={name: whole.rms(name).item() for name, available in rivals.items() if available},
        coverage=dict(sorted((coverage | {LEVEL: whole.mean("covered").item()}).items())),
        coords=np.where(coords < [mode.size for mode in fitted.modes], coords, -1),
        observed=observed,
        predicted=predicted,
        by_series=pd.DataFrame(columns, sticks.labels(model, rows)),
        interval_score=score,
        mixed_units=sticks.own_units,
        deviance=whole.mean("robust model").item() if family else None,
        mean_deviance=whole.mean("robust centre").item() if family else None,
    )


def _known_entries(model: Fitted, train: Any, client: Any) -> KnownEntries | None:
    """The training entries at the model's positions, if there is anything to interpolate along."""
    shape = tuple(mode.size for mode in model.modes)
    if not can_interpolate(model.estimate, shape, model.summary["entries"]):
        return None
    data = train if isinstance(train, Observations) else read(train.table(), client=client)
    # An axis without labels holds positions, even if the model has labels.
    axes = [data.modes[axis] for axis in Translation.between(data.modes, model.modes).axes]
    pairs = zip(model.modes, axes, strict=True)
    modes = [replace(mode, labels=None, bin=None) if axis.labels is None else mode for mode, axis in pairs]
    return KnownEntries.of(data.reindex(modes, extend=False, client=client))


def _mean_ratio(errors: Array, sizes: Array) -> float:
    """Over the series that have a size to compare with."""
    if sizes.any():
        return float(np.mean(errors[sizes > 0] / sizes[sizes > 0]))
    return math.inf if errors.any() else 0.0


def _check_weight(weight: float) -> None:
    if not weight:
        raise DTuckerError("The test data has no entries with a value. Check the column of values.")


def _markers(coords: Array, values: Array, sticks: Yardsticks) -> Counter[float]:
    """Numbers such as -999 that lie far outside the training values of their series."""
    (low, high), rows = plausible_range(sticks), sticks.rows(coords)
    return markers_among(values[(values < low[rows]) | (values > high[rows])])


def _warn_of_markers(entries: Any, markers: Sequence[Counter[float]]) -> None:
    """A model does not remember `missing=`. Observations have had this warning when they were read."""
    if not isinstance(entries, Observations) and (found := sum(markers, Counter[float]())):
        warnings.warn(marker_warning(found), DTuckerWarning, stacklevel=4)


def _error_norm(
    batches: Iterable[Batch], estimate: Estimate, sticks: Yardsticks
) -> tuple[Array, float, float, Counter[float]]:
    """Counts of unseen labels, the total weight, the weighted norm of the errors, and suspected markers."""
    markers: Counter[float] = Counter()
    counts, weight, norm = np.zeros(2 + len(estimate.seen), np.int64), 0.0, 0.0
    for coords, values, weights in batches:
        counts += count_unseen(coords, estimate.informed)
        markers += _markers(coords, values, sticks)
        weight += weights.sum()
        errors = estimate.predict(coords) - values
        norm = math.hypot(norm, norms(errors, weights, np.zeros(len(values), np.intp), 1).item())
    return counts, weight, norm, markers


def _tallied(
    batches: Iterable[Batch], tallier: Tallier, biases: Biases | None
) -> tuple[Array, list[Tally], list[Sequence[Array]], Counter[float]]:
    """Counts of unseen labels; if there are any batches, their tally and a sample; and suspected markers."""
    estimate, size = tallier.estimate, len(tallier.yardsticks)
    counts = np.zeros(2 + len(estimate.seen), np.int64)
    tallies: list[Tally] = []
    samples: list[Sequence[Array]] = []
    markers: Counter[float] = Counter()
    for batch in batches:
        coords, values, weights = batch
        predicted, rows = estimate.predict(coords), tallier.yardsticks.rows(coords)
        tally = tallier(batch, predicted)
        for level in _OTHER_LEVELS:
            low, high = estimate.interval(coords, level)
            tally.sums[f"covered {level}"] = np.bincount(rows, weights * ((low <= values) & (values <= high)), size)
        if biases:
            tally.norms["biases"] = norms(values - biases.predict(coords), weights, rows, size)
        counts += count_unseen(coords, estimate.informed)
        markers += _markers(coords, values, tallier.yardsticks)
        keys = pd.util.hash_pandas_object(pd.DataFrame(coords).assign(value=values), index=False).to_numpy()
        tallies, samples = [reduce(add, tallies, tally)], [_bottom_k([*samples, (keys, coords, values, predicted)])]
    return counts, tallies, samples, markers


def _bottom_k(samples: Sequence[Sequence[Array]]) -> Sequence[Array]:
    """The entries with the smallest hashes: a random sample that does not depend on the batches."""
    columns = [np.concatenate(column) for column in zip(*samples, strict=True)]
    kept = np.argsort(columns[0])[:_SAMPLE_SIZE]
    return [column[kept] for column in columns]
