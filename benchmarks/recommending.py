"""Ratings and rankings beside myFM, implicit and EASE. Figures are in docs/benchmarks.md."""

import itertools
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

import dtucker
from benchmarks import problems
from benchmarks.harness import best_seconds, print_table, run_sections, timed
from benchmarks.peers import recommenders
from dtucker.completion.complete import fit
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from dtucker.engine.machine import usable_cores
from dtucker.tensor.products import Array

Ranker = Callable[[Array], Array]
"""From users to the ten best films of each."""

_DISCOUNTS = 1 / np.log2(np.arange(2, 12))


def ratings() -> None:
    """ml-latest-small: test RMSE"""
    problem, folder = problems.movielens_small(), problems.public_data("ml-latest-small")
    films = np.unique(pd.read_csv(folder / "ratings.csv").movieId)
    genres = dtucker.datasets.movielens(folder).features["movieId"].reindex(films).to_numpy()
    train = problem.train()
    fits = {
        "dtucker": partial(dtucker.complete, train),
        "dtucker, with genres and tags": partial(dtucker.complete, train, features={1: genres}),
        "dtucker, without the pattern": partial(fit, train, Options(), SearchSettings(pattern_features=False)),
    }
    fits["dtucker"]()  # Compilation is left off the clock.
    predictions, peer_seconds = timed(partial(recommenders.myfm_ratings, problem))
    rows: list[list[Any]] = [["myFM", problem.rmse(predictions), f"{peer_seconds:.1f}", 1.0]]
    for name, run in fits.items():
        model, seconds = timed(run)
        rows.append(
            [name, problem.rmse(model.predict(problem.test_coords)), f"{seconds:.1f}", f"{seconds / peer_seconds:.2f}"]
        )
    print_table(["Fit", "RMSE", "Seconds", "Share of myFM's"], rows)


def rankings() -> None:
    """ml-latest-small: NDCG@10 over the films that a user has not rated, with a test rating of 4 or more relevant"""
    problem = problems.movielens_small()
    known = _matrix(problem.coords, problem.values, problem.shape)
    wanted = _liked(problem.test_coords, problem.test_values, problem.shape)
    # The peers are tuned on a fifth of the training entries, by the same measure.
    keep = np.random.default_rng(1).random(len(problem.values)) < 0.8
    fewer = _matrix(problem.coords[keep], problem.values[keep], problem.shape)
    held_out = _liked(problem.coords[~keep], problem.values[~keep], problem.shape)

    def tuned(peer: Callable[..., Ranker], **grid: Any) -> Ranker:
        settings = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
        return peer(known, **max(settings, key=lambda each: _ndcg(peer(fewer, **each), held_out)))

    def ours(order: int, **options: Any) -> Ranker:
        data = dtucker.Observations.from_coordinates(problem.coords[:, :order], problem.values, problem.shape[:order])
        model = dtucker.complete(data, **options)
        return lambda users: model.top(1, {0: users}, exclude=data)[model.modes[1].name].to_numpy().reshape(-1, 10)

    ours(2, likelihood="implicit", rank=2)
    fits = {
        'dtucker, likelihood="implicit"': partial(ours, 2, likelihood="implicit"),
        "The same, with the week as a context": partial(ours, 3, likelihood="implicit"),
        "dtucker, by predicted rating": partial(ours, 3),
        "Most popular": partial(recommenders.popular, known),
        "implicit's ALS, tuned": partial(
            tuned,
            recommenders.als,
            factors=(32, 64, 128),
            regularization=(10, 20, 40, 80),
            alpha=(0.5, 1, 3),
            ratings=(False, True),
        ),
        "EASE, tuned": partial(tuned, recommenders.ease, penalty=(1250, 2500, 5000, 10_000)),
    }
    timings = ((name, *timed(run)) for name, run in fits.items())
    print_table(
        ["Ranking", "NDCG@10", "Seconds, with tuning"],
        ([name, f"{_ndcg(ranker, wanted):.3f}", f"{seconds:.1f}"] for name, ranker, seconds in timings),
    )


def speed() -> None:
    """Synthetic ratings as events, at rank 64: seconds for a sweep, and for ten films for every user"""
    problem, rank, sweeps = problems.ratings_stand_in(), 64, 5
    coords, values = problem.coords[:, :2], np.maximum(problem.values, 0.5)
    data, known = (
        dtucker.Observations.from_coordinates(coords, values, problem.shape[:2]),
        _matrix(coords, values, problem.shape),
    )
    model = dtucker.complete(data, rank, likelihood="implicit", max_iterations=sweeps)
    history = pd.DataFrame(model.history)
    last = history[history.stage == history.stage.iloc[-1]]
    with threadpool_limits(1, "blas"):  # as implicit asks
        peer, peer_sweep = recommenders.als_sweeps(known, rank, sweeps, usable_cores())
        users = np.arange(problem.shape[0])
        peer_top = best_seconds(partial(peer.recommend, users, known, N=10), 3)
    sweep, top = last.seconds.diff().median(), best_seconds(partial(model.top, 1, {0: users}, exclude=data), 3)
    rows = [["A sweep", sweep, peer_sweep, sweep / peer_sweep], ["Ten for every user", top, peer_top, top / peer_top]]
    print_table(["Job", "dtucker", "implicit", "Ratio"], rows)


def _matrix(coords: Array, values: Array, shape: tuple[int, ...]) -> sparse.csr_matrix:
    return sparse.csr_matrix((values.astype(np.float32), (coords[:, 0], coords[:, 1])), shape[:2])


def _liked(coords: Array, values: Array, shape: tuple[int, ...]) -> sparse.csr_matrix:
    return _matrix(coords[values >= 4], values[values >= 4], shape).sign()


def _ndcg(ranker: Ranker, wanted: sparse.csr_matrix) -> float:
    users = np.flatnonzero(counts := np.diff(wanted.indptr))
    hits = np.take_along_axis(wanted[users].toarray(), ranker(users), axis=1)
    return float(np.mean(hits @ _DISCOUNTS / np.cumsum(_DISCOUNTS)[np.minimum(counts[users], 10) - 1]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", dtucker.DTuckerWarning)
    run_sections(ratings, rankings, speed)
