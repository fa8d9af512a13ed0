"""Judge estimates on entries that they were not fitted to. Only sums and histograms reach the driver."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dtucker.completion.predictors.estimate import LEVELS, Estimate, squared
from dtucker.completion.training.checkpoint import checkpointed
from dtucker.completion.training.sums import EntrySums, Message, message, start_pass, values_at
from dtucker.kernels import FibreTree, PassKind, nested
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

_GROUPS = 32
_CLEAR = 3.0
_EDGES = np.concatenate([[0.0], np.geomspace(1e-4, 1e4, 600), [np.inf]])


@checkpointed("errors")
@dataclass(frozen=True, eq=False)
class Errors:
    """Squared errors, summed in groups so that two estimates can be compared with an error bar."""

    rmse: float
    groups: Array
    """One row in the data's units and, where slices have units of their own, a second row in those."""

    def gain_over(self, other: "Errors") -> tuple[float, float]:
        """The relative fall in RMSE from the other's, and its standard error.

        The slices' own units count only where the data's units cannot tell the two apart.
        """
        totals = (self.groups + other.groups).sum(axis=1, keepdims=True)
        gains = (other.groups - self.groups) / np.where(totals > 0, totals, 1.0)
        plain, both = ((float(row.sum()), float(row.std() * math.sqrt(_GROUPS))) for row in (gains[0], gains.mean(0)))
        return plain if abs(plain[0]) > _CLEAR * plain[1] else both

    def beats(self, other: "Errors", standard_errors: float) -> bool:
        gain, error = self.gain_over(other)
        return gain > standard_errors * error


@dataclass(frozen=True)
class HeldOut:
    """Validation entries. With `units`, one column per mode, errors also count relative to their product."""

    sums: EntrySums
    units: Sequence[Array] | None = None
    along: int | None = None
    """The errors within a fibre along this mode go together, so they count as one for the error bars."""

    def errors(self, estimate: Estimate) -> Errors:
        importance = [] if self.units is None else [_product([each**-2.0 for each in self.units])]
        levels = [level for level, mode in enumerate(self.sums.nesting) if mode != self.along]
        groups = _squared_errors(self.sums, estimate, importance, levels)
        return Errors(math.sqrt(groups[0].sum() / self.sums.statistics.weight), groups)

    def against_mean(self, estimate: Estimate, mean: float) -> tuple[float, float]:
        return rmse_on(self.sums, estimate), self.sums.statistics.rmse_of(mean)

    def calibrated(self, estimate: Estimate, trust: float) -> Estimate:
        """With intervals as wide as these entries call for. The estimate's own widths count as `trust` entries."""
        models = [_means(estimate), _noise(estimate)]
        if estimate.square is not None:
            models.append(Tucker(estimate.square.core, [rows[:-1] for rows in estimate.square.factors]))
        weights = self.sums.parts.sum(_histogram, _messages(self.sums, models), estimate.root)
        count = self.sums.statistics.count
        # A quantile of few entries covers less than its level, unless it is moved out by one entry.
        wanted = np.minimum(LEVELS * (1 + 1 / count), 1 - 1e-9) * weights.sum()
        widths = np.interp(wanted, np.cumsum(weights)[:-1], _EDGES[1:-1])
        return replace(estimate, widths=(count * widths + trust * estimate.widths) / (count + trust))


def rmse_on(sums: EntrySums, estimate: Estimate) -> float:
    if estimate.linear:
        return sums.rmse(_means(estimate))
    return math.sqrt(_squared_errors(sums, estimate, [], []).sum() / sums.statistics.weight)


def _squared_errors(sums: EntrySums, estimate: Estimate, importance: list[Tucker], levels: list[int]) -> Array:
    models = [_means(estimate), *([_noise(estimate)] if estimate.root else []), *importance]
    return sums.parts.sum(_grouped_squares, _messages(sums, models), estimate.root, levels)


def _means(estimate: Estimate) -> Tucker:
    return Tucker(estimate.core, [axis.means[:-1] for axis in estimate.axes])


def _noise(estimate: Estimate) -> Tucker:
    return _product([axis.noise[:-1] for axis in estimate.axes], estimate.noise_variance)


def _product(columns: Sequence[Array], scale: float = 1.0) -> Tucker:
    return Tucker(np.full([1] * len(columns), scale), [column[:, None] for column in columns])


def _messages(sums: EntrySums, models: Sequence[Tucker]) -> list[Message]:
    return [message(*nested(model, sums.nesting)) for model in models]


def _grouped_squares(trees: Iterable[FibreTree], models: Sequence[Message], root: bool, levels: list[int]) -> Array:
    """Entries with the same rows at these levels share a group."""
    passes = [start_pass(PassKind.PREDICT, model) for model in models]
    totals = np.zeros((len(models) - root, _GROUPS))
    for tree in trees:
        predicted, *others = (values_at(each, tree) for each in passes)
        if root:
            predicted = squared(predicted, others.pop(0))
        squares = tree.entry_weights() * (predicted - tree.values) ** 2
        indices = tree.indices() if levels else []
        group = sum((indices[level] for level in levels), np.zeros(len(squares), np.intp)) % _GROUPS
        totals += [np.bincount(group, squares * importance, _GROUPS) for importance in (1.0, *others)]
    return totals


def _histogram(trees: Iterable[FibreTree], models: Sequence[Message], root: bool) -> Array:
    passes = [start_pass(PassKind.PREDICT, model) for model in models]
    weights = np.zeros(len(_EDGES) - 1)
    for tree in trees:
        mean, variance, *square = (values_at(each, tree) for each in passes)
        if square:
            variance += np.maximum(square[0] - mean**2, 0.0)
        values = np.sqrt(np.maximum(tree.values, 0.0)) if root else tree.values
        deviations = np.abs(values - mean) / np.sqrt(np.maximum(variance, 1e-300))
        weights += np.histogram(deviations, _EDGES, weights=tree.entry_weights())[0]
    return weights
