"""The sums over entries that a sweep needs. Each is a partial derivative of Σ w·aᵖ·x for some Tucker model x."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dtucker.completion.bayes.posterior import ObservationModel, Posterior
from dtucker.completion.likelihoods import Family
from dtucker.completion.likelihoods.likelihood import CurrentFit, Likelihood
from dtucker.completion.messages import Message, message, rank_one, reply, start_pass, values_at
from dtucker.completion.statistics import inner_mean
from dtucker.completion.training.sums import EntrySums
from dtucker.engine import Rows
from dtucker.engine.tall import by_rows, scaled
from dtucker.kernels import CORE, FibreTree, PassKind, packing
from dtucker.kernels.folded import core_moment
from dtucker.tensor.products import Array


class Term(NamedTuple):
    """A model x, and the power of the values that weighs it."""

    core: Array
    factors: Sequence[Array]
    power: int


class _FitMessages(NamedTuple):
    """What a worker needs to make `CurrentFit` for its entries."""

    mean: Message
    noise_precision: Message
    relative_variance: float

    def start(self) -> Callable[[FibreTree], CurrentFit]:
        mean, precision = (start_pass(PassKind.PREDICT, model) for model in self[:2])
        return lambda tree: CurrentFit(values_at(mean, tree), values_at(precision, tree), self.relative_variance)


class _FamilyMessages(NamedTuple):
    """The same for a family: the model's mean, and the mean of its square."""

    mean: Message
    square: Message

    def start(self) -> Callable[[FibreTree], CurrentFit]:
        passes = [start_pass(PassKind.PREDICT, model) for model in self]

        def at(tree: FibreTree) -> CurrentFit:
            mean, square = (values_at(each, tree) for each in passes)
            return CurrentFit(mean, posterior_variance=np.maximum(square - mean**2, 0.0))

        return at


class _FirstGuess(NamedTuple):
    family: Family
    mean: float

    def start(self) -> Callable[[FibreTree], CurrentFit]:
        return lambda tree: CurrentFit(self.family.first_guess(tree.values, self.mean))


_Current = _FitMessages | _FamilyMessages | _FirstGuess


@dataclass(frozen=True)
class Moments:
    """Sums whose weights average one. Working values and weights follow the posterior at the start of the sweep."""

    sums: EntrySums
    likelihood: Likelihood
    current: _Current | None = None

    @classmethod
    def under(cls, sums: EntrySums, posterior: Posterior) -> "Moments":
        statistics, observation = sums.statistics, posterior.observation
        if not observation.likelihood.reweights:
            return cls(sums, observation.likelihood)
        means = [scaled(each.means, unit) for each, unit in zip(posterior.factors, observation.units, strict=True)]
        if isinstance(family := observation.likelihood, Family):
            if posterior.is_guessing:
                return cls(sums, family, _FirstGuess(family, inner_mean(statistics, family.highest)))
            rows = [by_rows(packing.row_moments, each.means, each.covariances) for each in posterior.factors]
            square = message(core_moment(posterior.core, posterior.core_variances), rows)
            return cls(sums, family, _FamilyMessages(message(posterior.core, means), square))
        core, columns, _ = squares_term(observation, [each.precisions for each in posterior.factors])
        precision = message(core * statistics.count / statistics.weight / posterior.noise_variance, columns)
        current = _FitMessages(message(posterior.core, means), precision, posterior.relative_variance)
        return cls(sums, observation.likelihood, current)

    @property
    def scale(self) -> float:
        """Of the workers' sums."""
        return self.sums.statistics.count / self.sums.statistics.weight

    def messages(self, level: int, terms: Sequence[Term]) -> list[tuple[Message, int]]:
        """For a pass with each term. A partial does not depend on its own part, which therefore need not travel."""
        self.sums.passes += len(terms)
        return [
            (message(core, [np.empty((len(f), 0)) if at == level else f for at, f in enumerate(factors)]), power)
            for core, factors, power in terms
        ]

    def partials(self, level: int, *terms: Term) -> tuple[list[Array], Any]:
        """Each term's partial by one factor or by the `CORE`, and what the working weights add to the ELBO."""
        partials, elbo = self.sums.parts.sum(
            sum_terms, level, self.messages(level, terms), self.likelihood, self.current
        )
        height = self.sums.shape[self.sums.nesting[0]]
        partials = [each.padded(height) if isinstance(each, Rows) else each for each in partials]
        for partial in partials:
            partial *= self.scale
        return partials, elbo


def rank_one_term(columns: Sequence[Array], power: int) -> Term:
    model = rank_one(columns)
    return Term(model.core, model.factors, power)


def squares_term(observation: ObservationModel, precisions: Sequence[Array | None]) -> Term:
    """The term for the squares of the standardized values, each times its slices' precisions."""
    pairs = zip(precisions, observation.units, strict=True)
    return rank_one_term([(1.0 if precision is None else precision) / unit**2 for precision, unit in pairs], 2)


def sum_terms(
    trees: Iterable[FibreTree],
    level: int,
    terms: Sequence[tuple[Message, int]],
    likelihood: Likelihood,
    current: _Current | None,
) -> tuple[list[Any], Any]:
    """On a worker: its share of `Moments.partials`."""
    passes = [start_pass(PassKind.LINEAR, model, wanted=level, with_values=power > 0) for model, power in terms]
    fitted, elbo = current.start() if current else None, 0.0
    for tree in trees:
        if fitted:
            values, weights, nats = likelihood.working(tree.values, tree.entry_weights(), fitted(tree), level == CORE)
            tree, elbo = tree._replace(values=values, weights=weights), elbo + nats
        else:
            tree = tree._replace(values=likelihood.transform(tree.values))
        for sums, (_, power) in zip(passes, terms, strict=True):
            sums.add(tree._replace(values=tree.values**2) if power == 2 else tree)
    return [reply(sums, level) for sums in passes], elbo
