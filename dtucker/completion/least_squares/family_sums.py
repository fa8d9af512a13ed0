"""A family's deviance in place of the squared error, for the same solvers."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from dtucker.completion.likelihoods import Family
from dtucker.completion.likelihoods.likelihood import Latent
from dtucker.completion.messages import Message, message, reply, start_pass, values_at
from dtucker.completion.statistics import Statistics, inner_mean
from dtucker.completion.training.sums import EntrySums
from dtucker.kernels import CORE, Factored, FibreTree, PassKind, nested
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

# A curvature is raised to this share of its slope, so that their ratio keeps the digits of the latent value.
_LEAST_CURVATURE = 1e-8


class FamilySums(EntrySums):
    """Half the weighted deviance and its derivatives, on the entries that other sums hold.

    At each entry, a parabola has the loss's first two derivatives. So the kernels for squares serve unchanged.
    """

    def __init__(self, sums: EntrySums, family: Family) -> None:
        self.shape, self.nesting, self.parts = sums.shape, sums.nesting, sums.parts
        self.plain, self._family = sums, family

    @property  # type: ignore[override]
    def passes(self) -> int:
        return self.plain.passes

    @passes.setter
    def passes(self, count: int) -> None:
        self.plain.passes = count

    @cached_property
    def statistics(self) -> Statistics:
        """Those of latent values whose squared error is like the deviance, by which a fit is scaled."""
        plain, family = self.plain.statistics, self._family
        mean, weights = inner_mean(plain, family.highest), []
        for counts, own, totals in zip(plain.slice_counts, plain.slice_weights, plain.slice_totals, strict=True):
            means = (totals * counts / np.where(own > 0, own, 1.0) + mean) / (counts + 1)
            weights.append(own * family.derivatives(means, family.link(means))[1])
        total = min(each.sum() for each in weights)
        weights, level = [each * total / each.sum() for each in weights], family.link(mean)
        constant = Tucker(np.full([1] * len(self.shape), level), [np.ones((size, 1)) for size in self.shape])
        square = level**2 + 2 * self.value(constant) / total
        levels, squares = ([each * factor for each in weights] for factor in (level, square))
        return Statistics(-math.inf, math.inf, plain.slice_counts, weights, levels, squares)

    @property
    def residuals(self) -> Any:
        curvature = self.statistics.weight / self.plain.statistics.weight
        return partial(_residuals, self._family, curvature)

    def error(self, model: Tucker) -> float:
        """The RMSE of the predictions. `rmse` is the root of the deviance, on the latent scale."""
        squares = self.parts.sum(_squares, self._family, message(*nested(model, self.nesting)))
        return math.sqrt(squares / self.plain.statistics.weight)

    def _round(self, kind: PassKind, *models: Tucker | Factored) -> tuple[tuple[float, float], list[Any]]:
        self.passes += 1
        return self.parts.sum(_sums, self._family, kind, [message(*nested(model, self.nesting)) for model in models])


def _sums(
    trees: Iterable[FibreTree], family: Family, kind: PassKind, messages: Sequence[Message]
) -> tuple[Any, list[Any]]:
    prediction, sums, deviance = start_pass(PassKind.PREDICT, messages[0]), start_pass(kind, *messages), 0.0
    with_value = kind in (PassKind.VALUE, PassKind.GRADIENT)
    for tree in trees:
        latent, weights = values_at(prediction, tree), tree.entry_weights()
        deviance += 2 * float(weights @ family.loss(tree.values, latent)) if with_value else 0.0
        if kind is not PassKind.VALUE:
            slope, curvature = family.derivatives(tree.values, latent)
            curvature = np.maximum(curvature, _LEAST_CURVATURE * np.abs(slope) + 1e-100)
            sums.add(tree._replace(values=latent - slope / curvature, weights=weights * curvature))
    levels = range(CORE, messages[0][0].ndim) if kind >= PassKind.GRADIENT else []
    return (max(deviance, 0.0), 0.0) if with_value else sums.totals, [reply(sums, level) for level in levels]


def _residuals(family: Family, curvature: float, values: Array, latent: Array) -> Array:
    return -family.derivatives(values, latent)[0] / curvature


def _squares(trees: Iterable[FibreTree], family: Family, model: Message) -> float:
    prediction = start_pass(PassKind.PREDICT, model)
    return sum(
        float(tree.entry_weights() @ (family.mean(Latent(values_at(prediction, tree))) - tree.values) ** 2)
        for tree in trees
    )
