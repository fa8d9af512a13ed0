"""Sums over all observed entries: the kernels, run on the engine's workers."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np

from dtucker.completion.messages import Message, message, reply, start_pass
from dtucker.completion.statistics import Statistics, gather_statistics
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.shards import SHARD_ENTRIES
from dtucker.data.observations import Observations
from dtucker.engine import Engine, Rows, Source
from dtucker.engine.machine import return_freed_memory
from dtucker.engine.shares import span
from dtucker.kernels import CORE, Factored, FibreTree, PassKind, nested
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker


@dataclass(frozen=True)
class ShardSource:
    """A shard that takes another form as it is loaded."""

    shard: Source

    @property
    def cost(self) -> int:
        return self.shard.cost

    @property
    def rows(self) -> range | None:
        return self.shard.rows


@dataclass(frozen=True)
class TreeSource:
    """Consecutive shards as one tree. No node spans two, so that no result depends on which were joined."""

    shards: Sequence[Source]
    nesting: tuple[int, ...]

    @property
    def cost(self) -> int:
        return sum(shard.cost for shard in self.shards)

    @property
    def rows(self) -> range | None:
        return span(shard.rows for shard in self.shards)

    def load(self) -> FibreTree:
        batches = [shard.load() for shard in self.shards]
        entries = Entries.concatenate(batches) if len(batches) > 1 else batches[0]
        return _tree(entries, self.nesting, list(accumulate(map(len, batches))))


def _tree_sources(shards: Sequence[Source], nesting: tuple[int, ...], engine: Engine) -> Iterator[TreeSource]:
    """A thread's small shards are joined, since each tree costs a pass over the core, which may be the larger."""
    for run in engine.together([shard.cost for shard in shards]):
        joined = TreeSource(shards[run.start : run.stop], nesting)
        if 0 < joined.cost <= SHARD_ENTRIES:
            yield joined
        else:
            yield from (TreeSource([shard], nesting) for shard in joined.shards)


@dataclass(frozen=True)
class ResortedSource:
    """The entries of all shards that lie in some rows of another first mode, as one tree."""

    shards: Sequence[Source]
    nesting: tuple[int, ...]
    rows: range
    cost: int

    def load(self) -> FibreTree:
        pieces = []
        for shard in self.shards:
            entries = shard.load()
            first = entries.indices[self.nesting[0]].astype(np.int64)
            pieces.append(entries[(first >= self.rows.start) & (first < self.rows.stop)])
        return _tree(Entries.concatenate(pieces).sorted(self.nesting), self.nesting)


def _tree(entries: Entries, nesting: Sequence[int], breaks: Sequence[int] = ()) -> FibreTree:
    return FibreTree.build([entries.indices[mode] for mode in nesting], entries.values, entries.weights, breaks)


class EntrySums:
    """The weighted squared error ½ Σ w (x − a)² and its derivatives by a model's core and factors."""

    def __init__(self, observations: Observations, engine: Engine, spare: int = 0) -> None:
        self.shape = observations.shape
        self.nesting = tuple(observations.nesting)
        self.parts = engine.hold(list(_tree_sources(observations.shards, self.nesting, engine)), spare)
        self.passes = 0
        self._shards, self._engine = observations.shards, engine

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.parts.release()

    @cached_property
    def statistics(self) -> Statistics:
        statistics = gather_statistics(self.parts, self.shape, self.nesting)
        return_freed_memory()  # For a long mode, this is the largest result that the driver ever gets.
        return statistics

    def resorted(self, nesting: Sequence[int]) -> "EntrySums":
        """The same entries in trees of another order. Each new tree reads all shards, so there are few."""
        totals = np.cumsum([0, *self.statistics.slice_counts[nesting[0]]])
        shares = min(self._engine.workers, len(self._shards))
        edges = np.unique([0, *np.searchsorted(totals, np.linspace(0, totals[-1], shares + 1)[1:])]).tolist()
        other = copy.copy(self)
        other.nesting, other.passes = tuple(nesting), 0
        other.parts = self._engine.hold(
            [
                ResortedSource(self._shards, other.nesting, range(start, stop), int(totals[stop] - totals[start]))
                for start, stop in pairwise(edges)
            ]
        )
        return other

    def value(self, model: Tucker | Factored) -> float:
        return self._round(PassKind.VALUE, model)[0][0] / 2

    def rmse(self, model: Tucker | Factored) -> float:
        return math.sqrt(2 * self.value(model) / self.statistics.weight)

    @property
    def residuals(self) -> Callable[[Array, Array], Array]:
        """For the workers: from values and the model's, to about how far the latter should move."""
        return np.subtract

    def line(self, model: Tucker, direction: Tucker) -> tuple[float, float]:
        """The slope along a direction, and the curvature of the Gauss-Newton model."""
        return self._round(PassKind.LINE, model, direction)[0]

    def gradient(self, model: Tucker) -> tuple[float, Tucker]:
        totals, partials = self._round(PassKind.GRADIENT, model)
        return totals[0] / 2, self.assembled(partials)

    def gauss_newton(self, model: Tucker, direction: Tucker) -> Tucker:
        return self.assembled(self._round(PassKind.GAUSS_NEWTON, model, direction)[1])

    def hessian(self, model: Tucker, direction: Tucker) -> Tucker:
        return self.assembled(self._round(PassKind.HESSIAN, model, direction)[1])

    def _round(self, kind: PassKind, *models: Tucker | Factored) -> tuple[tuple[float, float], list[Any]]:
        self.passes += 1
        return self.parts.sum(_sums, kind, [message(*nested(model, self.nesting)) for model in models])

    def _restored(self, partial: Any, mode: int) -> Array:
        if mode == CORE:
            return np.ascontiguousarray(partial.transpose(np.argsort(self.nesting)))
        return partial.padded(self.shape[mode]) if isinstance(partial, Rows) else partial

    def assembled(self, partials: Sequence[Any]) -> Tucker:
        factors = [self._restored(partials[1 + self.nesting.index(mode)], mode) for mode in range(len(self.shape))]
        return Tucker(self._restored(partials[0], CORE), factors)


def _sums(trees: Iterable[FibreTree], kind: PassKind, messages: Sequence[Message]) -> tuple[Any, list[Any]]:
    sums = start_pass(kind, *messages)
    for tree in trees:
        sums.add(tree)
    levels = range(CORE, messages[0][0].ndim) if kind >= PassKind.GRADIENT else []
    return sums.totals, [reply(sums, level) for level in levels]
