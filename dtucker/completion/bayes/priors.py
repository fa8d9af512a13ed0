"""The Gaussian from which a mode's rows are drawn: learning it from the rows, and the rows under it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse

from dtucker.completion.bayes.conjugate_gradients import solve
from dtucker.completion.bayes.features import Features
from dtucker.completion.bayes.graph import Chain, Graph, is_rough
from dtucker.completion.bayes.row_sums import RowSums
from dtucker.completion.training.checkpoint import checkpointed
from dtucker.engine.tall import Tall, by_rows, fetched, sum_rows
from dtucker.kernels import packing
from dtucker.tensor.products import Array

_JOINT_STEPS = 4


@dataclass(frozen=True)
class SideInformation:
    """What is known of a mode's rows apart from the values of their entries."""

    counts: Array
    features: Features | None = None
    graph: Graph | None = None

    @property
    def active(self) -> Array:
        return self.counts > 0

    @property
    def ties_rows(self) -> bool:
        """Whether the user gave features or a graph. A chain may turn out to be of no use."""
        return bool((self.features and self.features.given) or (self.graph and not isinstance(self.graph, Chain)))


@checkpointed("row-prior", precision="own", graph_precision="tie")
@dataclass(frozen=True, eq=False)
class Prior:
    """Rows have the mean `mean` + features @ `coefficients`, and the precision I ⊗ `precision` + L ⊗ `graph_precision`.

    L is the Laplacian of the mode's graph.
    """

    mean: Array
    covariance: Array
    """Of one row taken alone."""
    precision: Array
    graph_precision: Array | None = None
    coefficients: Array | None = None
    log_density: float = 0.0
    """The rows' expected log-density, less the constant that their entropy cancels."""
    gains: Array | None = None
    """As in `Regression`."""

    def expected(self, side: SideInformation) -> Array:
        if side.features is None or self.coefficients is None:
            return self.mean[None]
        return self.mean + side.features.columns @ self.coefficients


def learn_prior(side: SideInformation, means: Array, covariances: Array | Tall | None) -> Prior:
    """The most likely prior for rows with these means and packed covariances."""
    active, rank = side.active.astype(float), means.shape[1]
    count = active.sum()
    mean = active @ means / count
    deviations = (means - mean) * active[:, None]

    def summed(weights: Array) -> Array | float:
        return 0.0 if covariances is None else packing.unpack(sum_rows(np.matmul, weights, covariances), rank)

    squares = deviations.T @ deviations
    # Rows without variances can be exactly alike in some direction, and smoothing multiplies that precision further.
    scatter = _invertible(squares + summed(active), count, mean, 1e-9 if covariances is None else 1e-14)
    projections = side.features.columns.T @ deviations if side.features else None

    def differences(graph: Graph, coefficients: Array | None) -> Array:
        left = deviations
        if side.features and coefficients is not None:
            left = deviations - side.features.columns @ coefficients
        return left.T @ (graph.laplacian @ left) + summed(graph.degrees)

    return _likeliest(side, count, mean, squares, scatter, projections, differences)


def prior_from_sums(side: SideInformation, sums: RowSums) -> Prior | None:
    """As `learn_prior`, unless that takes the rows themselves: they are tied, or their order may matter."""
    count, mean, squares = sums.by_row.weight, sums.by_row.mean, sums.by_row.scatter
    scatter = _invertible(squares + sums.by_row.covariance, count, mean)
    if side.ties_rows or (
        side.graph and not is_rough(linalg.eigvalsh(sums.steps, scatter), 2 * sums.step_weight / count)
    ):
        return None
    return _likeliest(side, count, mean, squares, scatter, sums.projections)


def _likeliest(
    side: SideInformation,
    count: float,
    mean: Array,
    squares: Array,
    scatter: Array,
    projections: Array | None,
    differences: Callable[[Graph, Array | None], Array] | None = None,
) -> Prior:
    """From the sums of `Features.regress`. `differences` gives those along a graph, once the features' part is out."""
    coefficients, gains, graph_precision, nats = None, None, None, 0.0
    if side.features and projections is not None:
        coefficients, gains, scatter, complexity = side.features.regress(projections, squares, scatter)
        nats = -complexity
    precision = np.linalg.inv(scatter / count)
    if side.graph and differences:
        roughness, components = linalg.eigh(differences(side.graph, coefficients), scatter, check_finite=False)
        strengths, gain = side.graph.strengths(np.maximum(roughness, 0.0))
        if gain:
            scales = count / (1 + strengths * np.maximum(roughness, 0.0))
            precision, graph_precision = ((components * each) @ components.T for each in (scales, scales * strengths))
            nats += gain
    log_density = nats - count / 2 * np.linalg.slogdet(scatter / count)[1]
    return Prior(mean, scatter / count, precision, graph_precision, coefficients, log_density, gains)


