"""Sums over all observed entries: the kernels, run on the engine's workers."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dtucker.completion.statistics import Statistics, gather_statistics
from dtucker.data.observations import Observations
from dtucker.engine import Engine, Rows, Source
from dtucker.kernels import CORE, FibreTree, Job, Pass, nested
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

Message = tuple[Array, Rows, list[Array]]
"""A model on its way to the workers, in the trees' order: the core, the first factor and the others."""


@dataclass(frozen=True)
class TreeSource:
    """A shard that becomes a fibre tree as it is loaded."""

    shard: Source
    nesting: tuple[int, ...]

    @property
    def cost(self) -> int:
        return self.shard.cost

    @property
    def rows(self) -> range | None:
        return self.shard.rows

    def load(self) -> FibreTree:
        entries = self.shard.load()
        return FibreTree.build(
            [entries.indices[mode] for mode in self.nesting], entries.values, entries.weights
        )


class EntrySums:
    """The weighted squared error ½ Σ w (x − a)² and its derivatives by a model's core and factors."""

    def __init__(self, observations: Observations, engine: Engine) -> None:
        self.shape = observations.shape
        self.nesting = tuple(observations.nesting)
        self.parts = engine.hold([TreeSource(shard, self.nesting) for shard in observations.shards])
        self.passes = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.parts.release()

    @cached_property
    def statistics(self) -> Statistics:
        return gather_statistics(self.parts, self.shape, self.nesting)

    def value(self, model: Tucker) -> float:
        return self._round(Job.VALUE, model)[0][0] / 2

    def rmse(self, model: Tucker) -> float:
        return math.sqrt(2 * self.value(model) / self.statistics.weight)

    def line(self, model: Tucker, direction: Tucker) -> tuple[float, float]:
        """The slope along a direction, and the curvature of the Gauss-Newton model."""
        return self._round(Job.LINE, model, direction)[0]

    def gradient(self, model: Tucker) -> tuple[float, Tucker]:
        totals, partials = self._round(Job.GRADIENT, model)
        return totals[0] / 2, self._assembled(partials)

    def gauss_newton(self, model: Tucker, direction: Tucker) -> Tucker:
        return self._assembled(self._round(Job.GAUSS_NEWTON, model, direction)[1])

    def hessian(self, model: Tucker, direction: Tucker) -> Tucker:
        return self._assembled(self._round(Job.HESSIAN, model, direction)[1])

    def linear(self, mode: int, *terms: tuple[Tucker, float]) -> list[Array]:
        """For each (model, power), the partial of Σ w·a^power·x by one factor, or by the `CORE`."""
        level = CORE if mode == CORE else self.nesting.index(mode)
        # The partial by a part does not depend on that part, so it need not travel.
        messages = [(self.message(model, leave_out=mode), power) for model, power in terms]
        self.passes += len(terms)
        return [self._restored(partial, mode) for partial in self.parts.sum(_linear, level, messages)]

    def message(self, model: Tucker, leave_out: int = CORE) -> Message:
        core, factors = nested(model, self.nesting)
        first, *others = (
            factor[:, :0] if mode == leave_out else factor
            for mode, factor in zip(self.nesting, factors, strict=True)
        )
        return core, Rows(0, first), others

    def _round(self, job: Job, *models: Tucker) -> tuple[tuple[float, float], list[Any]]:
        self.passes += 1
        return self.parts.sum(_sums, job, [self.message(model) for model in models])

    def _restored(self, partial: Any, mode: int) -> Array:
        if mode == CORE:
            return np.ascontiguousarray(partial.transpose(np.argsort(self.nesting)))
        return partial.padded(self.shape[mode]) if isinstance(partial, Rows) else partial

    def _assembled(self, partials: Sequence[Any]) -> Tucker:
        factors = [
            self._restored(partials[1 + self.nesting.index(mode)], mode) for mode in range(len(self.shape))
        ]
        return Tucker(self._restored(partials[0], CORE), factors)


def start_pass(job: Job, *messages: Message, **options: int) -> Pass:
    """On a worker: a pass for its rows of a model and, if there is a second message, of a direction."""
    model, *direction = ((core, [first.array, *others]) for core, first, others in messages)
    return Pass(job, model, *direction, first_row=messages[0][1].start, **options)


def _reply(sums: Pass, level: int) -> Array | Rows:
    return Rows(sums.first_row, sums.partial(0)) if level == 0 else sums.partial(level)


def _sums(trees: Iterable[FibreTree], job: Job, messages: Sequence[Message]) -> tuple[Any, list[Any]]:
    sums = start_pass(job, *messages)
    for tree in trees:
        sums.add(tree)
    levels = range(CORE, messages[0][0].ndim) if job >= Job.GRADIENT else []
    return sums.totals, [_reply(sums, level) for level in levels]


def _linear(trees: Iterable[FibreTree], level: int, terms: Sequence[tuple[Message, float]]) -> list[Any]:
    passes = [
        start_pass(Job.LINEAR, message, wanted=level, with_values=power > 0) for message, power in terms
    ]
    for tree in trees:
        for sums, (_, power) in zip(passes, terms, strict=True):
            sums.add(tree if power in (0, 1) else tree._replace(values=tree.values**power))
    return [_reply(sums, level) for sums in passes]
