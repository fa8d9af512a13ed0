"""The sums over entries that a sweep needs. Each is a partial derivative of Σ w·aᵖ·x for some Tucker model x."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from dtucker.completion.bayes.posterior import Likelihood, Posterior
from dtucker.completion.training.sums import EntrySums, Message, message, reply, start_pass, values_at
from dtucker.engine import Rows
from dtucker.kernels import CORE, FibreTree, PassKind
from dtucker.tensor.products import Array


class Term(NamedTuple):
    """A model x, and the power of the values that weighs it."""

    core: Array
    factors: Sequence[Array]
    power: int


class _Tails(NamedTuple):
    """What a worker needs to weigh each entry by Student's t: (ν + 1) / (ν + its expected squared residual)."""

    model: Message
    precision: Message
    degrees_of_freedom: float
    uncertainty: float


@dataclass(frozen=True)
class Moments:
    """Sums whose weights average one, with heavy tails judged by the posterior at the start of the sweep."""

    sums: EntrySums
    root: bool
    tails: _Tails | None = None

    @classmethod
    def under(cls, sums: EntrySums, posterior: Posterior) -> "Moments":
        root, freedom = posterior.likelihood.root, posterior.likelihood.degrees_of_freedom
        if freedom is None:
            return cls(sums, root)
        statistics, units = sums.statistics, posterior.likelihood.units
        means = [factor.means * unit[:, None] for factor, unit in zip(posterior.factors, units, strict=True)]
        core, columns, _ = squares_term(posterior.likelihood, [each.precisions for each in posterior.factors])
        precision = message(core * statistics.count / statistics.weight / posterior.noise_variance, columns)
        return cls(sums, root, _Tails(message(posterior.core, means), precision, freedom, posterior.uncertainty))

    def partials(self, level: int, *terms: Term) -> tuple[list[Array], float]:
        """Each term's partial by one factor or by the `CORE`, and what the tails' weights add to the bound."""
        # A partial does not depend on its own part, which therefore need not travel.
        messages = [
            (message(core, [each[:, :0] if at == level else each for at, each in enumerate(factors)]), power)
            for core, factors, power in terms
        ]
        self.sums.passes += len(terms)
        partials, bound = self.sums.parts.sum(_partials, level, messages, self.root, self.tails)
        height, statistics = self.sums.shape[self.sums.nesting[0]], self.sums.statistics
        partials = [each.padded(height) if isinstance(each, Rows) else each for each in partials]
        for partial in partials:
            partial *= statistics.count / statistics.weight
        return partials, bound


def rank_one(columns: Sequence[Array], power: int) -> Term:
    return Term(np.ones([1] * len(columns)), [column[:, None] for column in columns], power)


def squares_term(likelihood: Likelihood, precisions: Sequence[Array | None]) -> Term:
    """The term for the squares of the standardized values, each times its slices' precisions."""
    pairs = zip(precisions, likelihood.units, strict=True)
    return rank_one([(1.0 if precision is None else precision) / unit**2 for precision, unit in pairs], 2)


def _partials(
    trees: Iterable[FibreTree], level: int, terms: Sequence[tuple[Message, int]], root: bool, tails: _Tails | None
) -> tuple[list[Any], float]:
    passes = [start_pass(PassKind.LINEAR, model, wanted=level, with_values=power > 0) for model, power in terms]
    judges = [start_pass(PassKind.PREDICT, model) for model in (tails[:2] if tails else [])]
    bound = 0.0
    for tree in trees:
        if root:
            tree = tree._replace(values=np.sqrt(np.maximum(tree.values, 0.0)))
        if tails:
            fitted, precisions = (values_at(judge, tree) for judge in judges)
            freedom, given = tails.degrees_of_freedom, tree.entry_weights()
            squares = given * precisions * (tree.values - fitted) ** 2 + tails.uncertainty
            weights = (freedom + 1) / (freedom + squares)
            tree = tree._replace(weights=given * weights)
            if level == CORE:
                bound += _weights_bound(weights[given > 0], freedom)
        for sums, (_, power) in zip(passes, terms, strict=True):
            sums.add(tree._replace(values=tree.values**2) if power == 2 else tree)
    return [reply(sums, level) for sums in passes], bound


def _weights_bound(weights: Array, freedom: float) -> float:
    """Σ ½ E log w, less the divergence of each weight's Gamma from Gamma(ν/2, ν/2)."""
    before, after = freedom / 2, (freedom + 1) / 2
    constant = before * np.log(before) - gammaln(before) + gammaln(after) + after * (1 - np.log(after))
    return float(len(weights) * constant + after * np.log(weights).sum() - before * weights.sum())
