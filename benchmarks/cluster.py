"""Dask workers on synthetic data: least squares beside threads, and its cost model."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

import dtucker
from benchmarks.harness import best_seconds, print_table, run_sections, timed
from benchmarks.problems import ratings_stand_in, stand_in_ratings, uniform_tucker
from dtucker.completion.training.sums import EntrySums
from dtucker.engine import Engine, ThreadEngine, engine_for, one_blas_thread

RANK = (10, 10, 10)
# An iteration of CG has a gradient, which sends the model and gets it back, and a line, which sends it twice.
PASSES, MODELS_MOVED = 2, 4


@contextmanager
def stored(data: dtucker.Observations) -> Iterator[dtucker.Observations]:
    with tempfile.TemporaryDirectory() as folder:
        yield data.to_zarr(folder)


def uniform(shape: tuple[int, ...], count: int) -> dtucker.Observations:
    generator = np.random.default_rng(0)
    coords = generator.integers(0, shape, (count, len(shape)), dtype=np.int32)
    return dtucker.Observations.from_coordinates(coords, generator.normal(3, 1, count), shape)


def round_seconds(data: dtucker.Observations, engine: Engine) -> float:
    """The median time of a gradient, once the shards are loaded."""
    with EntrySums(data, engine) as sums, one_blas_thread():
        gradient = partial(sums.gradient, uniform_tucker(data.shape, RANK, np.random.default_rng(0)))
        best_seconds(gradient, 3)
        return float(np.median([timed(gradient)[1] for _ in range(31)]))


def rounds() -> None:
    """A gradient over the stand-in's 8 million training entries at rank 10"""
    with stored(ratings_stand_in().train()) as data:
        threads, workers = [], []
        for count in (1, 2):
            threads.append(round_seconds(data, ThreadEngine(count)))
            with dtucker.connect(workers=count) as client:
                workers.append(round_seconds(data, engine_for(client)))
    rows = [
        [name, 1000 * one, 1000 * two, one / two, two / threads[1]]
        for name, (one, two) in (("Threads", threads), ("Dask workers", workers))
    ]
    print_table(["Back end", "One, ms", "Two, ms", "Speed-up", "Two, over two threads"], rows)


class Size(NamedTuple):
    entries: int
    fibres: int
    slices: int
    parameters: int

    @classmethod
    def of(cls, data: dtucker.Observations) -> "Size":
        with EntrySums(data, ThreadEngine()) as sums:
            slices, fibres = sums.parts.sum(lambda trees: sum(np.diff(tree.level_starts) - 1 for tree in trees))
        return cls(len(data), int(fibres), int(slices), int(np.dot(data.shape, RANK)))


def iteration_seconds(data: dtucker.Observations) -> float:
    """The median time of an iteration of CG, on the current client or in threads."""
    model = dtucker.complete(data, RANK, "cg", max_iterations=12, tol=0)
    return float(np.median(np.diff([record.seconds for record in model.history])))


def cost_model() -> None:
    """Constants at rank 10, and the iterations of CG on two workers that they predict for other data"""
    samples = [ratings_stand_in().train(), uniform((10_000,) * 3, 3_000_000), uniform((500_000, 100, 100), 500_000)]
    sizes = [Size.of(data) for data in samples]
    kernel = np.linalg.solve([size[:3] for size in sizes], [round_seconds(data, ThreadEngine(1)) for data in samples])
    # With next to no entries, a round is all traffic, and an iteration in threads all geometry.
    tiny, hollow = uniform((50, 50, 50), 60_000), uniform((300_000, 1000, 1000), 60_000)
    parameters = Size.of(hollow).parameters
    local = round_seconds(hollow, ThreadEngine(2))
    driver = (iteration_seconds(hollow) - PASSES * local) / parameters
    with dtucker.connect(workers=2) as client:
        latency = round_seconds(tiny, engine_for(client))
        rate = 2 * 8 * parameters / (round_seconds(hollow, engine_for(client)) - latency)
        constants = {
            **{
                f"Kernel, ns per {name}": 1e9 * each
                for name, each in zip(("entry", "fibre", "slice"), kernel, strict=True)
            },
            "A round with next to no data, ms": 1000 * latency,
            "Traffic on loopback, GB/s": rate / 1e9,
            "Driver, ns per parameter and iteration": 1e9 * driver,
        }
        print_table(["Constant", "Value"], constants.items())

        def row(name: str, data: dtucker.Observations) -> list[object]:
            size = Size.of(data)
            work, traffic = PASSES * (kernel @ size[:3] / 2 + latency), MODELS_MOVED * 8 * size.parameters / rate
            predicted = float(work + traffic + driver * size.parameters)
            with stored(data) as store:
                measured = iteration_seconds(store)
            return [name, f"{size.entries:,}", predicted, measured, measured / predicted]

        others = {
            "Ratings of 150,000 users": lambda: dtucker.Observations.from_coordinates(
                *stand_in_ratings(150_000, 20_000_000)
            ),
            "Uniform 3000³": partial(uniform, (3000,) * 3, 8_000_000),
            "Uniform 200000 × 5000 × 500": partial(uniform, (200_000, 5000, 500), 5_000_000),
        }
        header = ["Data", "Entries", "Predicted s", "Measured s", "Ratio"]
        print_table(header, (row(name, make()) for name, make in others.items()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", dtucker.DTuckerWarning)
    run_sections(rounds, cost_model)
