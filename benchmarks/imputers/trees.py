"""Boosted trees that correct interpolation from a cell's neighbours. They learn on known cells under shifted gaps."""

import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.ensemble import HistGradientBoostingRegressor

from benchmarks.gap_problems import GapProblem
from benchmarks.imputers.cases import Case
from benchmarks.imputers.tuning import LARGE, Choices, Peer, Task, like_gaps
from dtucker.tensor.products import Array

Cells = tuple[Array, ...]

_PARTNERS = 6
_MOST_SHIFTS = 12
_BLOCK = 100_000


def _moved(cells: Cells, mode: int, to: Array) -> Cells:
    return (*cells[:mode], to, *cells[mode + 1 :])


def _nearest_known(values: Array, mode: int) -> tuple[Array, Array]:
    """For each cell, the position along the mode of the last known cell up to it and of the first from it, or -1."""
    known = np.moveaxis(~np.isnan(values), mode, -1)
    steps = np.arange(known.shape[-1], dtype=np.int32)
    before = np.maximum.accumulate(np.where(known, steps, -1), -1)
    after = np.minimum.accumulate(np.where(known, steps, len(steps))[..., ::-1], -1)[..., ::-1]
    return np.moveaxis(before, -1, mode), np.moveaxis(np.where(after < len(steps), after, -1), -1, mode)


def _line(values: Array, cells: Cells, mode: int, before: Array, after: Array) -> Array:
    """Interpolation between two positions along the mode. If one is -1 it is the other's value, and NaN if both are."""
    start, end = np.where(before < 0, after, before), np.where(after < 0, before, after)
    first, last = values[_moved(cells, mode, start)], values[_moved(cells, mode, end)]
    return np.where(start < 0, np.nan, first + (last - first) * (cells[mode] - start) / np.maximum(end - start, 1))


def _partners(values: Array, mode: int, time: int) -> tuple[Array, Array]:
    """For each slice of the mode, the others whose steps in time are most correlated with its own, and how much."""
    changes = np.moveaxis(np.diff(values, axis=time), mode, 0).reshape(values.shape[mode], -1)
    known, changes = ~np.isnan(changes), np.nan_to_num(changes)
    squares = changes**2 @ known.T
    correlations = changes @ changes.T / np.sqrt(squares * squares.T + 1e-12)
    strengths = np.abs(correlations) - 2 * np.eye(len(changes))
    best = np.argsort(-strengths, axis=1)[:, : min(_PARTNERS, len(changes) - 1)]
    return best, np.take_along_axis(correlations, best, 1)


class _Neighbours:
    """Describes the gaps of an array by the known cells around them."""

    def __init__(self, values: Array, task: Task, partners: dict[int, tuple[Array, Array]]) -> None:
        self.values, self.time, self.partners = values, task.time, partners
        self.nearest = {mode: _nearest_known(values, mode) for mode in task.case.ordered}
        everywhere = np.indices(values.shape, sparse=True)
        self.interpolated = _line(values, everywhere, self.time, *self.nearest[self.time])
        self.local_means = [self._local_mean(width) for width in (1, 3) if len(self.nearest) > 1]

    def _local_mean(self, width: float) -> Array:
        widths = [width * (mode in self.nearest) for mode in range(self.values.ndim)]
        weights = gaussian_filter(1.0 * ~np.isnan(self.values), widths)
        return gaussian_filter(np.nan_to_num(self.values), widths) / np.where(weights > 0, weights, np.nan)

    def describe(self, cells: Cells) -> tuple[Array, Array]:
        """The features of these gaps, and the first guess from which the features and the target are measured."""
        guess = np.nan_to_num((self.local_means[-1] if self.local_means else self.interpolated)[cells])
        span = [side[cells] for side in self.nearest[self.time]]

        def bulge(others: Cells) -> Array:
            """What interpolation across the same span of time would miss in another line."""
            return self.values[others] - _line(self.interpolated, others, self.time, *span)

        columns = [guess, *cells, *(mean[cells] - guess for mean in self.local_means[:-1])]
        for mode, sides in self.nearest.items():
            nearest = [side[cells] for side in sides]
            columns.append(_line(self.values, cells, mode, *nearest) - guess)
            for way, side, first in zip((-1, 1), sides, nearest, strict=True):
                beyond = np.clip(first + way, 0, self.values.shape[mode] - 1)
                second = np.where((first < 0) | (beyond == first), -1, side[_moved(cells, mode, beyond)])
                for at in (first, second):
                    value, distance = self.values[_moved(cells, mode, at)] - guess, way * (at - cells[mode])
                    columns += [np.where(at < 0, np.nan, each) for each in (value, distance)]
                if mode != self.time:
                    columns.append(np.where(first < 0, np.nan, bulge(_moved(cells, mode, first))))
        for mode, (best, correlations) in self.partners.items():
            others, weights = [_moved(cells, mode, at) for at in best[cells[mode]].T], correlations[cells[mode]].T
            bulges = np.sign(weights) * [bulge(each) for each in others]
            pooled = np.nansum(weights**2 * bulges, 0) / (np.sum(weights**2 * ~np.isnan(bulges), 0) + 1e-3)
            columns += [*(self.values[each] - guess for each in others), *bulges, pooled, weights[0]]
        return np.array(columns, np.float32).T, guess


def _choices(case: Case, problem: GapProblem) -> Choices:
    losses = ("squared_error", "absolute_error")
    return {"leaves": (31, 127), "loss": losses if case.measure == "RMSE" else losses[::-1]}


def _fill(task: Task, leaves: int, loss: str) -> Array:
    values, random = task.values, np.random.default_rng(1)
    rows, trees = (25_000, 80) if task.trial else (120_000, 120 if values.size > LARGE else 300)
    unordered = (mode for mode in range(values.ndim) if mode not in task.case.ordered)
    partners = {mode: _partners(values, mode, task.time) for mode in unordered}

    features, targets = [], []
    while (lacking := rows - sum(map(len, targets))) and len(targets) < _MOST_SHIFTS:
        held = like_gaps(values, task.time, random)
        cells = tuple(random.permutation(np.argwhere(held))[:lacking].T)
        described, guess = _Neighbours(np.where(held, np.nan, values), task, partners).describe(cells)
        features.append(described)
        targets.append(values[cells] - guess)
    # Its own early stopping would validate on cells whose neighbours, or which themselves, are among the other rows.
    model = HistGradientBoostingRegressor(
        loss, max_iter=trees, max_leaf_nodes=leaves, max_features=0.5, early_stopping=False, random_state=0
    )
    model.fit(np.vstack(features), np.concatenate(targets))

    neighbours, wanted = _Neighbours(values, task, partners), np.argwhere(task.wanted)
    blocks = (neighbours.describe(tuple(wanted[start : start + _BLOCK].T)) for start in range(0, len(wanted), _BLOCK))
    return np.concatenate([guess + model.predict(described) for described, guess in blocks])


PEER = Peer(_choices, _fill)
