"""The problems, and each contender's settings for them.

On synthetic data, Tucker models are given the planted rank, and CP models a larger one. On real data, dtucker
is given nothing, and each peer has the best of a few ranks, penalties and unfoldings, judged on a tenth of
the training entries.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from benchmarks import problems
from benchmarks.peers.matrix_peers import Cmfrec, Surprise
from benchmarks.peers.ours import Default, LeastSquares
from benchmarks.peers.runner import Contender
from benchmarks.peers.tensor_peers import GCP, SampledGCP, TensorLyCP, TensorLyTucker
from benchmarks.problems import Problem, kasai_mishra

# An error below this counts as the tensor recovered, so nobody wins by digits that no one needs.
RECOVERED = 1e-5


@dataclass(frozen=True)
class Case:
    """One problem. A peer has `seconds`, unless its settings fix its number of sweeps."""

    load: Callable[[], Problem]
    goal: float
    seconds: float
    contenders: Sequence[Contender]
    relative: bool = False


def _dense(tucker: tuple[int, ...], cp: int, gcp: int) -> list[Contender]:
    return [TensorLyTucker(tucker), TensorLyCP(cp), GCP(gcp)]


def _unfolded(
    rows: tuple[int, ...], columns: tuple[int, ...], cmfrec: tuple[int, float], surprise: tuple[int, float, int]
) -> list[Contender]:
    *settings, sweeps = surprise
    return [
        Cmfrec(*cmfrec, (2, 5, 15), rows, columns, standardize=True),
        Surprise(*settings, (sweeps // 4, sweeps), rows, columns, standardize=True),
    ]


def _planted(shape: tuple[int, ...], rank: int, seconds: float, peers: Sequence[Contender]) -> Case:
    ranks = (rank,) * len(shape)
    contenders = [Default(ranks), LeastSquares(ranks), *peers]
    return Case(partial(kasai_mishra, shape, ranks), RECOVERED, seconds, contenders, relative=True)


def _movielens_matrix() -> Problem:
    whole = problems.movielens_small()
    coords = {"coords": whole.coords[:, :2], "test_coords": whole.test_coords[:, :2]}
    return replace(whole, name="ml-latest-small, without weeks", shape=whole.shape[:2], **coords)


_RATINGS = [Cmfrec(30, 10, (2, 5, 15)), Surprise(100, 0.1, (12, 50))]

CASES = {
    "movielens": Case(
        problems.movielens_small, 0.86, 8, [Default(), TensorLyTucker((4, 4, 4)), SampledGCP(3, 0.003), *_RATINGS]
    ),
    "movielens_matrix": Case(_movielens_matrix, 0.86, 4, [Default(), *_dense((2, 2), 2, 5), *_RATINGS]),
    "hangzhou": Case(
        problems.hangzhou,
        33,
        5,
        [Default(), *_dense((8, 4, 8), 15, 30), *_unfolded((2,), (0, 1), (15, 4), (30, 0.01, 30))],
    ),
    "hangzhou_days": Case(
        partial(problems.hangzhou, whole_days=True),
        50,
        4,
        [Default(), *_dense((6, 3, 6), 5, 10), *_unfolded((1,), (0, 2), (3, 10), (5, 0.01, 30))],
    ),
    "indian_pines": Case(
        problems.indian_pines,
        230,
        8,
        [Default(), *_dense((25, 25, 4), 30, 30), *_unfolded((2,), (0, 1), (4, 3), (5, 0.005, 30))],
    ),
    "bus": Case(
        problems.bus,
        0.125,
        1,
        [Default(), *_dense((2, 2, 2), 2, 3), *_unfolded((2,), (0, 1), (3, 0.3), (2, 0.005, 400))],
        relative=True,
    ),
    "un_indicators": Case(
        problems.un_indicators,
        50,
        1.5,
        [Default(), *_dense((2, 2, 2), 2, 3), *_unfolded((0,), (1, 2), (2, 0.03), (3, 0.005, 200))],
    ),
    "labour_force": Case(
        problems.labour_force,
        1.4,
        2,
        [Default(), *_dense((2, 15, 3, 6), 30, 30), *_unfolded((0, 2), (1, 3), (10, 0.2), (10, 0.002, 200))],
    ),
    "planted_200": _planted((200,) * 3, 10, 4, [TensorLyTucker((10,) * 3, sweeps=100), TensorLyCP(30), GCP(30)]),
    "planted_3000": _planted((3000,) * 3, 5, 4, [TensorLyTucker((5,) * 3), SampledGCP(15, 0.01)]),
    "planted_order_2": _planted(
        (1500,) * 2, 30, 3, [*_dense((30, 30), 30, 30), Cmfrec(30, 1e-3, (5, 30), standardize=True)]
    ),
    "planted_order_4": _planted((40,) * 4, 4, 2, _dense((4,) * 4, 20, 20)),
    "planted_order_5": _planted((16,) * 5, 3, 2, _dense((3,) * 5, 20, 20)),
    "stand_in": Case(
        problems.ratings_stand_in,
        0.79,
        16,
        [
            Default((8, 8, 3)),
            TensorLyTucker((8, 8, 3)),
            SampledGCP(10, 0.01),
            Cmfrec(10, 10, (4, 15)),
            Surprise(10, 0.02, (10,)),
        ],
    ),
}
