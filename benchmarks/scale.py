"""Time and peak memory from a CSV file to a saved model, on synthetic data. Needs Linux and 10 GB of disk.

Each run has a new driver process. Peak memory is the kernel's high-water mark, reset before each stage.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from distributed import Client

import dtucker
from benchmarks.harness import best_seconds, print_table, run_sections, take_peak, timed
from benchmarks.problems import WEEK, ratings_stand_in, sampled, uniform_tucker
from benchmarks.sharded import in_new_process, limited_workers
from dtucker.completion.training.sums import EntrySums
from dtucker.engine import connect, engine_for
from dtucker.io import ReadOptions
from dtucker.io.ingest.ingest import ingest
from dtucker.io.read import open_source

READING: dict[str, Any] = {"modes": "userId,movieId,timestamp", "value": "rating", "bins": {"timestamp": "7D"}}
LOW_RANK = (4, 4, 2)


@contextmanager
def ratings_file(copies: int = 1) -> Iterator[Path]:
    """The stand-in as CSV, to two decimals. Each copy has users of its own, who are scattered over the ids."""
    problem, generator = ratings_stand_in(), np.random.default_rng(0)
    users, films, weeks = np.concatenate([problem.coords, problem.test_coords]).T
    columns = {
        "movieId": films + 1,
        "rating": np.concatenate([problem.values, problem.test_values]).round(2),
        "timestamp": (1300 + weeks.astype(np.int64)) * WEEK + generator.integers(WEEK, size=len(weeks)),
    }
    with tempfile.TemporaryDirectory() as folder:
        with open(path := Path(folder, "ratings.csv"), "wb") as file:
            for copy in range(copies):
                table = pa.table({"userId": 1 + copy + copies * users, **columns})
                pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=copy == 0))
            os.fsync(file.fileno())
        yield path


def run_job(csv: Path, client: Client, **settings: Any) -> tuple[dict[str, list[Any]], float]:
    """For each stage, its seconds and the peak memory of the driver and of the workers; and the test RMSE."""
    stages: dict[str, list[Any]] = {}

    def stage(name: str, work: Callable[[], Any]) -> Any:
        result, seconds = timed(work)
        stages[name] = [seconds, take_peak(), max(client.run(take_peak).values())]
        return result

    data = stage("ingest", lambda: ingest(open_source(csv, ReadOptions(**READING)), csv.with_suffix(".zarr")))
    train, test = stage("split", partial(data.split, 0.2))
    model = stage("fit", partial(dtucker.complete, train, **settings))
    rmse = stage("test", partial(model.rmse, test))
    stage("save", partial(model.save, csv.with_name("model.zarr")))
    return stages, rmse


def _default_job(csv: Path) -> tuple[dict[str, list[Any]], float]:
    with connect(workers=2) as client:
        return run_job(csv, client, rank=(8, 8, 3))


def stages() -> None:
    """The ratings stand-in from CSV to a saved model: two workers, the default method, rank (8, 8, 3)"""
    with ratings_file() as csv:
        measured, rmse = in_new_process(_default_job, csv)
    print_table(["stage", "s", "driver MB", "worker MB"], ([name, *row] for name, row in measured.items()))
    print(f"Test RMSE {rmse:.4f}.\n")


def pass_nanoseconds(data: dtucker.Observations, rank: tuple[int, ...], cache: str) -> float:
    """The time of a gradient pass for each entry, when each worker may keep this much."""
    model = uniform_tucker(data.shape, rank, np.random.default_rng(0))
    os.environ["DTUCKER_CACHE"] = cache
    with EntrySums(data, engine_for()) as sums:
        sums.gradient(model)
        return 1e9 * best_seconds(partial(sums.gradient, model), 3) / len(data)


def _limited_job(csv: Path) -> tuple[dict[str, list[Any]], float]:
    with limited_workers("1GB") as client:
        return run_job(csv, client, rank=LOW_RANK, method="cg", max_iterations=10)


def _passes(store: Path) -> list[list[Any]]:
    rows = []
    with connect(workers=2):
        whole = dtucker.read(store)
        for name, data in (("store", whole), ("80% split", whole.split(0.2)[0])):
            for rank in (LOW_RANK, (10, 10, 10)):
                cached, streamed = (pass_nanoseconds(data, rank, cache) for cache in ("8GB", "0"))
                rows.append([f"{len(whole):,}", name, rank, cached, streamed, streamed / cached])
    return rows


def tenfold() -> None:
    """10 and 100 million entries on two workers limited to 1 GB: ten CG iterations at rank (4, 4, 2)"""
    jobs, passes = [], []
    for copies in (1, 10):
        with ratings_file(copies) as csv:
            jobs.append(in_new_process(_limited_job, csv)[0])
            passes += in_new_process(_passes, csv.with_suffix(".zarr"))
    small, large = jobs
    print_table(
        ["stage", "s, 10M", "s, 100M", "ratio per entry", "driver MB, 100M", "worker MB, 100M"],
        ([name, small[name][0], row[0], row[0] / small[name][0] / 10, *row[1:]] for name, row in large.items()),
    )
    print_table(["entries", "gradient pass over", "rank", "cached ns", "streamed ns", "ratio"], passes)


def _with_pandas(csv: Path) -> None:
    table = pd.read_csv(csv)
    columns = (table.userId, table.movieId, table.timestamp // WEEK)
    coords = np.column_stack([pd.factorize(column, sort=True)[0] for column in columns])
    dtucker.Observations.from_coordinates(coords, table.rating)


def _reading(route: str, csv: Path) -> list[Any]:
    into_store = partial(ingest, store=csv.with_suffix(".zarr"), overwrite=True)
    if route.startswith("pandas"):
        work = partial(_with_pandas, csv)
    elif route.endswith("memory"):
        work = partial(dtucker.read, csv, **READING)
    else:
        work = lambda: into_store(open_source(csv, ReadOptions(**READING)))  # noqa: E731
    with connect(workers=2 if route.endswith("workers") else None):
        seconds = best_seconds(work, 2)
    return [route, seconds, 10 / seconds, csv.stat().st_size / 1e6 / seconds, take_peak()]


def reading() -> None:
    """The stand-in's 10 million rows of CSV, read into sorted shards"""
    routes = [
        "pandas.read_csv, then from_coordinates",
        "into memory",
        "into a store, threads",
        "into a store, two workers",
    ]
    with ratings_file() as csv:
        rows = (in_new_process(_reading, route, csv) for route in routes)
        print_table(["route", "s", "million rows/s", "MB/s", "driver MB"], rows)


