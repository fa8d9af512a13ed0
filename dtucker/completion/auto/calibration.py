"""Widths of intervals, by series and by distance from known cells."""

import numpy as np
from scipy.optimize import isotonic_regression, minimize
from scipy.stats import chi2

from dtucker.completion.predictors.estimate import LEVELS
from dtucker.tensor.products import Array

# Widths are compared at this level. A group's own counts as much as that of all groups once it has the prior's entries.
_LEVEL, _PRIOR_ENTRIES = 0.9, 30.0
_BY_CHANCE = 1e-3
# Errors below this, in standard deviations of a series, are rounding.
_ROUNDING = 1e-12


def variance_mixture(errors: Array, terms: Array, weights: Array) -> Array:
    """The weights of the terms under which the errors' sizes are likeliest for a Laplace distribution."""
    sizes = np.abs(errors) + _ROUNDING
    scales = np.mean(sizes) ** 2 / np.maximum(terms.mean(axis=1), 1e-300) * terms.any(axis=1)
    terms = terms * scales[:, None]

    def loss(logs: Array) -> tuple[float, Array]:
        variances = np.exp(logs) @ terms
        ratios = sizes / np.sqrt(variances)
        slopes = np.exp(logs) * (terms @ (weights * (1 - ratios) / variances)) / 2
        return float(weights @ (ratios + np.log(variances) / 2)) / len(sizes), slopes / len(sizes)

    start = np.full(len(terms), -np.log(len(terms)))
    return scales * np.exp(minimize(loss, start, jac=True, method="L-BFGS-B", bounds=[(-20, 5)] * len(terms)).x)


def widths_by_group(
    scores: Array, weights: Array, series: Array, bins: Array, shape: tuple[int, int]
) -> tuple[Array, Array]:
    """`Blend.stretch` and `Blend.widths`, from the errors' sizes in standard deviations."""
    scores = np.maximum(scores, _ROUNDING)
    by_series = _relative(scores, weights, series, shape[0])
    by_bin = _relative(scores / by_series[series], weights, bins, shape[1])
    by_bin = _never_narrowing(by_bin, np.bincount(bins, minlength=shape[1]))
    stretch = np.outer(_relative(scores / by_bin[bins], weights, series, shape[0]), by_bin)
    cells = np.ravel_multi_index((series, bins), shape)
    stretch *= _relative(scores / stretch[series, bins], weights, cells, stretch.size).reshape(shape)
    counts = np.bincount(cells, minlength=stretch.size).reshape(shape)
    stretch = np.array([_never_narrowing(row, count) for row, count in zip(stretch, counts, strict=True)])
    return stretch, _quantiles(scores / stretch[series, bins], weights, series, shape[0], LEVELS)


def covers_unevenly(scores: Array, groups: Array) -> bool:
    """Whether one width would miss more entries in some groups than chance explains."""
    counts, missed = np.bincount(groups), np.bincount(groups, scores > np.quantile(scores, _LEVEL))
    missed, counts = missed[counts > 0], counts[counts > 0]
    statistic = np.sum((missed - (1 - _LEVEL) * counts) ** 2 / (_LEVEL * (1 - _LEVEL) * counts))
    return len(counts) > 1 and chi2.sf(statistic, len(counts) - 1) < _BY_CHANCE


def _relative(scores: Array, weights: Array, groups: Array, count: int) -> Array:
    own = _quantiles(scores, weights, groups, count, np.array([_LEVEL]))[:, 0]
    return own / _quantile(scores, weights, np.array([_LEVEL]))


def _quantiles(scores: Array, weights: Array, groups: Array, count: int, levels: Array) -> Array:
    """By group, each drawn towards that of all scores by as much as it has too few entries beyond the level."""
    table, order = np.tile(np.log(_quantile(scores, weights, levels)), (count, 1)), np.argsort(groups, kind="stable")
    prior = _PRIOR_ENTRIES * (1 - _LEVEL) / (1 - np.maximum(levels, _LEVEL))
    for group, rows in enumerate(np.split(order, np.cumsum(np.bincount(groups, minlength=count))[:-1])):
        if len(rows):
            table[group] += (
                (np.log(_quantile(scores[rows], weights[rows], levels)) - table[group])
                * len(rows)
                / (len(rows) + prior)
            )
    return np.maximum.accumulate(np.exp(table), axis=1)


def _quantile(scores: Array, weights: Array, levels: Array) -> Array:
    """A quantile of few entries covers less than its level, unless it is moved out by one entry."""
    return np.quantile(scores, np.minimum(levels * (1 + 1 / len(scores)), 1.0), weights=weights, method="inverted_cdf")


def _never_narrowing(widths: Array, counts: Array) -> Array:
    return np.exp(isotonic_regression(np.log(widths), weights=counts + 1e-6).x)
