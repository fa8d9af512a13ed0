"""cmfrec and Surprise, which complete matrices. They see some modes as rows and some as columns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import ThreadpoolController

from benchmarks.peers.runner import Clock
from benchmarks.problems import Problem
from dtucker.engine.machine import usable_cores
from dtucker.tensor.products import Array

Predict = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class _Matrix:
    """Neither has a callback, so the points before the last are fits of their own, with fewer sweeps."""

    rank: int
    penalty: float
    sweeps: int
    rows: tuple[int, ...] = (0,)
    columns: tuple[int, ...] = (1,)
    standardize: bool = False
    biases: bool = True
    bias_share: float = 1
    """The biases' penalty, as a multiple of the factors'."""

    def prepare(self, problem: Problem) -> None:
        self.train(sparse.coo_array(np.eye(3) + 1), 1)

    def fit(self, problem: Problem, clock: Clock) -> None:
        sides = [(list(modes), [problem.shape[mode] for mode in modes]) for modes in (self.rows, self.columns)]

        def cells(coords: Array) -> tuple[Array, ...]:
            return tuple(
                np.ravel_multi_index(coords.T[modes], sizes) if modes[1:] else coords[:, modes[0]]
                for modes, sizes in sides
            )

        scale = problem.values.std() if self.standardize else 1.0
        shape = tuple(math.prod(sizes) for _, sizes in sides)
        for sweeps in dict.fromkeys(math.ceil(self.sweeps / part) for part in (1, 2, 4)):
            clock.restart()
            predict = self.train(sparse.coo_array((problem.values / scale, cells(problem.coords)), shape), sweeps)
            if clock.note(lambda predict=predict: scale * predict(*cells(problem.test_coords))) > clock.limit / 2:
                break

    def train(self, matrix: sparse.coo_array, sweeps: int) -> Predict:
        raise NotImplementedError


@dataclass(frozen=True)
class Cmfrec(_Matrix):
    """Alternating least squares, on every core."""

    scale_lam: bool = False
    w_implicit: float = 0
    """The weight of its implicit features, if it has them."""
    cg_steps: int = 3
    """With none, it solves by Cholesky's method."""
    finalize_chol: bool = True
    use_float: bool = True
    name = "cmfrec"

    def prepare(self, problem: Problem) -> None:
        super().prepare(problem)
        # It lists the process's libraries six times a sweep. It should not pay for those that we have loaded.
        # threadpoolctl has no public way to cache that list.
        found = ThreadpoolController().lib_controllers
        patch.object(ThreadpoolController, "_load_libraries", lambda self: self.lib_controllers.extend(found)).start()

    def train(self, matrix: sparse.coo_array, sweeps: int) -> Predict:
        from cmfrec import CMF

        model = CMF(
            k=self.rank,
            lambda_=self.penalty * np.array([self.bias_share] * 2 + [1.0] * 4),
            scale_lam=self.scale_lam,
            niter=sweeps,
            **dict.fromkeys(("center", "user_bias", "item_bias"), self.biases),
            **({"add_implicit_features": True, "w_implicit": float(self.w_implicit)} if self.w_implicit else {}),
            **({"max_cg_steps": self.cg_steps} if self.cg_steps else {"use_cg": False}),
            finalize_chol=self.finalize_chol,
            use_float=self.use_float,
            nthreads=usable_cores(),
            precompute_for_predictions=False,
        )
        model.fit(matrix)

        def predict(rows: Array, columns: Array) -> Array:
            # It can leave arbitrary numbers for rows and columns that have no entries.
            sides = [(matrix.row, model.A_, model.user_bias_), (matrix.col, model.B_, model.item_bias_)]
            for known, *parts in sides:
                for part in filter(len, parts):
                    part[np.bincount(known, minlength=len(part)) == 0] = 0
            return model.predict(rows, columns)

        return predict


@dataclass(frozen=True)
class Surprise(_Matrix):
    """Its SVD, a stochastic gradient method. It can use only one core."""

    rate: float = 0.01
    init_std_dev: float = 0.1
    name = "Surprise SVD"

    def train(self, matrix: sparse.coo_array, sweeps: int) -> Predict:
        from surprise import SVD, Dataset, Reader

        table = pd.DataFrame({"row": matrix.row, "column": matrix.col, "value": matrix.data})
        entries = Dataset.load_from_df(table, Reader(rating_scale=(matrix.data.min(), matrix.data.max())))
        penalties = {"reg_all": self.penalty, **dict.fromkeys(("reg_bu", "reg_bi"), self.bias_share * self.penalty)}
        steps = {"init_std_dev": self.init_std_dev, "lr_all": self.rate, "random_state": 0}
        model = SVD(self.rank, sweeps, self.biases, **penalties, **steps)
        model.fit(entries.build_full_trainset())

        def predict(rows: Array, columns: Array) -> Array:
            cells = zip(rows.tolist(), columns.tolist(), strict=True)
            return np.array([model.predict(row, column).est for row, column in cells])

        return predict
