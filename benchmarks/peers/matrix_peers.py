"""cmfrec and Surprise, which complete matrices. They see some modes as rows and some as columns."""

import importlib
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
    """Neither has a callback, so each number in `sweeps` is a fit of its own."""

    rank: int
    penalty: float
    sweeps: tuple[int, ...]
    rows: tuple[int, ...] = (0,)
    columns: tuple[int, ...] = (1,)
    standardize: bool = False
    module = ""

    @property
    def settings(self) -> str:
        layout = " × ".join("+".join(map(str, modes)) for modes in (self.rows, self.columns))
        scaled = ", standardized" if self.standardize else ""
        return f"rank {self.rank}, penalty {self.penalty:g}, {self.sweeps[-1]} sweeps, modes {layout}{scaled}"

    def prepare(self, problem: Problem) -> None:
        importlib.import_module(self.module)

    def fit(self, problem: Problem, clock: Clock) -> None:
        sides = [(list(modes), [problem.shape[mode] for mode in modes]) for modes in (self.rows, self.columns)]

        def cells(coords: Array) -> tuple[Array, ...]:
            return tuple(np.ravel_multi_index(coords.T[modes], sizes) for modes, sizes in sides)

        scale = problem.values.std() if self.standardize else 1.0
        shape = tuple(math.prod(sizes) for _, sizes in sides)
        for sweeps in self.sweeps:
            clock.restart()
            predict = self.train(sparse.coo_array((problem.values / scale, cells(problem.coords)), shape), sweeps)
            clock.note(lambda predict=predict: scale * predict(*cells(problem.test_coords)))

    def train(self, matrix: sparse.coo_array, sweeps: int) -> Predict:
        raise NotImplementedError


class Cmfrec(_Matrix):
    """Alternating least squares with biases, in single precision, on every core."""

    name = module = "cmfrec"

    def prepare(self, problem: Problem) -> None:
        super().prepare(problem)
        # It lists the process's libraries six times a sweep. It should not pay for those that we have loaded.
        # threadpoolctl has no public way to cache that list.
        found = ThreadpoolController().lib_controllers
        patch.object(ThreadpoolController, "_load_libraries", lambda self: self.lib_controllers.extend(found)).start()

    def train(self, matrix: sparse.coo_array, sweeps: int) -> Predict:
        from cmfrec import CMF

        options = {"niter": sweeps, "nthreads": usable_cores(), "precompute_for_predictions": False}
        return CMF(k=self.rank, lambda_=float(self.penalty), **options).fit(matrix).predict


class Surprise(_Matrix):
    """Its SVD with biases, a stochastic gradient method at rate 0.01. It can use only one core."""

    name, module = "Surprise SVD", "surprise"

    def train(self, matrix: sparse.coo_array, sweeps: int) -> Predict:
        from surprise import SVD, Dataset, Reader

        table = pd.DataFrame({"row": matrix.row, "column": matrix.col, "value": matrix.data})
        entries = Dataset.load_from_df(table, Reader(rating_scale=(matrix.data.min(), matrix.data.max())))
        model = SVD(self.rank, sweeps, lr_all=0.01, reg_all=self.penalty, random_state=0)
        model.fit(entries.build_full_trainset())

        def predict(rows: Array, columns: Array) -> Array:
            cells = zip(rows.tolist(), columns.tolist(), strict=True)
            return np.array([model.predict(row, column).est for row, column in cells])

        return predict
