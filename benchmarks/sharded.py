"""Synthetic ratings of any number of users, made shard by shard on the workers, and a measured fit to them."""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import dtucker
from benchmarks.harness import take_peak
from benchmarks.problems import stand_in_ratings
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.shards import Shard, run_each
from dtucker.data.entries.store import KIND, VERSION, commit_store, write_shard
from dtucker.engine import engine_for
from dtucker.storage.envelope import drafting
from dtucker.storage.folder import Folder

RANK = (8, 8, 3)
FILMS, WEEKS, NESTING = 10_681, 731, (0, 2, 1)
SHARD_ENTRIES, TEST_ENTRIES = 1_000_000, 10_000


def in_new_process(function: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


@contextmanager
def limited_workers(memory: str) -> Iterator[Client]:
    """Two workers of a plain LocalCluster, with all of Dask's other defaults."""
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=memory, **addresses) as cluster,
        Client(cluster) as client,
    ):
        yield client


def _write_ratings(folders: list[Folder], shape: tuple[int, ...], users: int, number: int) -> list[Shard]:
    coords, values = stand_in_ratings(users, SHARD_ENTRIES + TEST_ENTRIES, seed=number)
    coords[:, 0] += number * users
    entries = Entries(tuple(coords.T), values.astype(np.float32)).compact(shape).sorted(NESTING)
    tested = np.random.default_rng(number).permutation(len(entries)) < TEST_ENTRIES
    return [
        write_shard(each, number, entries[side], NESTING) for each, side in zip(folders, (~tested, tested), strict=True)
    ]


def write_ratings(folder: Path, millions: int, per_user: int = 200) -> None:
    """The stores `train` and `test`. The second has a further hundredth of entries, of the same users."""
    users = SHARD_ENTRIES // per_user
    sizes = {"userId": millions * users, "movieId": FILMS, "week": WEEKS}
    modes = [dtucker.Mode(name, size, pd.Index(np.arange(1, size + 1))) for name, size in sizes.items()]
    with (
        drafting(folder / "train", KIND, VERSION, overwrite=True) as train,
        drafting(folder / "test", KIND, VERSION, overwrite=True) as test,
    ):
        write = partial(_write_ratings, [train.folder, test.folder], tuple(sizes.values()), users)
        for draft, shards in zip(
            (train, test), zip(*run_each(engine_for(), write, range(millions)), strict=True), strict=True
        ):
            commit_store(draft, modes, NESTING, shards, "rating", [])


class Measured(NamedTuple):
    """Times are in seconds, and peaks in megabytes. The driver's process includes a local cluster's scheduler."""

    model: dtucker.Model
    seconds: float
    sweep: float
    """The median, without the first."""
    driver_busy: float
    """The processor time of the driver's own thread over the time of those sweeps."""
    process_busy: float
    driver_peak: int
    worker_peak: int


def measured_fit(data: dtucker.Observations, client: Client | None, **options: Any) -> Measured:
    clocks, began = [], time.perf_counter()

    def note(_: dtucker.Record) -> None:
        clocks.append((time.perf_counter(), time.thread_time(), time.process_time()))

    model = dtucker.complete(data, client=client, progress=note, **options)
    seconds, steps = time.perf_counter() - began, np.diff(clocks, axis=0)
    worker_peak = max(client.run(take_peak).values()) if client else 0
    busy = steps.sum(axis=0)[1:] / steps[:, 0].sum()
    return Measured(model, seconds, float(np.median(steps[:, 0])), *busy.tolist(), take_peak(), worker_peak)
