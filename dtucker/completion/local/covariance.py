"""The covariance of a field: a short-range and a long-range Kronecker product over the modes, and white noise."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from dtucker.completion.local.correlation import Correlation, Kernels
from dtucker.completion.local.kronecker import MOST_STEPS, BoxCovariance, Spectra
from dtucker.completion.local.slices import SliceStatistics, logs_at
from dtucker.completion.local.tiles import positions
from dtucker.completion.neighbors.axes import Axis
from dtucker.completion.neighbors.known import Box
from dtucker.tensor.products import Array, mode_product

# Of the field's variance. With less, single precision would not do.
_LEAST_NOISE = 1e-5
# For each term, the first two parameters of its `Kernels`. Slices with large steps have more of the short range.
_FIRST_TERMS, _FIRST_LOG_NOISE = ((3.0, 2.0), (20.0, 0.0)), -3.0


class Parameters(NamedTuple):
    """Views of one vector, whose layout is part of the model format."""

    log_noise: Array
    terms: Array
    """Logits of their shares of the variance."""
    scaling: Array
    """By mode, the logit of the power to which the sizes of its slices are raised."""
    modes: list[Array]
    """By mode and term, the parameters of its `Kernels`."""


@dataclass(frozen=True, eq=False)
class Covariance:
    """Of residuals over their `scales`. Kriging does not depend on the overall variance, which is therefore one."""

    slices: Sequence[SliceStatistics]
    axes: Mapping[int, Axis]
    vector: Array

    @classmethod
    def first(cls, slices: Sequence[SliceStatistics], axes: Mapping[int, Axis]) -> "Covariance":
        # The chance in a slice's size would make a smooth field rough, so along a line sizes must prove their use.
        scaling = [-2.0 if mode in axes and axes[mode].is_line else 1.0 for mode in range(len(slices))]
        kernels = cls(slices, axes, np.empty(0)).kernels
        modes = [each.first(*term) for each in kernels for term in _FIRST_TERMS]
        return cls(slices, axes, np.concatenate([[_FIRST_LOG_NOISE], np.zeros(len(_FIRST_TERMS)), scaling, *modes]))

    @cached_property
    def kernels(self) -> list[Kernels]:
        return [Kernels(self.axes.get(mode), each) for mode, each in enumerate(self.slices)]

    @property
    def side_modes(self) -> list[int]:
        """Those of series, stations and the like, along which the distance from known cells is not measured."""
        return [mode for mode in range(len(self.slices)) if not (mode in self.axes and self.axes[mode].is_line)]

    def split(self, vector: Array) -> Parameters:
        terms = len(_FIRST_TERMS)
        sizes = [1, terms, len(self.slices), *(terms * (2 + each.count) for each in self.kernels)]
        noise, shares, scaling, *modes = np.split(vector, np.cumsum(sizes[:-1]))
        return Parameters(noise, shares, scaling, [each.reshape(terms, -1) for each in modes])

    @cached_property
    def parameters(self) -> Parameters:
        return self.split(self.vector)

    @cached_property
    def variances(self) -> Array:
        return softmax(self.parameters.terms)

    @property
    def noise(self) -> float:
        return float(np.exp(self.parameters.log_noise[0])) + _LEAST_NOISE

    def scales(self, box: Box) -> Array:
        pairs = zip(self.slices, expit(self.parameters.scaling), box, strict=True)
        return reduce(
            np.multiply.outer, [np.exp(power * logs_at(each.log_sizes, positions(span))) for each, power, span in pairs]
        )

    def likeness_key(self, box: Box) -> tuple[Hashable, ...]:
        """Equal for boxes that have the same covariance, whatever the parameters."""
        return tuple(
            (kernels.likeness_key(positions(span)), span.start if len(kernels.slices.log_sizes) else None)
            for kernels, span in zip(self.kernels, box, strict=True)
        )

    def along(self, mode: int, rows: Array, columns: Array, *, slopes: bool = False) -> list[Correlation]:
        """For each term."""
        return [self.kernels[mode].between(each, rows, columns, slopes=slopes) for each in self.parameters.modes[mode]]

    def carrying(self, mode: int, span: range, others: Array) -> Array:
        """The weights by which a field that is known throughout a `span` is kriged to other labels of that mode."""
        own = positions(span)
        terms = self.along(mode, np.concatenate([own, others]), own)
        matrix = np.tensordot(self.variances, [each.matrix for each in terms], 1)
        return np.linalg.solve(matrix[: len(own)] + self.noise * np.eye(len(own)), matrix[len(own) :].T).T


class Boxes:
    """A covariance on boxes, many of which share their matrices."""

    def __init__(self, covariance: Covariance, *, slopes: bool = False) -> None:
        self.covariance, self._slopes = covariance, slopes
        self.sides: dict[tuple[int, bytes], tuple[Spectra, list[Correlation]]] = {}

    def keys(self, box: Box) -> list[tuple[int, bytes]]:
        """Of its `sides`."""
        keys = [(mode, self.covariance.kernels[mode].likeness_key(positions(span))) for mode, span in enumerate(box)]
        if not self._slopes:  # Uneven steps give each box matrices of its own.
            self.sides = {key: self.sides[key] for key in keys if key in self.sides}
        for key, span in zip(keys, box, strict=True):
            if key not in self.sides:
                terms = self.covariance.along(key[0], positions(span), positions(span), slopes=self._slopes)
                self.sides[key] = Spectra.of([each.matrix for each in terms], self.covariance.variances), terms
        return keys

    def on(self, box: Box) -> BoxCovariance:
        spectra = [self.sides[key][0] for key in self.keys(box)]
        return BoxCovariance(spectra, self.covariance.variances, self.covariance.noise)

    def support(self, box: Box, gaps: Array) -> Array:
        """Roughly the log of the factor by which known cells across the `side_modes` raise each cell's precision.

        Across one mode, that is exact if all others are known. Each then counts by its squared partial correlation.
        """
        logs, keys = np.zeros(gaps.shape), self.keys(box)
        for mode in self.covariance.side_modes:
            matrix = np.tensordot(self.covariance.variances, [each.matrix for each in self.sides[keys[mode]][1]], 1)
            matrix += self.covariance.noise * np.eye(len(matrix))
            precision = np.linalg.inv(matrix)
            shares = precision**2 / np.diag(precision) * (1 - np.eye(len(matrix)))
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
            gains = np.maximum(np.diag(precision) * np.diag(matrix) - 1, 0)
            logs += np.log1p(mode_product(1.0 - gaps, gains[:, None] * shares, mode))
        return logs

    def completed(self, box: Box, residuals: Array, gaps: Array, most_steps: int = MOST_STEPS) -> Array:
        """As `BoxCovariance.completed`, for residuals as they are."""
        scales = self.covariance.scales(box)
        return scales * self.on(box).completed(residuals / scales, gaps, most_steps)
