"""What a fit has learned, by position: a Tucker model, how sure it is, and what new rows may be like."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from dtucker.completion.training.statistics import slice_units
from dtucker.errors import DTuckerError
from dtucker.kernels import packing, predict
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

LEVELS = np.array([0.2, 0.5, 0.8, 0.9, 0.95, 0.99])
NORMAL_WIDTHS = ndtri((1 + LEVELS) / 2)


@dataclass(frozen=True, eq=False)
class Axis:
    """The rows of one mode. Arrays by row end with one more, the average row, so that position -1 finds it."""

    means: Array
    noise: Array
    """Each row's multiplier of the noise variance."""
    seen: Array
    """Whether anything is known of the row: an entry, features or neighbors."""
    spread: Array
    """The covariance of a row before any of its entries are known."""
    covariances: Array | None = None
    units: Array | None = None
    """Each slice's own scale, where slices have one. It is already multiplied into the other arrays."""
    feature_map: Array | None = None
    """Takes a row's features, followed by a one, to its expected value."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted model. Without `core_variances` it is one point, and all its uncertainty is noise."""

    core: Array
    axes: Sequence[Axis]
    noise_variance: float
    widths: Array
    """For each of the `LEVELS`, half the width of an interval, in standard deviations."""
    root: bool = False
    """Whether the Tucker model describes the square roots of the values."""
    core_variances: Array | None = None
    rank: tuple[int, ...] | None = None
    """The rank that was asked for, which may be more than the core uses."""

    @cached_property
    def tucker(self) -> Tucker:
        spare = np.subtract(self.rank or self.core.shape, self.core.shape)
        factors = [np.pad(axis.means[:-1], [(0, 0), (0, more)]) for axis, more in zip(self.axes, spare, strict=True)]
        return Tucker(np.pad(self.core, [(0, more) for more in spare]), factors).orthonormalized()

    @cached_property
    def square(self) -> Tucker | None:
        """The expected square of the model's value, which is a Tucker model too. None for a single point."""
        if self.core_variances is None:
            return None
        moments = [
            packing.row_moments(axis.means, axis.covariances) for axis in self.axes if axis.covariances is not None
        ]
        return Tucker(packing.core_moment(self.core, self.core_variances), moments)

    @property
    def linear(self) -> bool:
        return not self.root

    @property
    def seen(self) -> list[Array]:
        return [axis.seen[:-1] for axis in self.axes]

    def predict(self, coords: Array) -> Array:
        coords = self._wrapped(coords)
        mean = self._mean(coords)
        return squared(mean, self._noise(coords)) if self.root else mean

    def interval(self, coords: Array, level: float) -> tuple[Array, Array]:
        coords = self._wrapped(coords)
        mean, noise = self._mean(coords), self._noise(coords)
        normal = ndtri((1 + level) / 2)
        nearest = np.clip(normal, NORMAL_WIDTHS[0], NORMAL_WIDTHS[-1])
        width = np.interp(nearest, NORMAL_WIDTHS, self.widths) * normal / nearest
        half = width * np.sqrt(self._uncertainty(coords, mean) + noise)
        if not self.root:
            return mean - half, mean + half
        return squared(mean - half, 0.0), np.maximum(squared(mean + half, 0.0), squared(mean, noise))

    def with_rows(
        self, mode: int, rows: Array, coords: Array, values: Array, weights: Array | None, features: Array | None
    ) -> "Estimate":
        """Estimate some sorted `rows` afresh from their entries and features, and move nothing else.

        Rows beyond the mode's end are added to it. `features` has a row for each, with NaN for unknown.
        """
        if self.root and (values < 0).any():
            raise DTuckerError("This model was fitted to square roots, and cannot take a negative value.")
        values = np.sqrt(values) if self.root else values
        weights = np.ones(len(values)) if weights is None else weights
        owners = np.searchsorted(rows, coords[:, mode])
        prior = _expected_rows(self.axes[mode], len(rows), features, owners, values, weights)

        coords = self._wrapped(coords)
        coords[:, mode] = owners
        before = self._with_axis(mode, prior)
        mean = before._mean(coords)
        # Doubt about the other modes' rows acts as further noise.
        precision = weights / (before._uncertainty(coords, mean) + before._noise(coords))
        slopes = self._slopes(mode, coords)
        rank = slopes.shape[1]
        curvature, pull = np.zeros((len(rows), rank, rank)), np.zeros((len(rows), rank))
        np.add.at(pull, owners, slopes * (precision * (values - mean))[:, None])
        for column in range(rank):
            np.add.at(curvature[:, column], owners, slopes * (precision * slopes[:, column])[:, None])
        spread = prior.spread * _relative_units(prior, self.axes[mode])[:, None, None] ** 2
        covariances = np.linalg.solve(np.eye(rank) + spread @ curvature, spread)
        learned = replace(
            prior,
            means=prior.means + (covariances @ pull[..., None])[..., 0],
            covariances=None if prior.covariances is None else packing.pack(covariances),
        )
        return self._with_axis(mode, _placed(learned, rows, self.axes[mode]))

    def keeping_rows_of(self, earlier: "Estimate") -> "Estimate":
        """Rows that only an earlier estimate has seen are carried over, by the map that the shared rows follow."""
        axes = []
        for axis, old in zip(self.axes, earlier.axes, strict=True):
            known = np.flatnonzero(old.seen)
            shared, lost = known[axis.seen[known]], known[~axis.seen[known]]
            if len(lost) and len(shared) > old.means.shape[1]:
                means, seen = axis.means.copy(), axis.seen.copy()
                means[lost], seen[lost] = (old.means[lost] @ np.linalg.lstsq(old.means[shared], means[shared])[0], True)
                axis = replace(axis, means=means, seen=seen)
            axes.append(axis)
        return replace(self, axes=axes)

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        arrays = {"core": self.core, "core_variances": self.core_variances, "widths": self.widths}
        for number, axis in enumerate(self.axes):
            arrays |= {f"{field.name}{number}": getattr(axis, field.name) for field in fields(axis)}
        attributes = {"noise_variance": float(self.noise_variance), "root": self.root, "rank": self.rank}
        return attributes, {name: array for name, array in arrays.items() if array is not None}

    @classmethod
    def from_stored(cls, attributes: Mapping[str, Any], arrays: Mapping[str, Any]) -> "Estimate":
        axes = [
            Axis(**{name: arrays[key] for name in Axis.__annotations__ if (key := f"{name}{number}") in arrays})
            for number in range(arrays["core"].ndim)
        ]
        return cls(
            arrays["core"],
            axes,
            attributes["noise_variance"],
            arrays["widths"],
            attributes["root"],
            arrays.get("core_variances"),
            attributes["rank"] and tuple(attributes["rank"]),
        )

    def _wrapped(self, coords: Array) -> Array:
        return np.where(coords < 0, [len(axis.means) - 1 for axis in self.axes], coords)

    def _with_axis(self, mode: int, axis: Axis) -> "Estimate":
        return replace(self, axes=[*self.axes[:mode], axis, *self.axes[mode + 1 :]])

    def _mean(self, coords: Array) -> Array:
        return predict(Tucker(self.core, [axis.means for axis in self.axes]), coords)

    def _noise(self, coords: Array) -> Array:
        multipliers = [axis.noise[rows] for axis, rows in zip(self.axes, coords.T, strict=True)]
        return self.noise_variance * np.prod(multipliers, axis=0)

    def _uncertainty(self, coords: Array, mean: Array) -> Array | float:
        """The posterior variance of the model's own value."""
        return 0.0 if self.square is None else np.maximum(predict(self.square, coords) - mean**2, 0.0)

    def _slopes(self, mode: int, coords: Array) -> Array:
        """The derivative of each entry by its row of one mode."""
        rank = self.core.shape[mode]
        factors = [np.eye(rank) if number == mode else axis.means for number, axis in enumerate(self.axes)]
        columns = coords.repeat(rank, axis=0)
        columns[:, mode] = np.tile(np.arange(rank), len(coords))
        return predict(Tucker(self.core, factors), columns).reshape(-1, rank)


