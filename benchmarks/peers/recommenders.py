"""Recommenders to compare with: myFM, implicit, EASE and popularity."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks.problems import Problem
from dtucker.tensor.products import Array


def myfm_ratings(problem: Problem) -> Array:
    """Gibbs-sampled timeSVD++ with both sides' implicit terms, at rank 10 with 200 draws, in myFM's block form."""
    from myfm import MyFMRegressor, RelationBlock

    users, films, weeks = problem.shape
    rated = sparse.csr_matrix((np.ones(len(problem.values)), problem.coords.T[:2]), (users, films))
    tables = [
        sparse.hstack([sparse.identity(each.shape[0]), each.multiply(1 / np.sqrt(np.maximum(each.sum(1), 1)))], "csr")
        for each in (rated, rated.T.tocsr())
    ]

    def design(coords: Array) -> tuple[Any, list[Any]]:
        when = sparse.csr_matrix((np.ones(len(coords)), (np.arange(len(coords)), coords[:, 2])), (len(coords), weeks))
        return when, [RelationBlock(coords[:, side], table) for side, table in enumerate(tables)]

    when, blocks = design(problem.coords)
    groups = [weeks, users, films, films, users]
    model = MyFMRegressor(rank=10).fit(
        when, problem.values, blocks, n_iter=200, n_kept_samples=195, group_shapes=groups
    )
    return np.clip(model.predict(*design(problem.test_coords)), problem.values.min(), problem.values.max())


def als(known: Any, ratings: bool, **settings: Any) -> Callable[[Array], Array]:
    """With the `ratings` as confidences, or else with ones for ratings of 4 or more, as in its MovieLens example."""
    from implicit.cpu.als import AlternatingLeastSquares

    with threadpool_limits(1, "blas"):  # as implicit asks
        model = AlternatingLeastSquares(random_state=0, **settings)
        model.fit(known if ratings else (known >= 4).astype(known.dtype), show_progress=False)
    return lambda users: model.recommend(users, known[users], N=10)[0]


def als_sweeps(known: Any, rank: int, sweeps: int, threads: int) -> tuple[Any, float]:
    """The model, and the median seconds of a sweep."""
    from implicit.cpu.als import AlternatingLeastSquares

    seconds: list[float] = []
    model = AlternatingLeastSquares(rank, regularization=20, iterations=sweeps, num_threads=threads, random_state=0)
    model.fit(known, show_progress=False, callback=lambda _, taken, __: seconds.append(taken))
    return model, float(np.median(seconds))


def ease(known: Any, penalty: float) -> Callable[[Array], Array]:
    """Steck's closed form on the ratings, through the users' Gram matrix, since there are fewer users than films."""
    rated = known.toarray().astype(float)
    solved = np.linalg.solve(rated @ rated.T + penalty * np.eye(len(rated)), rated)
    diagonal = (1 - np.sum(rated * solved, axis=0)) / penalty
    return _best_of(rated - solved / diagonal, known)


def popular(known: Any) -> Callable[[Array], Array]:
    return _best_of(np.tile(known.getnnz(axis=0).astype(float), (known.shape[0], 1)), known)


def _best_of(scores: Array, known: Any) -> Callable[[Array], Array]:
    scores[known.nonzero()] = -np.inf
    return lambda users: np.argsort(-scores[users], axis=1, kind="stable")[:, :10]
