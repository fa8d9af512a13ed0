"""Counts, means and spreads of the observed values, overall and per slice."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtucker.engine import Parts, Rows, all_rows
from dtucker.kernels import FibreTree
from dtucker.tensor.products import Array


@dataclass(frozen=True)
class Statistics:
    """Sums over the entries of positive weight. The `slice_` fields hold one array per mode."""

    minimum: float
    maximum: float
    slice_counts: list[Array]
    slice_weights: list[Array]
    slice_totals: list[Array]
    """Σ w·a"""
    slice_squares: list[Array]
    """Σ w·a²"""

    @property
    def count(self) -> int:
        return round(self.slice_counts[0].sum())

    @property
    def weight(self) -> float:
        return float(self.slice_weights[0].sum())

    @property
    def squares(self) -> float:
        return float(self.slice_squares[0].sum())

    @property
    def mean(self) -> float:
        return float(self.slice_totals[0].sum()) / self.weight

    def rmse_of(self, constant: float) -> float:
        """The error of predicting one number everywhere."""
        return math.sqrt(max(self.squares / self.weight - self.mean**2, 0.0) + (self.mean - constant) ** 2)


def inner_mean(statistics: Statistics, highest: float) -> float:
    """The mean, kept half an entry away from zero and from `highest`, where a family's link is infinite."""
    margin = 0.5 / (statistics.count + 1)
    return min(max(statistics.mean, margin), highest - margin)


def slice_units(counts: Array, weights: Array, totals: Array, squares: Array) -> Array:
    """Each slice's standard deviation, or with few entries more nearly its size. Zero if it has neither."""
    mean, mean_square = (sums / np.where(weights > 0, weights, 1.0) for sums in (totals, squares))
    return np.sqrt(np.maximum(mean_square - mean**2, 0.0) + (mean / np.maximum(counts, 1)) ** 2)


def gather_statistics(parts: Parts, shape: Sequence[int], nesting: Sequence[int]) -> Statistics:
    sizes = [shape[mode] for mode in nesting]
    first, others, extremes = parts.sum(_tabulate, all_rows(sizes[0]), sizes[1:])
    tables: list[Any] = [[each.padded(sizes[0]) for each in first], *others]
    if np.array_equal(*tables[0][:2]):  # Without weights, a long mode needs one array less.
        tables[0][1] = tables[0][0]
    by_mode = [tables[level] for level in np.argsort(nesting)]
    return Statistics(extremes.low, extremes.high, *map(list, zip(*by_mode, strict=True)))


@dataclass(frozen=True)
class _Extremes:
    low: float = math.inf
    high: float = -math.inf

    def __add__(self, other: "_Extremes") -> "_Extremes":
        return _Extremes(min(self.low, other.low), max(self.high, other.high))


def _tabulate(trees: Iterable[FibreTree], own: Rows, sizes: Sequence[int]) -> tuple[list[Rows], list[Array], Any]:
    tables, extremes = [np.zeros((4, size)) for size in (len(own.array), *sizes)], _Extremes()
    for tree in trees:
        values, weights = tree.values, tree.weights
        weighted = weights * values if len(weights) else values
        terms = [(weights > 0).astype(np.float64), weights] if len(weights) else [np.ones(len(values))]
        levels = zip(*map(tree.sums_by_level, [*terms, weighted, weighted * values]), strict=True)
        for table, level in zip(reversed(tables), levels, strict=True):
            rows = np.subtract(level[0][0], own.start if table is tables[0] else 0, dtype=np.intp)
            totals = [np.bincount(rows, sums, table.shape[1]) for _, sums in level]
            table[:2] += totals[:-2]  # Without weights, their sum is the count.
            table[2:] += totals[-2:]
        counted = values[weights > 0] if len(weights) else values
        extremes += _Extremes(float(counted.min(initial=math.inf)), float(counted.max(initial=-math.inf)))
    return [Rows(own.start, each) for each in tables[0]], tables[1:], extremes
