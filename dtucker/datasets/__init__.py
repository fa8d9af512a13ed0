"""Public data sets, ready to fit."""

from dtucker.datasets._movielens import MovieLens, movielens

__all__ = ["MovieLens", "movielens"]
