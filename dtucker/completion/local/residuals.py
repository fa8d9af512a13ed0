"""What a base leaves of the known entries, on the latent scale."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dtucker.completion.local.tiles import coords_in
from dtucker.completion.neighbors.known import Box, KnownEntries
from dtucker.tensor.products import Array, multi_mode_product, unfold
from dtucker.tensor.tucker import Tucker

_BLOCK = 2**18


@dataclass(frozen=True, eq=False)
class Residuals:
    known: KnownEntries
    latent: Callable[[Array, Array], Array]
    """From cells and their values in the data's units."""
    base: Callable[[Array], Array]
    low_rank: Callable[[Array], Array]

    def at(self, coords: Array, values: Array) -> Array:
        return self.latent(coords, values) - self.base(coords)

    def within(self, box: Box) -> Array:
        """With NaN in the gaps."""
        values = self.known.within(box)
        for cells in _blocks(~np.isnan(values)):
            values.reshape(-1)[cells] = self.at(coords_in(box, cells), values.take(cells))
        return values

    def guessed(self, box: Box, residuals: Array, gaps: Array) -> Array:
        """With the low-rank model in the gaps. From the base alone, a solve is slow to cross deep ones."""
        residuals = residuals.astype(np.float64)
        for cells in _blocks(gaps):
            coords = coords_in(box, cells)
            residuals.reshape(-1)[cells] = self.low_rank(coords) - self.base(coords)
        return residuals


def _blocks(chosen: Array) -> list[Array]:
    cells = np.flatnonzero(chosen)
    return np.split(cells, range(_BLOCK, len(cells), _BLOCK))


def truncated_core(model: Tucker, rank: int) -> Array:
    """The core that gives, with the same factors, the truncated higher-order SVD of the model."""
    triangles = [np.linalg.qr(factor).R for factor in model.factors]
    core, projections = multi_mode_product(model.core, triangles), []
    for mode, triangle in enumerate(triangles):
        leading = np.linalg.svd(unfold(core, mode), full_matrices=False)[0][:, :rank]
        projections.append(np.linalg.pinv(triangle) @ leading @ leading.T)
    return multi_mode_product(core, projections)
