"""Noise that differs from slice to slice: each slice's precision is drawn from a Gamma of mean one."""

import numpy as np
from scipy.special import gammaln

from dtucker.tensor.products import Array

_SHAPES = np.geomspace(1.5, 1000, 12)
_MOST_ROWS = 2000
# The slices must explain this many nats more than a common variance does.
_LEAST_GAIN = 5.0


def learn_precisions(counts: Array, squares: Array) -> tuple[Array | None, float]:
    """Each slice's expected precision, or None if they are alike, and what they add to the bound.

    `squares` are the slices' expected sums of squared residuals, in units of the noise variance.
    """
    step = -(-len(counts) // _MOST_ROWS)
    evidence = _log_evidence(_SHAPES[:, None], counts[::step], squares[::step]).sum(axis=1)
    count, total = counts[::step].sum(), squares[::step].sum()
    if not total or evidence.max() < _LEAST_GAIN - count / 2 * (1 + np.log(total / count)):
        return None, 0.0
    shape = _SHAPES[evidence.argmax()]
    precisions = (shape + counts / 2) / (shape + squares / 2)
    return precisions, float(_log_evidence(shape, counts, squares).sum() + precisions @ squares / 2)


def _log_evidence(shape: Array | float, counts: Array, squares: Array) -> Array:
    after = shape + counts / 2
    return shape * np.log(shape) - gammaln(shape) + gammaln(after) - after * np.log(shape + squares / 2)
