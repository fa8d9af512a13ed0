"""Score an estimate on entries that the workers hold. Only sums and histograms reach the driver."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dtucker.completion.likelihoods import Family, Gaussian, Likelihood
from dtucker.completion.likelihoods.likelihood import Detail
from dtucker.completion.predictors.estimate import LEVELS, Estimate
from dtucker.completion.predictors.predictor import TreePredictor
from dtucker.completion.training.checkpoint import checkpointed
from dtucker.completion.training.sums import EntrySums
from dtucker.kernels import FibreTree
from dtucker.tensor.products import Array

_GROUPS = 32
_EDGES = np.concatenate([[0.0], np.geomspace(1e-4, 1e4, 600), [np.inf]])


class AbsoluteError(Gaussian):
    """A measure for validation, and no model of the noise."""

    def deviance(self, values: Array, predicted: Array) -> Array:
        return np.abs(predicted - values)


@checkpointed("errors")
@dataclass(frozen=True, eq=False)
class Errors:
    """Deviances, summed in groups so that the difference between two estimates has a standard error."""

    rmse: float
    groups: Array
    """The groups are its columns. Checkpoints may hold further rows, which are not used."""

    def gain_over(self, other: "Errors") -> tuple[float, float]:
        return _gain(self.groups[0], other.groups[0])

    def beats(self, other: "Errors", standard_errors: float) -> bool:
        return beats(self.groups[0], other.groups[0], standard_errors)


def beats(new: Array, old: Array, standard_errors: float) -> bool:
    """Both are deviances, summed in the same groups."""
    gain, error = _gain(new, old)
    return gain > standard_errors * error


def _gain(new: Array, old: Array) -> tuple[float, float]:
    """The relative fall in the root of the deviance, and its standard error."""
    gains = (old - new) / ((new + old).sum() or 1.0)
    return float(gains.sum()), float(gains.std() * math.sqrt(_GROUPS))


@dataclass(frozen=True)
class Validation:
    """Held-out entries."""

    sums: EntrySums
    along: int | None = None
    """The mode of the fibres, if they are held out whole."""
    clusters: Mapping[int, int] = field(default_factory=dict)
    """As in `Split`. Each goes into one group."""
    measure: Likelihood = field(default_factory=Gaussian)
    """Its deviance scores all estimates, whatever their own likelihoods, so that the scores can be compared."""

    def errors(self, estimate: Estimate) -> Errors:
        nesting, likelihood = self.sums.nesting, estimate.likelihood
        levels = {level: self.clusters.get(mode, 1) for level, mode in enumerate(nesting)}
        predictor = estimate.predictor.on_trees(nesting, likelihood.mean_needs)
        totals = self.sums.parts.sum(_grouped_errors, predictor, likelihood, self.measure, levels)
        return Errors(math.sqrt(totals[0].sum() / self.sums.statistics.weight), totals[1:])

    def deviance_of(self, constant: float) -> float:
        """The total, of predicting one number everywhere."""
        return self.sums.parts.sum(_deviance_of, self.measure, constant)

    def calibrated(self, estimate: Estimate, prior_entries: float) -> Estimate:
        """With intervals as wide as these entries call for. The estimate's own widths count as `prior_entries`."""
        if isinstance(estimate.likelihood, Family):  # Its intervals are its own quantiles.
            return estimate
        predictor = estimate.predictor.on_trees(self.sums.nesting, Detail.POSTERIOR)
        weights = self.sums.parts.sum(_histogram, predictor, estimate.likelihood)
        count = self.sums.statistics.count
        # A quantile of few entries covers less than its level, unless it is moved out by one entry.
        wanted = np.minimum(LEVELS * (1 + 1 / count), 1 - 1e-9) * weights.sum()
        widths = np.interp(wanted, np.cumsum(weights)[:-1], _EDGES[1:-1])
        return replace(estimate, widths=(count * widths + prior_entries * estimate.widths) / (count + prior_entries))


def rmse_on(sums: EntrySums, estimate: Estimate) -> float:
    if estimate.linear:  # The kernel then adds up the squares itself.
        return sums.rmse(estimate.low_rank.lazy_mean_tensor())
    predictor = estimate.predictor.on_trees(sums.nesting, estimate.likelihood.mean_needs)
    squares = sums.parts.sum(_grouped_errors, predictor, estimate.likelihood, None, {})
    return math.sqrt(squares.sum() / sums.statistics.weight)


def grouped_sums(terms: Sequence[Array], stretches: Sequence[Array]) -> Array:
    """A row of `Errors.groups` for each term. Entries that are in the same stretch of every mode share a group."""
    group = sum(stretches, np.zeros(len(terms[0]), np.intp)) % _GROUPS
    return np.array([np.bincount(group, term, _GROUPS) for term in terms])


def _grouped_errors(
    trees: Iterable[FibreTree],
    predictor: TreePredictor,
    likelihood: Likelihood,
    measure: Likelihood | None,
    levels: Mapping[int, int],
) -> Array:
    """A row of squared errors, then one of deviances. `levels` has the lengths of their stretches."""
    latent, totals = predictor.start(), np.zeros((2 if measure else 1, _GROUPS))
    for tree in trees:
        predicted, weights = likelihood.mean(latent(tree)), tree.entry_weights()
        terms = [weights * (predicted - tree.values) ** 2]
        if measure:
            terms.append(weights * measure.deviance(tree.values, predicted))
        indices = tree.indices() if levels else []
        totals += grouped_sums(terms, [indices[level] // length for level, length in levels.items()])
    return totals


def _deviance_of(trees: Iterable[FibreTree], measure: Likelihood, constant: float) -> float:
    return float(sum(tree.entry_weights() @ measure.deviance(tree.values, np.array(constant)) for tree in trees))


def _histogram(trees: Iterable[FibreTree], predictor: TreePredictor, likelihood: Likelihood) -> Array:
    """Of the residuals' sizes, in latent standard deviations."""
    latent_at, weights = predictor.start(), np.zeros(len(_EDGES) - 1)
    for tree in trees:
        latent = latent_at(tree)
        sizes = np.abs(likelihood.transform(tree.values) - latent.mean) / np.sqrt(np.maximum(latent.variance, 1e-300))
        weights += np.histogram(sizes, _EDGES, weights=tree.entry_weights())[0]
    return weights
