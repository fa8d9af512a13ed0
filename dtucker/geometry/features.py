"""Side information about the rows of one mode, as a subspace."""

import numpy as np

from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array


class FeatureSpan:
    """The column space of a feature matrix. A row with NaN has no features, and is left unconstrained."""

    def __init__(self, features: Array) -> None:
        features = np.asarray(features, dtype=float)
        if features.ndim != 2 or np.isinf(features).any():
            raise DTuckerError("Features must be a matrix of finite numbers, with NaN in unknown rows.")
        self.known = ~np.isnan(features).any(axis=1, keepdims=True)
        filled = np.where(self.known, features, 0.0)
        # Scale the columns, so that one in small units is not discarded as rounding error.
        sizes = np.abs(filled).max(axis=0)
        left, values, _ = np.linalg.svd(filled / np.where(sizes > 0, sizes, 1.0), full_matrices=False)
        self.basis = np.ascontiguousarray(left[:, values > 1e-10 * values.max(initial=0.0)])

    def unexplained(self, block: Array) -> Array:
        """The orthogonal projection of each column onto the complement of the span. Unknown rows give zero."""
        return self.known * (block - self.basis @ (self.basis.T @ block))
