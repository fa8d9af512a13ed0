"""The correlation between the labels of one mode: a weighted mean of a few kernels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from dtucker.completion.local.slices import SliceStatistics, logs_at
from dtucker.completion.neighbors.axes import Axis
from dtucker.tensor.products import Array

# The likeness of cells that are whole cycles apart fades over this many cycles.
_CYCLES_REMEMBERED = 8
# Smaller correlations count as this one. Subnormal numbers would make products a hundred times slower.
_MOST_DECAY = 25.0
# Tuning moves all parameters at one rate, and a power must move more slowly than a logit.
_POWER_PER_UNIT = 0.25


class Correlation(NamedTuple):
    matrix: Array
    slopes: Sequence[Array] = ()
    """Its derivative by each parameter, if they were asked for."""


@dataclass(frozen=True, eq=False)
class Kernels:
    """What a mode's correlation is made of.

    Its parameters are the log of a length, how far a slice's share goes by the size of its steps, and a logit for each
    kernel. Those are: a label with itself; all labels alike; each of the learned correlations; and with an `axis`, a
    rough and a smooth Matérn kernel (ν = 1/2 and 3/2) and a periodic one for each of its cycles.
    """

    axis: Axis | None
    slices: SliceStatistics
    """A label beyond them has no learned correlation with any other."""

    @property
    def learned(self) -> Array:
        return self.slices.correlations

    @property
    def count(self) -> int:
        return 2 + len(self.learned) + (2 + len(self.axis.cycles) if self.axis else 0)

    def first(self, length: float, by_steps: float) -> Array:
        """Parameters to begin tuning with."""
        if self.axis is None:
            return np.array([0, by_steps, 0, -1.5, *[-0.5] * len(self.learned)])
        return np.array(
            [np.log(length), by_steps, -2, -2, *[-1.5] * len(self.learned), 0, 0, *[-1.5] * len(self.axis.cycles)]
        )

    def likeness_key(self, positions: Array) -> bytes:
        """Equal for runs of positions that have the same correlation matrix, as all do where steps are even."""
        if len(self.learned) or self.axis is None:
            return (positions - (0 if len(self.learned) else positions[0])).tobytes()
        return np.round(self.axis.points[positions] - np.nan_to_num(self.axis.points[positions[0]]), 6).tobytes()

    def between(self, parameters: Array, rows: Array, columns: Array, *, slopes: bool = False) -> Correlation:
        same = rows[:, None] == columns
        kernels = [same.astype(np.float64), np.ones(same.shape)]
        for matrix in self.learned:
            padded = np.pad(matrix, (0, 1))[np.ix_(np.minimum(rows, len(matrix)), np.minimum(columns, len(matrix)))]
            kernels.append(np.where(same, 1.0, padded))
        weights, by_length = softmax(parameters[2:]), np.zeros(same.shape)
        if self.axis:
            distances = np.where(same, 0.0, cdist(self.axis.points[rows], self.axis.points[columns]))
            # Even steps have few distinct distances, and the exponentials are most of the cost.
            lags, places = _distinct(distances)
            for kernel, slope in _by_distance(lags, np.exp(parameters[0]), self.axis.cycles):
                if slopes:
                    by_length += weights[len(kernels)] * slope[places]
                kernels.append(kernel[places])
        steps = np.add.outer(*(logs_at(self.slices.log_steps, each) for each in (rows, columns)))
        power = np.tanh(_POWER_PER_UNIT * parameters[1])
        mean, sizes = np.tensordot(weights, kernels, 1), np.exp(power * steps) if len(self.learned) else 1.0
        if not slopes:
            return Correlation(sizes * mean)
        by_power = _POWER_PER_UNIT * (1 - power**2) * sizes * mean * steps
        by_logits = (weight * sizes * (each - mean) for weight, each in zip(weights, kernels, strict=True))
        return Correlation(sizes * mean, [sizes * by_length, by_power, *by_logits])


def _by_distance(distances: Array, length: float, cycles: Sequence[float]) -> list[tuple[Array, Array]]:
    """Each kernel, and its derivative by the log of the length. A place that is not known is far from all."""
    far = _decay(distances / length)
    found = [(np.exp(-far), far * np.exp(-far)), _smooth(distances / length)]
    for period in cycles:
        chords = period / np.pi * np.abs(np.sin(np.pi * np.nan_to_num(distances) / period))
        fading = np.exp(-_decay(distances / (_CYCLES_REMEMBERED * period)))
        kernel, slope = _smooth(chords / length)
        found.append((kernel * fading, slope * fading))
    return found


def _decay(exponents: Array) -> Array:
    return np.fmin(exponents, _MOST_DECAY)


def _smooth(distances: Array) -> tuple[Array, Array]:
    far = _decay(2 * distances)
    return (1 + far) * np.exp(-far), far**2 * np.exp(-far)


def _distinct(distances: Array) -> tuple[Array, Array | slice]:
    """Some distances, and an index that gives the matrix back from them."""
    if distances.max() < distances.size and np.array_equal(whole := distances.astype(np.intp), distances):
        return np.arange(whole.max() + 1.0), whole
    return distances, slice(None)
