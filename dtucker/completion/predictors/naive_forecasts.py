"""How far off simple forecasts would have been, as a floor for the doubt in a kriged one.

The components of many smooth series are smoother than the series, and so seem easier to forecast than they are.
"""

import numpy as np

from dtucker.completion.predictors.kriging import Layout
from dtucker.tensor.products import Array

_ORIGINS = 256
# A line has the slope of the last of this many parts of the span. A shorter one would be flattered too.
_SLOPE_PARTS = 4
# Kriging is believed to lower the squared error to this share of the best simple forecast's, and no further.
_LEAST_SHARE = 0.8
# That holds not at all for so few components, which are as rough as they seem, and in full for so many.
_FLATTERING = (2, 5)


def naive_errors(layout: Layout, scores: Array, sizes: Array, steps: float) -> Array:
    """The covariance of the errors, so many `steps` ahead, of the rule that does best on columns of these `sizes`.

    The rules are the mean, the last value, a straight line, and the value whole cycles before.
    """
    line, steps = layout.points[:, 0], min(steps, layout.span / 3)
    base = max(layout.span / _SLOPE_PARTS, steps)
    rules = [{}, {steps: 1.0}, {steps: 1 + steps / base, steps + base: -steps / base}]
    for lag in (cycle * np.ceil(steps / cycle) for cycle in layout.cycles):
        # The second adds the change since then.
        rules += [{lag: 1.0}, {lag: 1.0, steps + 1e-9: 1.0, lag + steps: -1.0}]
    covariances = []
    for rule in rules:
        if len(ends := np.flatnonzero(line - max(rule, default=0.0) >= line[0])) >= len(line) / 4:
            ends = np.unique(ends[(np.arange(_ORIGINS) * 0.6180339887 % 1 * len(ends)).astype(np.intp)])
            errors = scores[ends] - sum(weight * _at(line, scores, line[ends] - lag) for lag, weight in rule.items())
            covariances.append(errors.T @ errors / len(ends))
    return (
        _LEAST_SHARE
        * np.interp(len(sizes), _FLATTERING, (0, 1))
        * min(covariances, key=lambda each: np.diag(each) @ sizes**2)
    )


def _at(line: Array, rows: Array, points: Array) -> Array:
    after = np.clip(np.searchsorted(line, points), 1, len(line) - 1)
    share = ((points - line[after - 1]) / np.maximum(line[after] - line[after - 1], 1e-9))[:, None]
    return (1 - share) * rows[after - 1] + share * rows[after]