def squared(root: Array, noise: Array | float) -> Array:
    """The expected value, given the mean and the noise variance of its square root."""
    return np.maximum(root, 0.0) ** 2 + noise


def _relative_units(rows: Axis, axis: Axis) -> Array:
    """The rows' units as multiples of those of the axis's average row."""
    return np.ones(len(rows.means)) if rows.units is None or axis.units is None else rows.units / axis.units[-1]


def _expected_rows(
    axis: Axis, count: int, features: Array | None, owners: Array, values: Array, weights: Array
) -> Axis:
    """New rows as the prior has them, in the units of their entries and with no variance of their own."""
    means, seen = np.tile(axis.means[-1], (count, 1)), np.bincount(owners, weights, count) > 0
    if features is not None:
        if axis.feature_map is None:
            raise DTuckerError("The model was fitted without features for this mode. Fit it with features=.")
        if features.shape[1] != (expected := len(axis.feature_map) - 1):
            raise DTuckerError(f"The model was fitted with {expected} features, not {features.shape[1]}.")
        known = ~np.isnan(features).any(axis=1)
        means[known] = features[known] @ axis.feature_map[:-1] + axis.feature_map[-1]
        seen |= known
    units = None
    if axis.units is not None:
        terms = (weights > 0, weights, weights * values, weights * values**2)
        units = slice_units(*(np.bincount(owners, term, count) for term in terms))
        units[units == 0] = axis.units[-1]
    covariances = None if axis.covariances is None else np.zeros((count, axis.covariances.shape[1]))
    rows = replace(axis, means=means, seen=seen, units=units, covariances=covariances)
    relative = _relative_units(rows, axis)
    return replace(rows, means=means * relative[:, None], noise=axis.noise[-1] * relative**2)


def _placed(new: Axis, rows: Array, axis: Axis) -> Axis:
    size = len(axis.means) - 1
    source = np.minimum(np.arange(max(size, rows[-1] + 1) + 1), size)
    arrays = {}
    for name in ("means", "noise", "seen", "covariances", "units"):
        if getattr(axis, name) is not None:
            arrays[name] = getattr(axis, name)[source]
            arrays[name][rows] = getattr(new, name)
    return replace(axis, **arrays)
