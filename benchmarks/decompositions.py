"""Decompositions and regression, beside TensorLy's."""

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import tensorly
import zarr
from tensorly.decomposition import parafac, tucker
from tensorly.regression import TuckerRegressor
from threadpoolctl import threadpool_limits

import dtucker
from benchmarks.harness import print_table, run_sections, timed
from benchmarks.problems import indian_pines_cube
from dtucker.decomposition import best_approximation, cp_als, hooi, hosvd, relative_error
from dtucker.tensor.ranks import dimension

SWEEPS = 10


def difference(array: np.ndarray, reference: np.ndarray) -> str:
    return f"{np.linalg.norm(array - reference) / np.linalg.norm(reference):.1e}"


def timed_peer(function: Callable[[], Any]) -> tuple[Any, float]:
    """TensorLy is often quicker with one BLAS thread than with all, and is given the better time."""
    with threadpool_limits(1):
        alone = timed(function)
    return min(alone, timed(function), key=lambda run: run[1])


def agreement() -> None:
    """Indian Pines: the same start and the same number of sweeps as TensorLy"""
    cube, rank = np.ascontiguousarray(indian_pines_cube()), (30, 30, 6)
    ours, theirs = {"tol": 0, "max_iterations": SWEEPS}, {"tol": 0, "n_iter_max": SWEEPS}
    pairs = {
        f"HOSVD, rank {rank}": (partial(hosvd, cube, rank), partial(tucker, cube, rank, n_iter_max=0)),
        f"HOOI, {SWEEPS} sweeps": (partial(hooi, cube, rank, **ours), partial(tucker, cube, rank, **theirs)),
        f"CP-ALS, rank 10, {SWEEPS} sweeps": (partial(cp_als, cube, 10, **ours), partial(parafac, cube, 10, **theirs)),
    }

    def row(name: str) -> list[object]:
        (result, seconds), (peer, peer_seconds) = timed(pairs[name][0]), timed_peer(pairs[name][1])
        gap = difference(result.to_dense(), peer.to_tensor())
        return [name, relative_error(cube, result), gap, seconds, peer_seconds, peer_seconds / seconds]

    header = ["Method", "Relative error", "Difference from TensorLy", "Seconds", "TensorLy's", "Ratio"]
    print_table(header, map(row, pairs))


def convergence() -> None:
    """Synthetic 100³ of pure noise at rank 5, where singular values have no gap"""
    cube = np.random.default_rng(0).normal(size=(100, 100, 100))
    methods = {
        "hosvd": hosvd,
        "hooi, 200 sweeps": partial(hooi, tol=0, max_iterations=200),
        "hooi, 1000 sweeps": partial(hooi, tol=0, max_iterations=1000),
        "best_approximation": best_approximation,
    }

    def row(name: str) -> list[object]:
        result, seconds = timed(partial(methods[name], cube, 5))
        # At a stationary point, projecting along the other modes leaves nothing outside a factor's span.
        first, *others = result.factors
        partly = tensorly.tenalg.multi_mode_dot(cube, others, modes=[1, 2], transpose=True).reshape(100, -1)
        slope = partly @ result.core.reshape(5, -1).T
        return [name, result.norm(), difference(first @ (first.T @ slope), slope), seconds]

    print_table(["Method", "Norm captured", "Distance from stationarity", "Seconds"], map(row, methods))


def stored() -> None:
    """A synthetic Zarr array of 1000 × 500 × 500 (2 GB), rank 10 plus 1% noise, on threads"""
    generator = np.random.default_rng(0)
    core, shape = generator.normal(size=(10, 10, 10)), (1000, 500, 500)
    first, *others = (generator.normal(size=(size, 10)) for size in shape)
    with tempfile.TemporaryDirectory() as folder:
        array = zarr.create_array(folder, shape=shape, dtype=float, chunks=(100, 100, 100), compressors=None)
        for start in range(0, len(first), 100):
            slab = dtucker.Tucker(core, [first[start : start + 100], *others]).to_dense()
            array[start : start + 100] = generator.normal(slab, 0.01 * np.linalg.norm(core))
        tracemalloc.start()
        result, seconds = timed(partial(hosvd, folder, 10))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row = ["hosvd", relative_error(folder, result), seconds, round(peak / 1e6)]
    print_table(["Method", "Relative error", "Seconds", "Peak of allocations, MB"], [row])


def regression() -> None:
    """A synthetic coefficient tensor of 20³ and rank 3, from five Gaussian samples per parameter"""
    generator, shape, rank = np.random.default_rng(0), (20, 20, 20), (3, 3, 3)
    truth = dtucker.Tucker(generator.normal(size=rank), generator.normal(size=(3, 20, 3))).to_dense()
    samples = generator.normal(size=(5 * dimension(shape, rank), *shape))
    clean = np.tensordot(samples, truth, 3)

    def row(noise: float) -> list[object]:
        targets = clean + noise * clean.std() * generator.normal(size=len(clean))
        fit, seconds = timed(partial(dtucker.regress, samples, targets, rank, intercept=False))
        peer = TuckerRegressor(list(rank), reg_W=1e-8, random_state=0, verbose=0)
        _, peer_seconds = timed_peer(partial(peer.fit, samples, targets))
        errors = difference(fit.coefficients.to_dense(), truth), difference(peer.weight_tensor_, truth)
        return [noise, errors[0], seconds, errors[1], peer_seconds]

    header = ["Noise", "Error of the coefficients", "Seconds", "TensorLy's error", "TensorLy's seconds"]
    print_table(header, map(row, (0.0, 0.1)))


if __name__ == "__main__":
    run_sections(agreement, convergence, stored, regression)
