"""A graph over a mode's rows, and the strength of the smoothness prior that it gives each component."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import cg

from dtucker.tensor.products import Array

_STRENGTHS = np.geomspace(0.1, 1e4, 41)
# Smoothing must gain this many nats, and this many more per row. Chance alone can give less.
_LEAST_GAIN, _LEAST_GAIN_PER_ROW = 3.0, 0.01
_MOST_EXACT_ROWS = 400
_PROBES, _LANCZOS_STEPS = 4, 40


def chain(size: int) -> sparse.csr_array:
    """Each position is a neighbor of the next."""
    return sparse.csr_array(sparse.diags_array([np.ones(size - 1)] * 2, offsets=[-1, 1], shape=(size, size)))


class Graph:
    """Similarities between rows, of which only the `active` ones have entries.

    The fit sees the active rows alone: each empty row is merged into the nearest one, and edges weaken
    with the hops that they span. On a chain this is exact. Empty rows are interpolated afterwards.
    """

    def __init__(self, similarities: sparse.csr_array, active: Array) -> None:
        self._similarities, self.active = similarities, active

    @cached_property
    def whole(self) -> sparse.csr_array:
        """The Laplacian of all rows."""
        return sparse.csr_array(csgraph.laplacian(self._edges()))

    @property
    def hops(self) -> Array:
        return self._nearest[0]

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        edges, nearest = self._edges(), self._nearest[1]
        apart = nearest[edges.row] != nearest[edges.col]
        first, second = edges.row[apart], edges.col[apart]
        weights = edges.data[apart] / (1 + self.hops[first] + self.hops[second])
        merged = sparse.csr_array((weights, (nearest[first], nearest[second])), shape=edges.shape)
        return sparse.csr_array(csgraph.laplacian(merged))

    @cached_property
    def degrees(self) -> Array:
        return self.laplacian.diagonal()

    @cached_property
    def couplings(self) -> sparse.csr_array:
        """The `laplacian` without its diagonal."""
        return sparse.csr_array(self.laplacian - sparse.diags_array(self.degrees))

    def interpolated(self, values: Array) -> Array:
        """Each empty row that has a path to an active one becomes the average of its neighbors."""
        reached, values = ~self.active & np.isfinite(self.hops), values.copy()
        if reached.any():
            edges = self.whole[reached]
            values[reached] = cg(edges[:, reached], -edges[:, self.active] @ values[self.active], maxiter=300)[0]
        return values

    def strengths(self, roughness: Array) -> tuple[Array, float]:
        """For each component, the ρ under which a precision ∝ I + ρL is most likely, and the nats gained.

        `roughness` is E[uᵀLu] / E[uᵀu] for each component u of the rows.
        """
        count = self.active.sum()
        if is_rough(roughness, self.degrees.sum() / count):
            return np.zeros(len(roughness)), 0.0  # There is no need for the spectrum.
        gains = (self._log_determinants - count * np.log1p(np.outer(roughness, _STRENGTHS))) / 2
        kept = gains.max(axis=1) > _LEAST_GAIN + _LEAST_GAIN_PER_ROW * count
        return _STRENGTHS[gains.argmax(axis=1)] * kept, float(gains.max(axis=1) @ kept)

    def _edges(self) -> sparse.coo_array:
        return sparse.coo_array(
            self._similarities / (self._similarities.data.mean() if self._similarities.nnz else 1.0)
        )

    @cached_property
    def _nearest(self) -> tuple[Array, Array]:
        """For each row, the hops to an active one, and which that is."""
        if self.active.all():
            return np.zeros(len(self.active)), np.arange(len(self.active))
        hops, _, nearest = csgraph.dijkstra(
            self._edges(), indices=np.flatnonzero(self.active), unweighted=True, min_only=True, return_predecessors=True
        )
        return hops, nearest

    @cached_property
    def _log_determinants(self) -> Array:
        if (count := self.active.sum()) <= _MOST_EXACT_ROWS:
            eigenvalues, multiplicities = self._exact_spectrum(), np.ones(count)
        else:
            eigenvalues, multiplicities = _sampled_spectrum(self.laplacian[self.active][:, self.active])
        return np.log1p(np.outer(_STRENGTHS, np.maximum(eigenvalues, 0.0))) @ multiplicities

    def _exact_spectrum(self) -> Array:
        return np.linalg.eigvalsh(self.laplacian[self.active][:, self.active].toarray())


class Chain(Graph):
    """For a mode that may be ordered. It takes no memory until it is used."""

    def __init__(self, active: Array) -> None:
        self.active = active

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        rows = np.flatnonzero(self.active)
        first, second, weights = rows[:-1], rows[1:], 1 / np.diff(rows)
        places = np.concatenate([first, second, first, second]), np.concatenate([first, second, second, first])
        values = np.concatenate([weights, weights, -weights, -weights])
        return sparse.csr_array((values, places), shape=(len(self.active),) * 2)

    def _edges(self) -> sparse.coo_array:
        return sparse.coo_array(chain(len(self.active)))

    def _exact_spectrum(self) -> Array:
        return linalg.eigvalsh_tridiagonal(self.degrees[self.active], -1 / np.diff(np.flatnonzero(self.active)))


def is_rough(roughness: Array, mean_degree: float) -> bool:
    """Whether every component is as rough as that of independent rows."""
    return bool(roughness.min() > 0.9 * mean_degree)


def _sampled_spectrum(matrix: sparse.csr_array) -> tuple[Array, Array]:
    """Eigenvalues and their multiplicities, by stochastic Lanczos quadrature."""
    size = matrix.shape[0]
    nodes, weights = [], []
    for vector in np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, size)) / np.sqrt(size):
        previous, diagonal, beside = np.zeros(size), [], [0.0]
        for _ in range(_LANCZOS_STEPS):
            following = matrix @ vector - beside[-1] * previous
            diagonal.append(following @ vector)
            following -= diagonal[-1] * vector
            beside.append(float(np.linalg.norm(following)))
            if beside[-1] < 1e-10:
                break
            previous, vector = vector, following / beside[-1]
        values, vectors = linalg.eigh_tridiagonal(diagonal, beside[1:-1])
        nodes.append(values)
        weights.append(vectors[0] ** 2 * size / _PROBES)
    return np.concatenate(nodes), np.concatenate(weights)
