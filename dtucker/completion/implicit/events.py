"""Events on the workers, and the sums over them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dtucker.completion.training.sums import ShardSource
from dtucker.data.entries.entries import Entries
from dtucker.data.observations import Observations
from dtucker.engine import Engine, Rows
from dtucker.kernels.events import add_products, add_pulls
from dtucker.tensor.products import Array

Product = Sequence[tuple[int, Any]]
"""Two or three modes, each with its factor."""


def cells_and_amounts(entries: Entries) -> tuple[list[Array], Array]:
    """The cells of sorted entries that have a positive amount: the sum of value × weight over their entries."""
    firsts, weights = np.flatnonzero(~entries.repeats()), 1.0 if entries.weights is None else entries.weights
    amounts = np.add.reduceat(entries.values.astype(np.float64) * weights, firsts) if len(firsts) else np.empty(0)
    return [index[firsts[amounts > 0]].astype(np.int32) for index in entries.indices], amounts[amounts > 0]


class _Events(NamedTuple):
    indices: list[Array]
    confidences: Array

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.indices, self.confidences))


@dataclass(frozen=True)
class _EventSource(ShardSource):
    unit: float
    power: float

    def load(self) -> _Events:
        indices, amounts = cells_and_amounts(self.shard.load())
        return _Events(indices, ((amounts / self.unit) ** self.power).astype(np.float32))


class EventSums:
    """Confidences are a power of the amounts over their `unit`, and are then scaled to a mean of one."""

    def __init__(self, data: Observations, engine: Engine, unit: float, power: float) -> None:
        self.shape, self.power, self.passes, self._first = data.shape, power, 0, data.nesting[0]
        self.parts = engine.hold([_EventSource(shard, unit, power) for shard in data.shards])
        self.counts, totals = self.parts.sum(_tabulate, data.shape)
        self.count = round(self.counts[0].sum())
        self._gain = self.count / (totals[0].sum() or 1.0)
        self.totals = [each * self._gain for each in totals]
        self.scale = float(self._gain / unit**power)
        """Times the power of an amount, its confidence."""

    def pulls(self, product: Product, earlier: Sequence[Product] | None) -> tuple[Array, float]:
        """As `add_pulls`. The targets are what `earlier` products leave of one, or without any list zero."""
        self.passes += 1
        others = None if earlier is None else [self._message(each) for each in earlier]
        pulls, squares = self.parts.sum(_pulls, self._message(product), others)
        pulls = pulls.padded(self.shape[self._first]) if isinstance(pulls, Rows) else pulls.astype(np.float32)
        pulls *= np.float32(self._gain)
        return pulls, squares * self._gain

    def _message(self, product: Product) -> Product:
        return [(mode, Rows(0, factor) if mode == self._first else factor) for mode, factor in product]


def _tabulate(shards: Iterable[_Events], shape: Sequence[int]) -> tuple[list[Array], list[Array]]:
    counts, totals = ([np.zeros(size) for size in shape] for _ in range(2))
    for events in shards:
        for count, total, index in zip(counts, totals, events.indices, strict=True):
            count += np.bincount(index, minlength=len(count))
            total += np.bincount(index, events.confidences, len(count))
    return counts, totals


def _pulls(shards: Iterable[_Events], product: Product, earlier: Sequence[Product] | None) -> tuple[Any, float]:
    own, squares = product[0][1], 0.0
    divided = isinstance(own, Rows)
    # A popular item has so many events that single precision would stop adding them. It serves for one shard.
    total = np.zeros(own.array.shape, np.float32) if divided else np.zeros(own.shape)
    for events in shards:
        explained = np.zeros(0 if earlier is None else len(events.confidences), np.float32)
        for each in earlier or ():
            add_products(explained, *_operands(each, events))
        out = total if divided else np.zeros(own.shape, np.float32)
        squares += add_pulls(out, *_operands(product, events), events.confidences, 1 - explained)
        if not divided:
            total += out
    return Rows(own.start, total) if divided else total, squares


def _operands(product: Product, events: _Events) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """Writable arrays in C order, since Numba would compile again for others."""
    blocks = [(mode, each if isinstance(each, Rows) else Rows(0, each)) for mode, each in product]
    factors = tuple(np.require(block.array, np.float32, ["C", "W", "A"]) for _, block in blocks)
    return factors, tuple(
        events.indices[mode] - block.start if block.start else events.indices[mode] for mode, block in blocks
    )
