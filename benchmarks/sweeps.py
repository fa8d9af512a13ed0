"""Sweeps of learned priors on two workers, on synthetic ratings: their time, their memory, and their faults."""

import os
import signal
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import dtucker
from benchmarks.harness import print_table, run_sections, timed
from benchmarks.sharded import RANK, in_new_process, limited_workers, measured_fit, write_ratings
from dtucker.completion.training.memory import estimate
from dtucker.engine.machine import resident_memory

SWEEPS: dict[str, Any] = {"rank": RANK, "method": "bayes", "tol": 0}


@contextmanager
def ratings(millions: int, per_user: int = 200) -> Iterator[dtucker.Observations]:
    with tempfile.TemporaryDirectory() as folder:
        write_ratings(Path(folder), millions, per_user)
        yield dtucker.read(Path(folder, "train"))


def _timed_sweeps(data: dtucker.Observations, cluster: AbstractContextManager, sweeps: int) -> tuple[float, ...]:
    with cluster as client:
        return measured_fit(data, client, max_iterations=sweeps, **SWEEPS)[2:5]


def beside_threads() -> None:
    """The median sweep, with its training error, over five runs in turn"""
    clusters = {"connect": partial(dtucker.connect, 2), "A plain LocalCluster": partial(limited_workers, "auto")}

    def rows() -> Iterator[list[Any]]:
        for millions, sweeps in ((8, 12), (80, 5)):
            with ratings(millions) as data:
                starts = [dtucker.connect, *clusters.values()]
                runs = [[_timed_sweeps(data, start(), sweeps) for start in starts] for _ in range(5)]
            (threads, *_), *others = np.median(runs, axis=0).tolist()
            for name, (workers, *busy) in zip(clusters, others, strict=True):
                yield [f"{millions} million", name, threads, workers, workers / threads, *(100 * each for each in busy)]

    header = ["Entries", "Cluster", "Two threads, s", "Two workers, s", "Ratio", "Driver, %", "With the scheduler, %"]
    print_table(header, rows())


def cost_model() -> None:
    """The constants of a sweep on two workers, from three sizes, and what they predict for two others"""

    def measured(millions: int, per_user: int) -> tuple[list[float], float]:
        with ratings(millions, per_user) as data:
            return [1.0, len(data) / 2, data.shape[0] / 2], _timed_sweeps(data, dtucker.connect(2), 6)[0]

    sizes, seconds = zip(measured(4, 200), measured(24, 200), measured(24, 40), strict=True)
    constants = np.linalg.solve(sizes, seconds)
    names = ["Fixed, ms", "Per entry and core, ns", "Per user and core, ns"]
    print_table(["Constant", "Value"], zip(names, (constants * [1e3, 1e9, 1e9]).tolist(), strict=True))
    others = {f"{each[0]} million, {each[1]} for each user": measured(*each) for each in ((12, 100), (48, 400))}
    rows = ([name, float(constants @ size), taken] for name, (size, taken) in others.items())
    print_table(["Entries", "Predicted s", "Measured s"], rows)


def _thousand_rounds(data: dtucker.Observations) -> list[list[int]]:
    warnings.simplefilter("ignore", dtucker.DTuckerWarning)
    with dtucker.connect(workers=2) as client:
        rows = []

        def note(record: dtucker.Record) -> None:
            if record.iteration in (10, 50, 100, 150, 200):
                sizes = resident_memory(), *client.run(resident_memory).values()
                rows.append([5 * record.iteration, *(round(each / 1e6) for each in sizes), len(scheduler.tasks)])

        scheduler = client.cluster.scheduler
        dtucker.complete(data, max_iterations=200, progress=note, **SWEEPS)
    return rows


def flat() -> None:
    """Resident megabytes over 1000 rounds, five to a sweep; the scheduler shares the driver's process"""
    with ratings(4, per_user=100) as data:
        rows = in_new_process(_thousand_rounds, data)
    print_table(["Rounds", "Driver and scheduler", "Worker 1", "Worker 2", "Tasks on the scheduler"], rows)


def faults() -> None:
    """Twelve sweeps over 8 million entries, disturbed after the third"""
    cells = np.random.default_rng(0).integers(0, 700, (1000, 3))
    with ratings(8) as data, dtucker.connect(workers=2) as client:
        disturbances = {
            "None": lambda: None,
            "A worker is killed, with its rows": lambda: os.kill(min(client.run(os.getpid).values()), signal.SIGKILL),
            "A worker gets a task of 60 s": lambda: client.submit(time.sleep, 60, workers=min(client.nthreads())),
        }

        def fitted(disturb: Any) -> tuple[Any, float]:
            results = []
            options = {"max_iterations": 12, "progress": lambda at: at.iteration == 3 and results.append(disturb())}
            model, seconds = timed(lambda: dtucker.complete(data, **options, **SWEEPS))
            return model.predict(cells), seconds

        expected, _ = fitted(disturbances["None"])
        runs = {name: fitted(disturb) for name, disturb in disturbances.items()}
    rows = ([name, seconds, float(np.abs(found - expected).max())] for name, (found, seconds) in runs.items())
    print_table(["Disturbance", "Seconds", "Largest change of a prediction"], rows)


def _peaks(store: str, method: str, rank: tuple[int, ...], workers: int) -> list[Any]:
    warnings.simplefilter("ignore", dtucker.DTuckerWarning)
    data = dtucker.read(store)
    with dtucker.connect(workers or None) as client:
        fit = measured_fit(data, client, rank=rank, method=method, max_iterations=4)
    memory = estimate(data.shape, len(data), rank, method, workers, 1 if workers else 2, held=True)
    driver, worker = (memory.driver, memory.worker + memory.entries) if workers else (memory.driver + memory.entries, 0)
    name = f"{len(data) // 10**6} million, {data.shape[0]:,} users", f"{method} at {rank}", workers or "threads"
    return [*name, round(driver / 1e6), fit.driver_peak, round(worker / 1e6), fit.worker_peak]


def memory() -> None:
    """Estimated and measured peaks in megabytes, with four iterations in each stage"""

    def rows() -> Iterator[list[Any]]:
        for millions, per_user, fits in [
            (4, 40, [("auto", RANK, 2)]),
            (40, 40, [("auto", RANK, 2), ("bayes", RANK, 2), ("bayes", RANK, 0), ("cg", RANK, 2)]),
            (8, 200, [("bayes", RANK, 2), ("bayes", (16, 16, 3), 2), ("cg", (10, 10, 10), 2), ("cg", (10, 10, 10), 0)]),
        ]:
            with ratings(millions, per_user) as data:
                yield from (in_new_process(_peaks, data.store, *fit) for fit in fits)

    print_table(["Entries", "Fit", "Workers", "Driver, estimated", "Measured", "Worker, estimated", "Measured"], rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore", dtucker.DTuckerWarning)
    run_sections(beside_threads, cost_model, flat, faults, memory)
