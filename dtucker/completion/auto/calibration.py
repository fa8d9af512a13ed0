"""Widths of intervals, by series and by distance from known cells."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import chdtrc

from dtucker.completion.auto.held_out_rows import FOLDS, Rows, borrowing
from dtucker.completion.predictors.blend import BINS, DISAGREEMENT, NOISE, Spread
from dtucker.completion.predictors.estimate import LEVELS, NORMAL_WIDTHS
from dtucker.tensor.products import Array

# Widths are compared at this level. A group's own counts as much as that of all groups once it has the prior's entries.
_LEVEL, _PRIOR_ENTRIES = 0.9, 30.0
_BY_CHANCE = 1e-3
_OCTAVES_BEYOND = 2
# The quantile of the held-out entries' noise variances that no interval may exceed.
_USUAL_NOISE = 0.98
# A series with fewer entries takes the mixture of all series.
_FEWEST_FOR_MIXTURE, _MIXTURE_STEPS = 200, 30
# Errors count as at least this share of their series' usual one, or a few exact ones would decide the mixture.
_LEAST_SIZE = 0.05
# A variance that all but vanishes on these rows must not get a vast weight for other cells. The constant has no limit.
_MOST_WEIGHTS = np.array([1e3, 1e3, np.inf, 1e2, 1e2])


class Calibration(NamedTuple):
    """The fields of `Blend` and of `Estimate` that have these names."""

    stretch: Array
    mixture: Array
    ceilings: Array
    narrowing: float
    widths: Array


class _Scores(NamedTuple):
    """Sizes of errors in standard deviations."""

    sizes: Array
    weights: Array
    worth: Array
    series: Array
    bins: Array


def calibrate(rows: Rows, errors: Array, spread: Spread, shape: tuple[int, int]) -> Calibration:
    """The widths are those that each fold needs under the stretch of the others, so they do not flatter."""
    sizes = np.maximum(np.abs(errors), 1e-6 * rows.rounding)
    usual, ceilings = rows.series_means(sizes), _ceilings(spread, shape[1])
    spread = spread.under(ceilings)
    # A series that is predicted exactly, such as a constant, says nothing of the others.
    telling = (usual > rows.rounding) | (usual.max() <= rows.rounding)
    bins, leveled = rows.found.bins, _leveling(spread.terms[:, telling], rows.found.bins[telling], shape[1])
    terms = spread.terms * leveled[bins].T
    raised, worth = sizes + _LEAST_SIZE * usual, _worth(rows)
    mixture = _mixtures(rows, raised, terms, telling, shape[0])[:, None] * leveled
    deviations, support = spread.deviation(mixture[rows.series, bins]), rows.found.support
    narrowing = _narrowing(rows, np.log(raised / deviations), worth, telling) if support.any() else 0.0
    sizes = sizes / deviations * np.exp(narrowing * support)
    scores = _Scores(sizes, rows.weights, worth, rows.series, bins)

    def stretch_of(kept: Array) -> Array:
        return _stretch(_Scores(*(column[kept] for column in scores)), shape) if kept.any() else np.ones(shape)

    unseen = sizes.copy()
    for own in (rows.folds == fold for fold in range(FOLDS)):
        unseen[own] /= stretch_of(telling & ~own)[rows.series[own], bins[own]]
    # A quantile of few clusters covers less than its level, unless it is moved out by half of one.
    shares = np.bincount(rows.clusters[telling]) / telling.sum()
    levels = np.minimum(LEVELS * (1 + shares @ shares / 2), 1.0)
    widths = np.quantile(unseen[telling], levels, weights=rows.weights[telling], method="inverted_cdf")
    # Few entries say little of the far tail, which is then at least a Gaussian's.
    gaussian = NORMAL_WIDTHS * (widths / NORMAL_WIDTHS)[LEVELS == _LEVEL]
    widths = np.maximum(widths, gaussian * (LEVELS > _LEVEL))
    return Calibration(stretch_of(telling), mixture, ceilings, narrowing, widths)


def covers_unevenly(rows: Rows, sizes: Array, groups: Array) -> bool:
    """Whether one width would miss more entries in some groups than chance explains."""
    worth = _worth(rows)
    counts, missed = np.bincount(groups, worth), np.bincount(groups, worth * (sizes > np.quantile(sizes, _LEVEL)))
    missed, counts = missed[counts > 0], counts[counts > 0]
    statistic = np.sum((missed - (1 - _LEVEL) * counts) ** 2 / (_LEVEL * (1 - _LEVEL) * counts))
    return len(counts) > 1 and chdtrc(len(counts) - 1, statistic) < _BY_CHANCE


def _worth(rows: Rows) -> Array:
    """What each row counts for in independent entries: between one, and its share of its cluster."""
    return np.bincount(rows.clusters)[rows.clusters] ** -0.5


def _ceilings(spread: Spread, bins: int) -> Array:
    """The weights of two terms say nothing of values far beyond those that they were fitted to.

    The noise levels of a cell's slices multiply. And a low-rank model that the blend ignores may be far off in
    the final fit, although it was not in the trials.
    """
    ceilings, seen = np.full((bins, len(spread.terms)), np.inf), np.zeros(spread.bins.max() + 1)
    np.maximum.at(seen, spread.bins, spread.terms[DISAGREEMENT])
    ceilings[: len(seen), DISAGREEMENT] = np.maximum.accumulate(seen)
    ceilings[:, NOISE] = np.quantile(spread.terms[NOISE], _USUAL_NOISE)
    return ceilings


def _leveling(terms: Array, bins: Array, count: int) -> Array:
    """By bin and term, factors that give a term the same size in each bin.

    A term then tells cells at one distance apart. Were it to stand in for the distance too, a gap in which the
    candidates happen to agree would get the narrow interval of a single missing cell.
    """
    kernel, roots = borrowing(count), np.sqrt(terms)
    sums = np.column_stack([np.bincount(bins, each, count) for each in roots])
    # A term that vanishes on the few rows of a far bin must not get a vast factor there.
    usual = np.maximum.accumulate(kernel @ sums / (kernel @ np.bincount(bins, minlength=count))[:, None])
    return np.divide(roots.mean(axis=1), usual, np.ones_like(usual), where=usual > 0) ** 2


def _mixtures(rows: Rows, sizes: Array, terms: Array, telling: Array, count: int) -> Array:
    """A series has its own if it has many rows, and otherwise that of all the telling rows."""
    together = _mixture(sizes[telling], terms[:, telling], rows.weights[telling], 0 * rows.series[telling], 1)
    ample = np.bincount(rows.series, minlength=count)[:, None] >= _FEWEST_FOR_MIXTURE
    mixtures = np.where(ample, _mixture(sizes, terms, rows.weights, rows.series, count), together)
    return np.minimum(mixtures, _MOST_WEIGHTS)


def _mixture(sizes: Array, terms: Array, weights: Array, groups: Array, count: int) -> Array:
    """By group, the terms' weights under which the sizes are likeliest for Laplace errors, by multiplicative steps."""

    def summed(factors: Array) -> Array:
        return np.column_stack([np.bincount(groups, weights * factors * term, count) for term in terms])

    def ratio(above: Array, below: Array) -> Array:
        return np.divide(above, below, np.zeros_like(below), where=below > 0)

    totals = summed(np.ones(len(sizes)))
    mixture = ratio(np.bincount(groups, weights * sizes**2, count)[:, None], totals) / len(terms)
    for _ in range(_MIXTURE_STEPS):
        variances = np.einsum("nt,tn->n", mixture[groups], terms)
        mixture *= ratio(summed(sizes / np.sqrt(variances) / variances), summed(1 / variances))
    return mixture


