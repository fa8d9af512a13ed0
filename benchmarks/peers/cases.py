"""The problems, and each contender's settings for them.

On synthetic data, Tucker models are given the planted rank. On real data, dtucker is given nothing.
`python -m benchmarks.peers.tuning` starts from the peers' settings here, and prints better ones.

Most are its results, many with `--patience 0.5`. These are only the best of a few trials on training entries:

- TensorLy and GCP on movielens_matrix, indian_pines and planted_order_2, and TensorLy's CP on planted_200
- GCP on stand_in, and cmfrec on planted_order_2
- Surprise on hangzhou, indian_pines and stand_in
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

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
    fibres: bool = False
    """Whether gaps are whole fibres of the last mode, as validation entries must then be."""
    folds: int = 1
    """How many tenths of the training entries validate in turn, where one is too few."""

    @property
    def planted(self) -> bool:
        """Whether it is a synthetic tensor with no noise."""
        return self.goal == RECOVERED


def _planted(shape: tuple[int, ...], rank: int, seconds: float, peers: Sequence[Contender]) -> Case:
    ranks = (rank,) * len(shape)
    contenders = [Default(ranks), LeastSquares(ranks), *peers]
    return Case(partial(kasai_mishra, shape, ranks), RECOVERED, seconds, contenders, relative=True)


def _movielens_matrix() -> Problem:
    whole = problems.movielens_small()
    coords = {"coords": whole.coords[:, :2], "test_coords": whole.test_coords[:, :2]}
    return replace(whole, name="ml-latest-small, without weeks", shape=whole.shape[:2], **coords)


def _unfolded(rows: tuple[int, ...], columns: tuple[int, ...]) -> dict[str, Any]:
    return {"rows": rows, "columns": columns, "standardize": True}


_CHOLESKY: dict[str, Any] = {"cg_steps": 0, "finalize_chol": False}

_RATINGS = [
    Cmfrec(60, 10, 5, bias_share=0.3, w_implicit=0.5, **_CHOLESKY),
    Surprise(150, 0.07, 100, bias_share=0.3, rate=0.005, init_std_dev=0.03),
]

CASES = {
    "movielens": Case(
        problems.movielens_small,
        0.86,
        8,
        [Default(), TensorLyTucker((4, 4, 4)), SampledGCP(1, 0.003, batch=1000), *_RATINGS],
    ),
    "movielens_matrix": Case(
        _movielens_matrix, 0.86, 8, [Default(), TensorLyTucker((2, 2)), TensorLyCP(2), GCP(5), *_RATINGS]
    ),
    "hangzhou": Case(
        problems.hangzhou,
        33,
        5,
        [
            Default(),
            TensorLyTucker((10, 6, 15), masked_start=True, single=True, centered=True),
            TensorLyCP(30, l2_reg=5000, single=True),
            GCP(40, "Poisson", memory=30),
            Cmfrec(20, 3, 60, **_unfolded((2,), (0, 1)), bias_share=0.01, **_CHOLESKY),
            Surprise(30, 0.007, 30, **_unfolded((2,), (0, 1))),
        ],
    ),
    "hangzhou_days": Case(
        partial(problems.hangzhou, whole_days=True),
        50,
        4,
        [
            Default(),
            TensorLyTucker((5, 2, 8), single=True),
            TensorLyCP(6, l2_reg=400, linesearch=True, single=True),
            GCP(20),
            Cmfrec(4, 0.02, 10, **_unfolded((1,), (0, 2)), scale_lam=True, **_CHOLESKY),
            Surprise(5, 0.003, 80, **_unfolded((0,), (1, 2)), init_std_dev=3e-4),
        ],
        fibres=True,
        folds=2,
    ),
    "indian_pines": Case(
        problems.indian_pines,
        230,
        8,
        [
            Default(),
            TensorLyTucker((25, 25, 4), single=True),
            TensorLyCP(30),
            SampledGCP(60, 0.01),
            Cmfrec(3, 0.7, 20, **_unfolded((2,), (0, 1)), bias_share=3, w_implicit=0.1, **_CHOLESKY),
            Surprise(5, 0.005, 30, **_unfolded((2,), (0, 1))),
        ],
    ),
    "bus": Case(
        problems.bus,
        0.125,
        1,
        [
            Default(),
            TensorLyTucker((3, 5, 2), masked_start=True),
            TensorLyCP(3, l2_reg=5, linesearch=True),
            GCP(3),
            Cmfrec(3, 0.1, 300, **_unfolded((2,), (0, 1)), biases=False, **_CHOLESKY),
            Surprise(3, 1.5e-5, 200, **_unfolded((2,), (0, 1)), biases=False, rate=0.03, init_std_dev=3e-4),
        ],
        relative=True,
        folds=5,
    ),
    "un_indicators": Case(
        problems.un_indicators,
        50,
        1.5,
        [
            Default(),
            TensorLyTucker((2, 3, 4), single=True, centered=True),
            TensorLyCP(2, init="svd", linesearch=True, single=True),
            GCP(3),
            Cmfrec(1, 0.002, 15, **_unfolded((0,), (1, 2)), **_CHOLESKY),
            Surprise(2, 7e-7, 400, **_unfolded((0,), (1, 2)), rate=0.007),
        ],
        folds=3,
    ),
    "labour_force": Case(
        problems.labour_force,
        1.4,
        2,
        [
            Default(),
            TensorLyTucker((2, 15, 2, 5), single=True),
            TensorLyCP(60, l2_reg=2),
            GCP(60, memory=30),
            Cmfrec(15, 0.15, 10, **_unfolded((0, 2), (1, 3)), **_CHOLESKY),
            Surprise(15, 0.003, 1000, **_unfolded((0, 3), (1, 2)), bias_share=0.01, rate=0.03, init_std_dev=0.01),
        ],
    ),
    "planted_200": _planted(
        (200,) * 3,
        10,
        4,
        [
            TensorLyTucker((10,) * 3, sweeps=100),
            TensorLyTucker((10,) * 3, single=True),
            TensorLyCP(30),
            SampledGCP(20, 0.01, epoch=1000, loss="non-negative"),
        ],
    ),
    "planted_3000": _planted(
        (3000,) * 3, 5, 4, [TensorLyTucker((5,) * 3), SampledGCP(1, 0.01, batch=16_000, epoch=50, loss="non-negative")]
    ),
    "planted_order_2": _planted(
        (1500,) * 2,
        30,
        6,
        [TensorLyTucker((30, 30)), TensorLyCP(30), GCP(30), Cmfrec(30, 3e-4, 20, standardize=True, **_CHOLESKY)],
    ),
    "planted_order_4": _planted(
        (40,) * 4,
        4,
        2,
        [
            TensorLyTucker((4,) * 4, single=True),
            TensorLyCP(8, l2_reg=200, single=True),
            SampledGCP(8, 0.03, batch=1000),
        ],
    ),
    "planted_order_5": _planted(
        (16,) * 5,
        3,
        2,
        [
            TensorLyTucker((3,) * 5, single=True),
            TensorLyCP(8, l2_reg=100, single=True),
            SampledGCP(15, 0.03, batch=1000, loss="non-negative"),
        ],
    ),
    "stand_in": Case(
        problems.ratings_stand_in,
        0.79,
        30,
        [
            Default((8, 8, 3), spacing=1.15),
            TensorLyTucker((8, 8, 3)),
            SampledGCP(10, 0.01),
            Cmfrec(6, 0.03, 8, scale_lam=True, **_CHOLESKY),
            Surprise(8, 0.01, 10),
        ],
    ),
}
