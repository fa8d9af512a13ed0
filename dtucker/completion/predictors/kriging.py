"""Gaussian processes along an axis, each predicted from a few dozen neighbors.

A kernel is a weighted sum of fixed ones: noise, rough and smooth ones of several lengths, and some for each cycle.
The weights are the likeliest for a sample of neighborhoods.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from dtucker.tensor.products import Array

# Up to this many points, all are neighbors.
_ALL = 64
# On a line, for each side: the nearest, those ever farther away, and for each cycle those whole turns away.
_NEAREST, _FARTHER, _TURNS = 6, 4, 4
_ON_MAP = 40
_LENGTHS, _LONGEST_SPANS = 5, 4.0
# Neighborhoods to learn from, for all kernels together, and the steps of learning.
_NEIGHBORHOODS, _STEPS = 100, 15
# Columns share a kernel from each of these on. The later ones matter less, and are more alike.
_GROUPS = (1, 2, 3, 6)
# The usual size of errors counts for this many neighbors.
_USUAL = 16
_JITTER = 1e-9
_BLOCK = 128


@dataclass(frozen=True, eq=False)
class Layout:
    """Known points, which on a line are in rising order."""

    points: Array
    cycles: Sequence[float] = ()

    @cached_property
    def span(self) -> float:
        return max(float(np.linalg.norm(np.ptp(self.points, axis=0))), 1.0)

    def neighbors(self, targets: Array) -> Array:
        """A sorted row of numbers for each target, in which some may repeat."""
        count = len(self.points)
        if count <= _ALL:
            return np.tile(np.arange(count), (len(targets), 1))
        if self.points.shape[1] > 1:
            return np.sort(self._tree.query(targets, _ON_MAP)[1], axis=1)
        line, after = self.points[:, 0], np.searchsorted(self.points[:, 0], targets)
        farther = np.geomspace(_NEAREST, count / 2, _FARTHER + 1)[1:]
        steps = np.append(np.arange(_NEAREST), farther).astype(np.intp)
        found = [after - 1 - steps, after + steps]
        beside = line[np.clip(after + np.array([-1, 0]), 0, count - 1)]
        for cycle in self.cycles:
            for side, sign in enumerate((-1, 1)):
                first = np.maximum(np.ceil(sign * (beside[:, [side]] - targets) / cycle - 1e-6), 1)
                # The nearest points a turn away show how this turn differs from that one.
                wanted = np.hstack([targets + sign * cycle * (first + np.arange(_TURNS)), beside + sign * cycle])
                found.append(np.searchsorted((line[1:] + line[:-1]) / 2, wanted))
        return np.sort(np.clip(np.hstack(found), 0, count - 1), axis=1)

    def nearest(self, targets: Array, count: int) -> sparse.csr_array:
        """The matrix that averages over the points nearest to each target."""
        near = self._tree.query(targets, count := min(count, len(self.points)))[1]
        starts = np.arange(len(targets) + 1) * count
        return sparse.csr_array((np.full(near.size, 1 / count), near.ravel(), starts), (len(near), len(self.points)))

    def kernels(self, distances: Array) -> Array:
        """A row for each fixed kernel other than noise. All are one at distance zero."""
        rows, longest = [], _LONGEST_SPANS * self.span
        for length in np.geomspace(1.5, longest, _LENGTHS):
            scaled = np.sqrt(5) * distances / length
            rows += [np.exp(-distances / length), (1 + scaled + scaled**2 / 3) * np.exp(-scaled)]
        sharp, lasting = np.ones(len(distances)), rows[-2]
        for cycle in self.cycles:
            chord = np.abs(np.sin(np.pi * distances / cycle))
            # The same hour of the week is also the same hour of the day.
            sharp = sharp * np.exp(-4 * chord)
            rows += [np.exp(-2 * chord**2) * lasting, sharp * lasting, sharp * np.exp(-distances / (3 * cycle))]
        return np.array(rows)

    def among(self, points: Array) -> tuple[Array, Array]:
        """For sets of points: the `kernels` at the distinct distances, and for each pair the number of its distance."""
        distances = np.sqrt(sum((each[:, :, None] - each[:, None]) ** 2 for each in np.moveaxis(points, -1, 0)))
        steps = np.asarray(distances).astype(np.intp)
        if steps.max() < 4 * steps.size and (steps == distances).all():  # Whole steps need no hashing, which is slow.
            occurs = np.bincount(steps.ravel()) > 0
            return self.kernels(np.flatnonzero(occurs)), (np.cumsum(occurs) - 1)[steps]
        codes, distinct = pd.factorize(np.ravel(distances))
        return self.kernels(distinct), codes.reshape(np.shape(distances))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)


@dataclass(frozen=True, eq=False)
class Kriging:
    """Independent columns of `values`, with mean zero and variance one, from the most important."""

    layout: Layout
    values: Array
    doubts: Array
    """The variance of each value's own error, beyond the noise that all have."""

    def at(self, targets: Array) -> tuple[Array, Array]:
        """Means and variances, with a row for each target. Neither depends on the other targets."""
        means, variances = np.empty((2, len(targets), self.values.shape[1]))
        for start in range(0, len(targets), _BLOCK):
            block = slice(start, start + _BLOCK)
            near = self.layout.neighbors(targets[block])
            kernels, codes = self.layout.among(np.hstack([self.layout.points[near], targets[block, None]]))
            for columns, weights in zip(self._groups, self.weights, strict=True):
                joint, own = (weights[1:] @ kernels)[codes], _firsts(near)
                across = joint[:, :-1, -1] * own
                within = _covariances(joint[:, :-1, :-1], own, weights, self.doubts[:, columns].mean(axis=1)[near])
                values = self.values[:, columns][near] * own[..., None]
                pulls = np.linalg.solve(within, np.dstack([across, values]))
                means[block, columns] = np.einsum("tn,tnc->tc", pulls[..., 0], values)
                # Calm and stormy times differ, and the neighbors show which this is.
                squares, counts = np.sum(values * pulls[..., 1:], axis=1), own.sum(axis=1, keepdims=True)
                unexplained = weights.sum() - np.sum(pulls[..., 0] * across, axis=1, keepdims=True)
                variances[block, columns] = unexplained * (squares + _USUAL) / (counts + _USUAL)
        # The kernel was learned from these few points too.
        count = len(self.values)
        return means, np.maximum(variances, 0.0) * (count + 2) / (count - 2)

    @cached_property
    def weights(self) -> list[Array]:
        """For each group of columns, the variances of the noise and of the layout's kernels."""
        return list(self._learned())

    @cached_property
    def _groups(self) -> list[slice]:
        ends = [0, *(each for each in _GROUPS if each < self.values.shape[1]), self.values.shape[1]]
        return [slice(start, stop) for start, stop in pairwise(ends)]

    def _learned(self) -> Iterator[Array]:
        """By multiplicative steps, each of which compares what a kernel explains with what it is expected to."""
        points = self.layout.points
        count = 1 if len(points) <= _ALL else min(_NEIGHBORHOODS // len(self._groups), len(points) // 8)
        # Multiples of the golden ratio fall on all phases of any cycle.
        near = self.layout.neighbors(points[(np.arange(1, count + 1) * 0.6180339887 % 1 * len(points)).astype(np.intp)])
        own, (kernels, codes) = _firsts(near), self.layout.among(points[near])
        pairs = own[:, :, None] & own[:, None]

        def by_kernel(matrices: Array) -> Array:
            summed = np.bincount(codes.ravel(), matrices.ravel(), kernels.shape[1])
            return np.append(np.einsum("bii->", matrices), kernels @ summed)

        for columns in self._groups:
            values, doubts = self.values[:, columns][near] * own[..., None], self.doubts[:, columns].mean(axis=1)[near]
            weights = np.full(len(kernels) + 1, 1 / (len(kernels) + 1))
            for _ in range(_STEPS):
                inverse = np.linalg.inv(_covariances((weights[1:] @ kernels)[codes], own, weights, doubts)) * pairs
                pulls = inverse @ values
                explained = by_kernel(pulls @ pulls.swapaxes(1, 2)) / values.shape[2]
                weights = np.maximum(weights * np.clip(explained / by_kernel(inverse), 0.1, 10.0), 1e-12)
            yield weights


def _firsts(near: Array) -> Array:
    return np.diff(near, axis=1, prepend=-1) > 0


def _covariances(shared: Array, own: Array, weights: Array, doubts: Array) -> Array:
    """A neighbor that repeats, and so is not `own`, is cut off from the others."""
    matrices = shared * (own[:, :, None] & own[:, None])
    np.einsum("bii->bi", matrices)[...] = (1 + _JITTER) * weights.sum() + doubts
    return matrices
