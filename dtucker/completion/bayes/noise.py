"""Noise that differs from slice to slice: each slice's precision is drawn from a Gamma of mean one."""

import numpy as np
from scipy.special import gammaln

from dtucker.tensor.products import Array

_SHAPES = np.geomspace(1.5, 1000, 12)
_MOST_ROWS, _SCALE_STEPS = 2000, 5
# The slices must explain this many nats more than a common variance does.
_LEAST_GAIN = 5.0
# No slice's variance counts as less than this share of the median slice's. A fit can interpolate a slice that is
# mostly one value, whose precision would then grow until one new entry in it outweighs all other slices.
_LEAST_VARIANCE = 1e-4


def learn_precisions(counts: Array, squares: Array, variance: float) -> tuple[Array | None, float, float]:
    """Each slice's expected precision, or None if they are alike; the noise variance; and their share of the ELBO.

    `squares` are the slices' expected sums of squared residuals.
    """
    squares = np.maximum(squares, _LEAST_VARIANCE * counts * np.median(squares[counts > 0] / counts[counts > 0]))
    step = -(-len(counts) // _MOST_ROWS)
    some_counts, some_squares = counts[::step], squares[::step]
    count, total = some_counts.sum(), some_squares.sum()
    if not total:
        return None, variance, 0.0
    # Each shape gets the common variance that suits it, so that the precisions do not stand in for that.
    shapes, variances, active = _SHAPES[:, None], np.full((len(_SHAPES), 1), total / count), some_counts > 0
    for _ in range(_SCALE_STEPS):
        precisions = (shapes + some_counts / 2) / (shapes + some_squares / variances / 2)
        variances = variances / precisions.mean(axis=1, keepdims=True, where=active)
    evidence = _log_evidence(shapes, some_counts, some_squares / variances).sum(axis=1)
    evidence -= count / 2 * np.log(variances[:, 0])
    if evidence.max() < _LEAST_GAIN - count / 2 * (1 + np.log(total / count)):
        return None, variance, 0.0
    shape, variance = _SHAPES[evidence.argmax()], float(variances[evidence.argmax(), 0])
    squares = squares / variance
    precisions = (shape + counts / 2) / (shape + squares / 2)
    return precisions, variance, float(_log_evidence(shape, counts, squares).sum() + precisions @ squares / 2)


def _log_evidence(shape: Array | float, counts: Array, squares: Array) -> Array:
    after = shape + counts / 2
    return shape * np.log(shape) - gammaln(shape) + gammaln(after) - after * np.log(shape + squares / 2)