def arrays() -> None:
    """The stand-in's 8 million training entries, in memory"""
    problem = ratings_stand_in()
    order = np.random.default_rng(0).permutation(len(problem.values))
    shuffled = partial(dtucker.Observations.from_coordinates, problem.coords[order], problem.values[order])
    steps = {
        "from_coordinates, rows grouped by user": problem.train,
        "from_coordinates, rows in random order": shuffled,
        "split": partial(problem.train().split, 0.2),
    }
    print_table(["step", "s"], ([name, best_seconds(step, 3)] for name, step in steps.items()))


def _sparse_fit(method: str) -> list[Any]:
    generator = np.random.default_rng(1)
    problem = sampled("", uniform_tucker((15_000, 15_000, 10_000), (5, 5, 5), generator), 1_500_000, generator)
    model, seconds = timed(partial(dtucker.complete, problem.train(), 5, method=method))
    return [method, seconds, problem.relative_error(model.predict(problem.test_coords)), take_peak()]


def sparse() -> None:
    """15000 × 15000 × 10000 with 1.5 million entries at rank 5, made and fitted in one process"""
    rows = (in_new_process(_sparse_fit, method) for method in ("cg", "trust-region", "auto"))
    print_table(["method", "s", "relative test error", "peak MB"], rows)


if __name__ == "__main__":
    run_sections(stages, tenfold, reading, arrays, sparse)
