"""Errors added up by series, on the workers. No value is squared in the data's units, where it might overflow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dtucker.completion.likelihoods import Family
from dtucker.completion.model.batches import Batch, Fitted
from dtucker.completion.model.checking.yardsticks import Yardsticks
from dtucker.completion.neighbors.axes import Axis, line_axis
from dtucker.completion.neighbors.interpolation import beside
from dtucker.completion.neighbors.known import MOST_CELLS, KnownEntries
from dtucker.completion.predictors.estimate import Estimate
from dtucker.tensor.products import Array

LEVEL = 0.9
# The model's absolute errors are compared, entry by entry, with these multiples of a rival's.
MARGINS = {"typical": 0.8, "interpolation": 1.15}
# For those comparisons, a value counts as at most this many interval widths beyond all predictions of it.
_SPIKE_WIDTHS = 2.0
_LARGEST = 1e100
# With fewer entries on the average line, as with ratings, there is nothing to interpolate between.
_LEAST_PER_LINE = 0.1


@dataclass(frozen=True, eq=False)
class Tally:
    """Arrays by name, each with a row for every series. All but the count and the extremes are weighted."""

    sums: dict[str, Array]
    norms: dict[str, Array]
    """The roots of sums of squares."""
    greatest: dict[str, Array]

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            {name: each + other.sums[name] for name, each in self.sums.items()},
            {name: np.hypot(each, other.norms[name]) for name, each in self.norms.items()},
            {name: np.fmax(each, other.greatest[name]) for name, each in self.greatest.items()},
        )

    def pooled(self) -> "Tally":
        """As one series."""
        return Tally(
            {name: each.sum(keepdims=True) for name, each in self.sums.items()},
            {name: np.hypot.reduce(each, keepdims=True) for name, each in self.norms.items()},
            {name: np.fmax.reduce(each, keepdims=True) for name, each in self.greatest.items()},
        )

    def mean(self, name: str) -> Array:
        """NaN for a series without entries, and for a term that was not tallied."""
        return self.sums.get(name, np.nan) / self._weights

    def rms(self, name: str) -> Array:
        return self.norms.get(name, np.nan) / np.sqrt(self._weights)

    def range(self, name: str) -> tuple[Array, Array]:
        return -self.greatest[f"-{name}"], self.greatest[name]

    @property
    def effective_counts(self) -> Array:
        """How many entries of equal weight would say as much."""
        return (self._weights / self.norms["weight"]) ** 2

    @property
    def _weights(self) -> Array:
        return np.where(self.sums["weight"] > 0, self.sums["weight"], np.nan)


@dataclass(frozen=True, eq=False)
class Tallier:
    """Compares an estimate with the mean, the typical values and interpolation between the `known` entries."""

    estimate: Estimate
    yardsticks: Yardsticks
    mean: float
    known: KnownEntries | None
    axis: Axis | None = None
    """That of time."""

    def __call__(self, batch: Batch, predicted: Array) -> Tally:
        (coords, values, weights), sticks = batch, self.yardsticks
        rows, size = sticks.rows(coords), len(sticks)
        low, high = self.estimate.interval(coords, LEVEL)
        guesses = {"model": predicted, "typical": sticks.typical[rows], "centre": sticks.centres[rows]}
        if self.known is not None and self.estimate.time is not None:
            between = beside(self.known, coords, self.estimate.time, self.axis).around.interpolated
            guesses["interpolation"] = np.where(np.isnan(between), guesses["typical"], between)
        errors = {name: np.abs(values - guess) for name, guess in guesses.items()}
        robust = _robust_errors(values, guesses, high - low, sticks.scales[rows])
        if isinstance(family := self.estimate.likelihood, Family):
            robust = _deviances(family, values, guesses, self.mean)
        excess = {f"over {name}": robust["model"] - MARGINS[name] * robust[name] for name in MARGINS if name in robust}
        missed = np.maximum(low - values, 0.0) + np.maximum(values - high, 0.0)
        terms = errors | excess | {f"robust {name}": each for name, each in robust.items()}
        terms |= {"covered": missed == 0, "score": high - low + 2 / (1 - LEVEL) * missed}
        terms |= {"weight": np.ones(len(rows)), "shift": values - guesses["typical"]}
        squared = errors | excess | {"value": values, "mean": values - self.mean, "weight": np.sqrt(weights)}
        return Tally(
            {name: np.bincount(rows, weights * term, size) for name, term in terms.items()}
            | {"count": np.bincount(rows, minlength=size)},
            {name: norms(term, weights, rows, size) for name, term in squared.items()},
            extremes("value", values, rows, size) | extremes("fill", predicted, rows, size),
        )


def time_axis(model: Fitted) -> Axis | None:
    """Also for a fit by least squares, which has none of its own."""
    time = model.estimate.time
    return None if time is None else model.estimate.axes.get(time) or line_axis(model.modes[time])


def can_interpolate(estimate: Estimate, shape: tuple[int, ...], entries: int) -> bool:
    cells = math.prod(shape)
    return (
        estimate.time is not None and cells < MOST_CELLS and entries * shape[estimate.time] >= _LEAST_PER_LINE * cells
    )


def norms(terms: Array, weights: Array, rows: Array, size: int) -> Array:
    """By row, the root of the weighted sum of squares."""
    sizes, units = np.abs(terms) * np.sqrt(weights), np.zeros(size)
    np.maximum.at(units, rows, sizes)
    units[units == 0] = 1.0
    return units * np.sqrt(np.bincount(rows, (sizes / units[rows]) ** 2, size))


def extremes(name: str, values: Array, rows: Array, size: int) -> dict[str, Array]:
    """Entries for `Tally.greatest`."""
    greatest = np.full((2, size), -np.inf)
    np.maximum.at(greatest[0], rows, values)
    np.maximum.at(greatest[1], rows, -values)
    return dict(zip([name, f"-{name}"], np.where(greatest > -np.inf, greatest, np.nan), strict=True))


def _deviances(family: Family, values: Array, guesses: Mapping[str, Array], mean: float) -> dict[str, Array]:
    """In place of absolute errors, by which nothing beats zero on rare events. The constant is then the mean."""
    level, values = float(np.clip(mean, 1e-12, family.highest - 1e-12)), np.clip(values, 0.0, family.highest)
    typical = np.where((guesses["typical"] > 0) & (guesses["typical"] < family.highest), guesses["typical"], level)
    inside = {**guesses, "typical": typical, "centre": np.full(len(values), level)}
    if "interpolation" in guesses:
        inside["interpolation"] = family.within_range(guesses["interpolation"], guesses["model"])
    inside["model"] = np.clip(guesses["model"], 1e-100, family.highest - 1e-15)  # Bounds may have moved it to an end.
    return {name: np.maximum(family.deviance(values, guess), 0.0) for name, guess in inside.items()}


def _robust_errors(values: Array, guesses: Mapping[str, Array], widths: Array, scales: Array) -> dict[str, Array]:
    """Absolute errors in each series' scale, less the part of a spike that all guesses miss alike."""
    every, reach = np.array(list(guesses.values())), _SPIKE_WIDTHS * widths
    clipped = np.clip(values, every.min(axis=0) - reach, every.max(axis=0) + reach)
    with np.errstate(over="ignore"):
        return {name: np.minimum(np.abs(clipped - guess) / scales, _LARGEST) for name, guess in guesses.items()}
