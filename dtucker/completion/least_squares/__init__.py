"""Least squares on the Tucker manifold: the cost, its penalties, the start, and the series of runs."""

from dtucker.completion.least_squares.fit import Fit, fit_least_squares
from dtucker.completion.least_squares.settings import Settings

__all__ = ["Fit", "Settings", "fit_least_squares"]
