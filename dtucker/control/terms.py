"""What a worker does: apply its share of an operator's rank-one terms to a Tucker tensor.

Each term scales the rows of the factors and leaves the core alone. The terms' sum is never stacked: it is
first sampled, to find its range in each mode, and then projected on those ranges.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dtucker.control.exponentials import ExponentialSum, exponentials
from dtucker.tensor.products import Array, khatri_rao, multi_mode_product, unfold

# Rows of a factor that are scaled at a time, so that all their copies stay in the cache.
_BLOCK = 128
# Beyond this product of rate and eigenvalue, an exponential is below 1e-21.
_NEGLIGIBLE = 50.0


@dataclass(frozen=True, eq=False)
class Share:
    """Every `count`-th exponential of whichever operator is applied. It is its own engine `Source`.

    Slow exponentials touch many more rows than fast ones, so consecutive runs would be uneven.
    """

    eigenvalues: list[Array]
    number: int
    count: int
    cost: int
    rows: None = None

    def load(self) -> "Share":
        return self


def sample(
    shares: Iterable[Share], operator: ExponentialSum, core: Array, factors: list[Array], width: int
) -> list[Array]:
    """For each mode, the unfolding of the terms' sum times a Khatri-Rao product of random matrices."""
    terms = _Terms(shares, operator)
    modes = range(core.ndim)
    # Every worker draws the same matrices.
    generator = np.random.default_rng(width)
    probes = [generator.uniform(-1, 1, (len(factor), width)) for factor in factors]
    probed = [terms.sandwiches(mode, factors[mode], probes[mode]) for mode in modes]
    samples = []
    for mode in modes:
        unfolded, mixes = unfold(core, mode), np.zeros_like(probed[mode])
        for weight, node, powers in terms:
            others = [probed[other][node, powers[other]] for other in modes if other != mode]
            mixes[node, powers[mode]] += unfolded @ khatri_rao([np.full((1, width), weight), *others])
        samples.append(terms.mixture(mode, factors[mode], mixes))
    return samples


def project(
    shares: Iterable[Share], operator: ExponentialSum, core: Array, factors: list[Array], bases: list[Array]
) -> tuple[Array, float]:
    """The core of the terms' sum in orthonormal bases, and the sum of the terms' norms."""
    terms = _Terms(shares, operator)
    projected = [terms.sandwiches(mode, factors[mode], bases[mode]) for mode in range(core.ndim)]
    total, magnitude = np.zeros([basis.shape[1] for basis in bases]), 0.0
    for weight, node, powers in terms:
        matrices = [stack[node, power].T for stack, power in zip(projected, powers, strict=True)]
        term = multi_mode_product(weight * core, matrices)
        total += term
        magnitude += float(np.linalg.norm(term))
    return total, magnitude


class _Terms:
    """Some of an operator's terms. In each mode, a term is the diagonal ``λ ** power · exp(-rate · λ)``."""

    def __init__(self, shares: Iterable[Share], operator: ExponentialSum) -> None:
        mine = np.zeros(len(operator.rates), bool)
        for share in shares:
            mine[share.number :: share.count] = True
            self._eigenvalues = share.eigenvalues
        self._weights, self._rates, self._power = operator.weights[mine], operator.rates[mine], operator.power

    def __iter__(self) -> Iterator[tuple[float, int, tuple[int, ...]]]:
        """Each term's weight, its exponential, and its power in each mode: the multinomial expansion."""
        for powers in itertools.product(range(self._power + 1), repeat=len(self._eigenvalues)):
            if sum(powers) == self._power:
                count = math.factorial(self._power) // math.prod(map(math.factorial, powers))
                for node, weight in enumerate(self._weights):
                    yield count * weight, node, powers

    def sandwiches(self, mode: int, factor: Array, other: Array) -> Array:
        """``factor.T @ diagonal @ other`` for every diagonal, indexed by exponential and power."""
        products = np.zeros((len(self._rates), self._power + 1, factor.shape[1], other.shape[1]))
        stacked = products.reshape(-1, other.shape[1])
        for rows, scaled in self._scaled(mode, factor):
            stacked[: len(scaled)] += scaled @ other[rows]
        return products

    def mixture(self, mode: int, factor: Array, mixes: Array) -> Array:
        """The sum of ``diagonal @ factor @ mix`` over the diagonals."""
        stacked = mixes.reshape(-1, mixes.shape[-1])
        total = np.empty((len(factor), mixes.shape[-1]))
        for rows, scaled in self._scaled(mode, factor):
            total[rows] = scaled.T @ stacked[: len(scaled)]
        return total

    def _scaled(self, mode: int, factor: Array) -> Iterator[tuple[slice, Array]]:
        """Blocks of rows, with ``(diagonal @ factor).T`` stacked for the diagonals that matter there."""
        for start in range(0, len(factor), _BLOCK):
            rows = slice(start, start + _BLOCK)
            values = self._eigenvalues[mode][rows]
            rates = self._rates[self._rates * values[0] < _NEGLIGIBLE]
            diagonals = exponentials(rates, values)[:, None] * values ** np.arange(self._power + 1)[:, None]
            yield rows, (diagonals[:, :, None] * factor[rows].T.copy()).reshape(-1, len(values))