def _invertible(scatter: Array, count: float, mean: Array, floor: float = 1e-14) -> Array:
    return scatter + np.eye(len(mean)) * floor * (np.trace(scatter) + count * mean @ mean or 1.0)


def infer_rows(
    side: SideInformation, prior: Prior, linear_term: Array, curvature: Array, guess: Array
) -> tuple[Array, Array, float]:
    """The rows' means, packed covariances and entropy, given the entries' linear and packed quadratic terms."""
    rank, expected = len(prior.precision), prior.expected(side)
    covariances = curvature + packing.pack(prior.precision)
    inverse = partial(packing.multiply, covariances)  # They are inverted in place.
    if prior.graph_precision is None or side.graph is None:
        log_determinant = packing.invert(covariances, rank)
        means = inverse(linear_term + expected @ prior.precision)
        if (features := side.features) and features.pattern and (gains := prior.gains) is not None:
            # Rows with few entries hold on to the old coefficients, so the two are solved for together.
            def coupling(rows: Array) -> Array:
                return -features.explained(rows, gains) @ prior.precision

            left = linear_term - packing.multiply(curvature, means) - (means - prior.mean) @ prior.precision
            means = means + solve(inverse, coupling, left - coupling(means - prior.mean), _JOINT_STEPS)[0]
    else:
        covariances += np.outer(side.graph.degrees, packing.pack(prior.graph_precision))
        log_determinant = packing.invert(covariances, rank)
        graph, ties, deviations = side.graph, prior.graph_precision, guess - expected
        left = linear_term - packing.multiply(curvature, guess) - deviations @ prior.precision
        left -= graph.laplacian @ (deviations @ ties)
        means = guess + solve(inverse, lambda rows: graph.couplings @ (rows @ ties), left, steps=30)[0]
    # Empty rows just repeat the prior.
    log_determinant += (~side.active).sum() * np.linalg.slogdet(prior.precision)[1]
    return means, covariances, log_determinant / 2


def fill_empty_rows(side: SideInformation, prior: Prior, means: Any, covariances: Any) -> tuple[Any, Any, Array]:
    """Set the rows without entries by the prior and by their neighbors, and say which rows are informed."""
    empty, informed = ~side.active, side.active | (side.features.known if side.features else False)
    if not empty.any():
        return means, covariances, informed
    if prior.graph_precision is None and not (side.features and side.features.given):
        if covariances is not None:
            covariances = by_rows(partial(_unless_empty, packing.pack(prior.covariance)), covariances, empty)
        return by_rows(partial(_unless_empty, prior.mean), means, empty), covariances, informed
    means = fetched(means)
    expected = np.broadcast_to(prior.expected(side), means.shape)
    deviations = np.where(empty[:, None], 0.0, means - expected)
    spreads = np.tile(packing.pack(prior.covariance), (empty.sum(), 1))
    if prior.graph_precision is not None and side.graph is not None:
        edges = side.graph.whole[empty]
        among, reached = sparse.csr_array(edges[:, empty]), np.isfinite(side.graph.hops)
        # A row's variance grows with its distance from the nearest entries.
        own = among.diagonal() / side.graph.hops[empty]
        conditional = np.outer(own, packing.pack(prior.graph_precision))
        conditional += packing.pack(prior.precision)
        packing.invert(conditional, len(prior.precision))
        coupled, ties = among - sparse.diags_array(own), prior.graph_precision
        inverse, left = partial(packing.multiply, conditional), -edges @ deviations @ ties
        deviations[empty] = solve(inverse, lambda rows: coupled @ (rows @ ties), left, steps=300)[0]
        spreads[reached[empty]] = conditional[reached[empty]]
        informed = informed | reached
    if covariances is not None:
        covariances = covariances.copy()
        covariances[empty] = spreads
    return np.where(empty[:, None], expected + deviations, means), covariances, informed


def _unless_empty(row: Array, rows: Array, empty: Array) -> Array:
    return np.where(empty[:, None], row, rows)
