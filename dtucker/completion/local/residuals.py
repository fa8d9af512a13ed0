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

    def at(self, coords: Array, values: Array) -> Array:
        return self.latent(coords, values) - self.base(coords)

    def within(self, box: Box) -> Array:
        """With NaN in the gaps."""
        values = self.known.within(box)
        cells, known = values.reshape(-1), np.flatnonzero(~np.isnan(values))
        for block in np.split(known, range(_BLOCK, len(known), _BLOCK)):
            cells[block] = self.at(coords_in(box, block), cells[block])
        return values


def truncated_core(model: Tucker, rank: int) -> Array:
    """The core that gives, with the same factors, the truncated higher-order SVD of the model."""
    triangles = [np.linalg.qr(factor).R for factor in model.factors]
    core, projections = multi_mode_product(model.core, triangles), []
    for mode, triangle in enumerate(triangles):
        leading = np.linalg.svd(unfold(core, mode), full_matrices=False)[0][:, :rank]
        projections.append(np.linalg.pinv(triangle) @ leading @ leading.T)
    return multi_mode_product(core, projections)