def _narrowing(rows: Rows, log_sizes: Array, worth: Array, telling: Array) -> float:
    """By ridge regression within each series and bin. It is a half if the errors are all the fields' own."""
    groups = np.unique(rows.series * BINS + rows.found.bins, return_inverse=True)[1]
    support = rows.found.support
    support = support - (np.bincount(groups, worth * support) / np.bincount(groups, worth))[groups]
    weighted = worth * telling * support
    return float(np.clip(-(weighted @ log_sizes) / (weighted @ support + _PRIOR_ENTRIES), 0, 0.5))


def _stretch(scores: _Scores, shape: tuple[int, int]) -> Array:
    """A factor for each bin, one for each series, and one for each pair of them. It never falls with distance."""
    cells = np.ravel_multi_index((scores.series, scores.bins), shape)
    counts, stretch = np.bincount(cells, scores.worth, np.prod(shape)).reshape(shape), np.ones(shape)
    stretch *= _trend(scores, shape[1])
    for groups in (np.indices(shape)[1], np.indices(shape)[0], np.arange(stretch.size).reshape(shape)):
        own, count = groups.ravel()[cells], int(groups.max()) + 1
        sizes, worth = scores.sizes / stretch.ravel()[cells], np.bincount(own, scores.worth, count)
        overall = _quantiles(sizes, scores.weights, np.zeros_like(own), 1, _LEVEL)
        factors = _quantiles(sizes, scores.weights, own, count, _LEVEL) / overall
        stretch *= (factors ** (worth / (worth + _PRIOR_ENTRIES)))[groups]
    weights = counts + 1e-3 * counts.mean(axis=0) + 1e-9
    return np.exp(
        [isotonic_regression(row, weights=each).x for row, each in zip(np.log(stretch), weights, strict=True)]
    )


def _trend(scores: _Scores, bins: int) -> Array:
    """A power of the distance. It carries the growth of errors on to gaps that are deeper than any held out."""
    worth = np.bincount(scores.bins, scores.worth, bins)
    shown = np.flatnonzero(worth[: BINS - 1])
    if len(shown) < 2:
        return np.ones(bins)
    logs = np.log(_quantiles(scores.sizes, scores.weights, scores.bins, bins, _LEVEL)[shown])
    slope = np.clip(np.polyfit(shown, logs, 1, w=np.sqrt(np.minimum(worth[shown], _PRIOR_ENTRIES)))[0], 0, np.log(2))
    # Errors level off at the spread of their series, which the octaves beyond these are likely to reach.
    octaves = np.minimum(np.arange(bins), shown[-1] + _OCTAVES_BEYOND)
    return np.exp(slope * (octaves - np.average(np.arange(bins), weights=worth)))


def _quantiles(sizes: Array, weights: Array, groups: Array, count: int, level: float) -> Array:
    """By group; anything for an empty one. Few entries cover less than their level, unless it is raised by one."""
    order, number = np.lexsort([sizes, groups]), np.bincount(groups, minlength=count)
    totals, ends = np.bincount(groups, weights, count), np.cumsum(number)
    wanted = np.cumsum(totals) - totals * (1 - level * (1 + 1 / np.maximum(number, 1)))
    return sizes[order[np.minimum(np.searchsorted(np.cumsum(weights[order]), wanted), ends - 1)]]
