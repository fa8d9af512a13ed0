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

# So many that the time limit comes first.
_MOST_STEPS = 20_000


class _Dense:
    """A peer that takes the full array and a mask."""

    module: str

    def prepare(self, problem: Problem) -> None:
        if (needed := 8 * math.prod(problem.shape)) > psutil.virtual_memory().total / 5:
            raise MemoryError(f"needs several full arrays of {needed / 1e9:,.0f} GB")
        importlib.import_module(self.module)

    @staticmethod
    def arrays(problem: Problem, offset: float = 0.0, dtype: type = float) -> tuple[Array, Array]:
        """Gaps start at the mean, which serves these methods much better than zero."""
        array, mask = np.full(problem.shape, problem.values.mean() - offset, dtype), np.zeros(problem.shape, dtype)
        array[*problem.coords.T], mask[*problem.coords.T] = problem.values - offset, 1
        return array, mask


@dataclass(frozen=True, kw_only=True)
class _TensorLy(_Dense):
    single: bool = False
    centered: bool = False
    module = "tensorly.decomposition"

    def inputs(self, problem: Problem) -> tuple[Array, Array, float]:
        """The array, the mask, and what to add to predictions."""
        offset = problem.values.mean() if self.centered else 0.0
        return *self.arrays(problem, offset, np.float32 if self.single else float), offset


@dataclass(frozen=True)
class TensorLyTucker(_TensorLy):
    """It has no callback, so each few sweeps go on from the last. With `sweeps`, it has no time limit."""

    rank: tuple[int, ...]
    sweeps: int | None = None
    masked_start: bool = False
    """TensorLy's default, which refills the gaps between SVDs. Otherwise one SVD is taken with gaps at the mean."""

    @property
    def name(self) -> str:
        return "TensorLy Tucker" + (f", {self.sweeps} sweeps" if self.sweeps else "")

    def fit(self, problem: Problem, clock: Clock) -> None:
        from tensorly.decomposition import tucker

        array, mask, offset = self.inputs(problem)
        start = {"mask": mask if self.masked_start else None, "svd": "randomized_svd", "random_state": 0}
        model = tucker(array, self.rank, n_iter_max=0, **start)
        note = clock.note if self.sweeps else clock.watch
        for _ in range((self.sweeps or _MOST_STEPS) // 4):
            model = tucker(array, self.rank, mask=mask, init=model, n_iter_max=4, tol=0)
            note(lambda model=model: offset + Tucker.from_tensorly(model).at(problem.test_coords))


@dataclass(frozen=True)
class TensorLyCP(_TensorLy):
    rank: int
    l2_reg: float = 1e-9
    """Even a little keeps the normal equations solvable when the rank exceeds what the data holds."""
    init: str = "random"
    linesearch: bool = False
    name = "TensorLy CP"

    def fit(self, problem: Problem, clock: Clock) -> None:
        from tensorly.decomposition import parafac

        array, mask, offset = self.inputs(problem)

        def watch(model: Any, _: float) -> None:
            clock.watch(lambda: offset + CP.from_tensorly(model).at(problem.test_coords))

        # With no tolerance it would not compute the error that its callback and its line search need.
        options = {"svd": "randomized_svd", "svd_mask_repeats": 0, "random_state": 0, "tol": 1e-300, "callback": watch}
        own = {"l2_reg": self.l2_reg, "init": self.init, "linesearch": self.linesearch}
        parafac(array, self.rank, _MOST_STEPS, mask=mask, **own, **options)


@dataclass(frozen=True)
class GCP(_Dense):
    """By L-BFGS-B, which keeps `memory` pairs of vectors."""

    rank: int
    loss: str = "Gaussian"
    memory: int = 10
    name, module = "pyttb GCP", "pyttb"

    def fit(self, problem: Problem, clock: Clock) -> None:
        import pyttb
        from pyttb.gcp.optimizers import LBFGSB

        array, mask = map(pyttb.tensor, self.arrays(problem))
        start = _positive_start(problem, problem.values, self.rank).to_pyttb()

        def predict(vector: Array) -> Array:
            model = pyttb.ktensor.from_vector(vector.copy(), problem.shape, contains_weights=False)
            return CP.from_pyttb(model).at(problem.test_coords)

        optimizer = LBFGSB(
            self.memory, factr=10, pgtol=0, maxiter=_MOST_STEPS, callback=lambda x: clock.watch(lambda: predict(x))
        )
        pyttb.gcp_opt(array, self.rank, _objective(self.loss), optimizer, start, mask, printitn=0)


@dataclass(frozen=True)
class SampledGCP:
    """By Adam, for sparse data. pyttb's samplers read a gap as 0, so this one draws a `batch` of known entries."""

    rank: int
    rate: float
    batch: int = 4000
    epoch: int = 200
    """The steps after which it lowers its rate, unless its loss has fallen."""
    loss: str = "Gaussian"
    name = "pyttb GCP"

    def prepare(self, problem: Problem) -> None:
        importlib.import_module("pyttb")

    def fit(self, problem: Problem, clock: Clock) -> None:
        import pyttb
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
        optimizer = Watched(rate=self.rate, epoch_iters=self.epoch, max_fails=2, printitn=0)
        pyttb.gcp_opt(entries, self.rank, _objective(self.loss), optimizer, start, sampler=sampler, printitn=0)


def _objective(loss: str) -> tuple[Any, Any, float]:
    """The loss, its derivative, and the factors' lower bound."""
    from pyttb.gcp import handles

    return {
        "Gaussian": (handles.gaussian, handles.gaussian_grad, -np.inf),
        "non-negative": (handles.gaussian, handles.gaussian_grad, 0.0),
        "Poisson": (handles.poisson, handles.poisson_grad, 0.0),
    }[loss]


def _positive_start(problem: Problem, values: Array, rank: int) -> CP:
    """pyttb's own start is scaled to the data with zeros in its gaps. This one is scaled to the entries."""
    random, some = np.random.default_rng(0), slice(None, None, 1 + len(values) // 10_000)
    factors = [random.random((size, rank)) for size in problem.shape]
    scale = np.linalg.norm(values[some]) / np.linalg.norm(CP(np.ones(rank), factors).at(problem.coords[some]))
    return CP(np.ones(rank), [scale ** (1 / len(factors)) * factor for factor in factors])
