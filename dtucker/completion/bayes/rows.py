"""The rows of one mode from the sums over their entries: on the driver, or for a long mode on the workers.

There, a task solves for its rows from its own entries and the small state. Unless the likelihood reweights the entries
by the fit so far, they depend on no earlier rows, and Dask can make lost ones again without the sweeps before.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dtucker.completion.bayes.moments import Moments, Term, sum_terms
from dtucker.completion.bayes.posterior import Factor
from dtucker.completion.bayes.priors import Prior, SideInformation, infer_rows
from dtucker.completion.bayes.row_sums import RowSums
from dtucker.completion.training.kept_rows import Finished, keep_rows, narrow
from dtucker.engine import Rows
from dtucker.kernels import FibreTree, packing
from dtucker.tensor.products import Array

# Products of features are formed for this many rows at a time.
_BLOCK = 2**11


class Solved(NamedTuple):
    """What solving for the rows gives, besides the rows."""

    entropy: float
    posterior_variance: float
    """At the entries, over the noise variance, and summed."""
    squares: Any = None
    residuals: Any = None
    """With `squares`, each row's sum over its entries, if the terms include the squared values."""


class _ByRow(NamedTuple):
    """Units and precisions may be one number for all rows."""

    counts: Any
    units: Any
    precisions: Any
    features: Any = None


@dataclass(frozen=True)
class _RowSolver:
    prior: Prior
    noise_variance: float
    design_effect: float

    def __call__(
        self, partials: Sequence[Array], by_row: _ByRow, side: SideInformation, guess: Any = None
    ) -> tuple[Array, Array, Solved]:
        """The means and covariances."""
        linear_term, curvature = partials[0] / np.reshape(by_row.units, (-1, 1)), partials[1]
        gain = np.reshape(by_row.precisions, (-1, 1)) / self.noise_variance
        unfolded, pulled = curvature * (gain / packing.multiplicities(linear_term.shape[1])), linear_term * gain
        if by_row.features is not None and self.prior.coefficients is not None:
            pulled += by_row.features @ (self.prior.coefficients @ self.prior.precision) * side.active[:, None]
        means, covariances, entropy = infer_rows(side, self.prior, pulled, unfolded, guess)
        solved = Solved(entropy, float(_row_dots(curvature, covariances) @ np.broadcast_to(gain[:, 0], len(means))))
        if len(partials) > 2:
            squares = partials[2][:, 0] / by_row.units**2
            fitted = _row_dots(curvature, packing.row_moments(means, covariances, self.design_effect))
            residuals = np.maximum(squares - 2 * _row_dots(linear_term, means) + fitted, 0.0)
            solved = solved._replace(squares=squares, residuals=residuals)
        return means, covariances, solved

    def solve_rows(self, partials: list[Array], by_row: _ByRow) -> Finished:
        means, covariances, solved = self(partials, by_row, SideInformation(by_row.counts))
        sums = RowSums.of(means, covariances, by_row.counts, by_row.precisions, by_row.features)
        return Finished([means, covariances], [] if solved.squares is None else solved[2:], (sums, *solved[:2]))

    def sum_features(self, partials: list[Array], by_row: _ByRow) -> Finished:
        """With f a row's features, and u and V its posterior without them: Σ f (u − m)ᵀ, and Σ f fᵀ ⊗ V, packed."""
        means, covariances, _ = self(partials[:2], by_row._replace(features=None), SideInformation(by_row.counts))
        features = by_row.features
        first, second = np.triu_indices(features.shape[1])
        products = np.zeros((len(first), covariances.shape[1]))
        for start in range(0, len(features), _BLOCK):
            block = np.ascontiguousarray(features[start : start + _BLOCK].T)
            products += (block[first] * block[second]) @ covariances[start : start + _BLOCK]
        return Finished(sums=(features.T @ (means - self.prior.mean), products))


def solve_on_driver(
    factor: Factor, side: SideInformation, units: Array, variance: float, partials: Sequence[Array]
) -> tuple[Factor, Solved]:
    by_row = _ByRow(side.counts, units, 1.0 if factor.precisions is None else factor.precisions)
    solver = _RowSolver(factor.prior, variance, factor.design_effect)
    means, covariances, solved = solver(partials, by_row, side, factor.means)
    return replace(factor, means=means, covariances=covariances), solved


def solve_on_workers(
    factor: Factor, side: SideInformation, units: Array, variance: float, moments: Moments, terms: Sequence[Term]
) -> tuple[Factor, Solved]:
    """For the trees' first mode, whose only features may be those of its pattern."""
    counts = Rows(0, narrow(side.counts))
    features = side.features and Rows(0, side.features.columns)
    by_row = _ByRow(counts, _unless_equal(units), _unless_equal(factor.precisions), features)

    def finished(finish: Any) -> Finished:
        arguments = moments.scale, moments.messages(0, terms), moments.likelihood, moments.current
        return keep_rows(moments.sums, _row_partials, arguments, finish, by_row)

    solver = _RowSolver(factor.prior, variance, factor.design_effect)
    if features and factor.prior.gains is not None:
        coefficients = _joint_coefficients(factor.prior, *finished(solver.sum_features).sums)
        solver = replace(solver, prior=replace(factor.prior, coefficients=coefficients))
    (means, covariances), sent, (sums, entropy, posterior_variance) = finished(solver.solve_rows)
    lineage = factor.lineage + 1 if moments.current else 0
    factor = replace(factor, means=means, covariances=covariances, lineage=lineage).with_sums(side, sums)
    return factor, Solved(entropy, posterior_variance, *sent)


def _joint_coefficients(prior: Prior, projections: Array, products: Array) -> Array:
    """The B that the regression finds in the very rows u + V P Bᵀ f which it brings about, with P their precision."""
    assert prior.gains is not None
    count, rank = projections.shape
    coupling = packing.unpack(products, rank)[packing.places(count)] @ prior.precision
    system = np.diag(np.repeat(1 / prior.gains, rank)) - coupling.transpose(0, 2, 1, 3).reshape(count * rank, -1)
    return np.linalg.solve(system, projections.ravel()).reshape(count, rank)


def _unless_equal(numbers: Array | None) -> Rows | float:
    if numbers is None:
        return 1.0
    return float(numbers[0]) if numbers.min() == numbers.max() else Rows(0, numbers)


def _row_partials(trees: Iterable[FibreTree], scale: float, *arguments: Any) -> list[Rows]:
    partials, _ = sum_terms(trees, 0, *arguments)
    for partial in partials:
        partial.array[:] *= scale
    return partials


def _row_dots(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->i", first, second)
