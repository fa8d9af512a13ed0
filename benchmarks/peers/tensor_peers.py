"""TensorLy and pyttb. Both use every core, through BLAS."""

import importlib
import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import psutil

from benchmarks.peers.runner import Clock
from benchmarks.problems import Problem
from dtucker import CP, Tucker
from dtucker.tensor.products import Array


class _Dense:
    """A peer that takes the full array and a mask."""

    module: str

    def prepare(self, problem: Problem) -> None:
        if (needed := 8 * math.prod(problem.shape)) > psutil.virtual_memory().total / 5:
            raise MemoryError(f"needs several full arrays of {needed / 1e9:,.0f} GB")
        importlib.import_module(self.module)

    @staticmethod
    def arrays(problem: Problem) -> tuple[Array, Array]:
        """Gaps start at the mean, which serves these methods much better than zero."""
        array, mask = np.full(problem.shape, problem.values.mean()), np.zeros(problem.shape)
        array[*problem.coords.T], mask[*problem.coords.T] = problem.values, 1
        return array, mask


@dataclass(frozen=True)
class TensorLyTucker(_Dense):
    """It has no callback, so each few sweeps go on from the last. With `sweeps`, it has no time limit."""

    rank: tuple[int, ...]
    sweeps: int | None = None
    name, module = "TensorLy Tucker", "tensorly.decomposition"

    @property
    def settings(self) -> str:
        return f"rank {self.rank}" + (f", {self.sweeps} sweeps" if self.sweeps else "")

    def fit(self, problem: Problem, clock: Clock) -> None:
        from tensorly.decomposition import tucker

        array, mask = self.arrays(problem)
        # The masked SVD start costs dozens of sweeps, and the sweeps themselves do the same job.
        model = tucker(array, self.rank, n_iter_max=0, svd="randomized_svd", random_state=0)
        note = clock.note if self.sweeps else clock.watch
        for _ in range((self.sweeps or 2000) // 4):
            model = tucker(array, self.rank, mask=mask, init=model, n_iter_max=4, tol=0)
            note(lambda model=model: Tucker.from_tensorly(model).at(problem.test_coords))


@dataclass(frozen=True)
class TensorLyCP(_Dense):
    rank: int
    name, module = "TensorLy CP", "tensorly.decomposition"

    @property
    def settings(self) -> str:
        return f"rank {self.rank}"

    def fit(self, problem: Problem, clock: Clock) -> None:
        from tensorly.decomposition import parafac

        array, mask = self.arrays(problem)

        def watch(model: Any, _: float) -> None:
            clock.watch(lambda: CP.from_tensorly(model).at(problem.test_coords))

        # A little ridge keeps the normal equations solvable when the rank exceeds what the data holds.
        options = {"init": "random", "random_state": 0, "tol": 1e-14, "l2_reg": 1e-9, "callback": watch}
        parafac(array, self.rank, mask=mask, n_iter_max=2000, **options)


@dataclass(frozen=True)
class GCP(_Dense):
    rank: int
    name, module = "pyttb GCP", "pyttb"

    @property
    def settings(self) -> str:
        return f"rank {self.rank}, L-BFGS-B"

    def fit(self, problem: Problem, clock: Clock) -> None:
        import pyttb
        from pyttb.gcp.handles import Objectives
        from pyttb.gcp.optimizers import LBFGSB

        array, mask = map(pyttb.tensor, self.arrays(problem))
        start = _positive_start(problem, problem.values, self.rank).to_pyttb()

        def predict(vector: Array) -> Array:
            model = pyttb.ktensor.from_vector(vector.copy(), problem.shape, contains_weights=False)
            return CP.from_pyttb(model).at(problem.test_coords)

        optimizer = LBFGSB(factr=10, pgtol=0, maxiter=2000, callback=lambda x: clock.watch(lambda: predict(x)))
        pyttb.gcp_opt(array, self.rank, Objectives.GAUSSIAN, optimizer, start, mask, printitn=0)


@dataclass(frozen=True)
class SampledGCP:
    """For data too large for a mask. pyttb's samplers read a gap as 0, so this one draws known entries."""

    rank: int
    rate: float
    name, batch = "pyttb GCP", 4000

    @property
    def settings(self) -> str:
        return f"rank {self.rank}, Adam at rate {self.rate:g}, {self.batch} known entries a step"

    def prepare(self, problem: Problem) -> None:
        importlib.import_module("pyttb")

    def fit(self, problem: Problem, clock: Clock) -> None:
        import pyttb
        from pyttb.gcp.handles import Objectives
        from pyttb.gcp.optimizers import Adam

        random, scale = np.random.default_rng(0), np.sqrt(np.mean(problem.values**2))
        values = problem.values / scale

        def draw(count: int) -> tuple[Array, Array, Array]:
            drawn = random.integers(0, len(values), count)
            return problem.coords[drawn], values[drawn], np.full(count, len(values) / count)

        class Watched(Adam):
            def update_step(self, model: Any, *arguments: Any) -> Any:
                clock.watch(lambda: scale * CP.from_pyttb(model).at(problem.test_coords))
                return super().update_step(model, *arguments)

        sampler = SimpleNamespace(
            function_sample=lambda _: draw(100_000), gradient_sample=lambda _: draw(self.batch), crng=None
        )
        entries = pyttb.sptensor(problem.coords, values[:, None], problem.shape)
        start = _positive_start(problem, values, self.rank).to_pyttb()
        optimizer = Watched(rate=self.rate, epoch_iters=200, max_fails=2, printitn=0)
        pyttb.gcp_opt(entries, self.rank, Objectives.GAUSSIAN, optimizer, start, sampler=sampler, printitn=0)


def _positive_start(problem: Problem, values: Array, rank: int) -> CP:
    """pyttb's own start is scaled to the data with zeros in its gaps. This one is scaled to the entries."""
    random, some = np.random.default_rng(0), slice(None, None, 1 + len(values) // 10_000)
    factors = [random.random((size, rank)) for size in problem.shape]
    scale = np.linalg.norm(values[some]) / np.linalg.norm(CP(np.ones(rank), factors).at(problem.coords[some]))
    return CP(np.ones(rank), [scale ** (1 / len(factors)) * factor for factor in factors])
