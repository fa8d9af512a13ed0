"""Fits on a cluster that others use too, and that Dask scales and pauses."""

import subprocess
import sys
import time
from pathlib import Path

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_client

from dtucker.completion.complete import fit
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from dtucker.engine import connect, engine_for
from dtucker.engine.machine import resident_memory
from tests.engine.blocks import Block, check, problem, products, starts
from tests.engine.waiting import wait_until
from tests.workers import IN_ROUNDS, workers_in_process

CELLS = np.random.default_rng(0).integers(0, 50, (200, 3))


def fitted(store, settings=IN_ROUNDS, **options):
    return fit(store, Options(2, "bayes", tol=0.01, **options), settings)


@pytest.fixture(scope="module")
def expected(store):
    return fitted(store).predict(CELLS)


def occupy(folder):
    """Someone's task, which outlasts the test's own work."""
    Path(folder, "begun").touch()
    return wait_until(Path(folder, "over").exists, 120)


def test_a_busy_worker_does_not_stall_a_fit(client, store, expected, tmp_path):
    tasks = []

    def occupy_a_worker(record):
        if not tasks:
            tasks.append(client.submit(occupy, tmp_path, workers=min(client.nthreads())))
            wait_until((tmp_path / "begun").exists)

    try:
        model = fitted(store, client=client, progress=occupy_a_worker)
        assert len(model.history) > 1 and tasks[0].status == "pending"
    finally:
        (tmp_path / "over").touch()
    np.testing.assert_allclose(model.predict(CELLS), expected, atol=1e-6)


@pytest.mark.parametrize("settings", [IN_ROUNDS, SearchSettings()], ids=["rounds", "one task"])
def test_tasks_that_fill_the_cluster_can_each_fit_on_it(client, store, expected, settings):
    def task(_):
        return fitted(store, settings, client=get_client()).predict(CELLS)

    for found in client.gather([client.submit(task, each, workers=each) for each in client.nthreads()]):
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_small_fit_is_one_task_and_says_so(client, store, expected):
    records = []
    model = fitted(store, SearchSettings(), client=client, progress=records.append)
    assert tuple(records) == model.history
    assert "one task on one worker" in [choice.chosen for choice in model.choices]
    np.testing.assert_allclose(model.predict(CELLS), expected, atol=1e-6)


def slow_products(blocks, *arguments):
    time.sleep(0.2)
    return products(blocks, *arguments)


def test_an_adaptive_cluster_grows_from_nothing_and_shrinks_without_harm():
    blocks, arguments, wanted = problem(12)
    with workers_in_process(0, memory_limit=1.0) as client, engine_for(client).hold(blocks) as parts:
        client.cluster.adapt(minimum=0, maximum=3, target_duration="100ms", interval="100ms")

        def workers_after(function):
            check(parts.sum(function, *arguments), wanted)
            return len(client.nthreads())

        wait_until(lambda: workers_after(slow_products) == 3)
        wait_until(lambda: len(client.nthreads()) < 3)
        assert workers_after(products)


def test_our_own_cluster_gets_spare_tasks_only_once_it_adapts():
    blocks, arguments, wanted = problem(4)
    with connect(workers=1) as client, engine_for(client).hold(blocks) as parts:
        assert len(parts.map(starts)) == 1
        client.cluster.adapt(minimum=1, maximum=1)
        assert len(parts.map(starts)) == 2
        check(parts.sum(products, *arguments), wanted)


class Heavy(Block):
    def load(self):
        return Block(self.start, np.ones((2_000_000, 4)))


def test_a_worker_that_is_paused_spills_our_parts_and_goes_on():
    def crowd(limit):
        """Someone's memory, of which Dask knows nothing. It leaves no room for our parts."""
        sys.crowd = np.ones(int(0.9 * limit - resident_memory()) // 8)

    addresses, limit = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}, 1_200_000_000
    with (
        dask.config.set({"distributed.worker.memory.terminate": False}),
        LocalCluster(n_workers=1, threads_per_worker=1, memory_limit=limit, **addresses) as cluster,
        Client(cluster, set_as_default=False) as client,
        engine_for(client).hold([Heavy(start, np.ones(1)) for start in range(4)]) as parts,
    ):
        assert parts.map(starts) == [[0, 1], [2, 3]]
        client.run(crowd, limit)
        wait_until(lambda: all(client.run(lambda dask_worker: len(dask_worker.data.disk)).values()))
        assert parts.map(starts) == [[0, 1], [2, 3]]


SCRIPT = """
import os
import dtucker

print("begun")
before = dict(os.environ)
for value in "12":
    os.environ["MARK"] = value
    with dtucker.connect(workers=1) as client:
        print(*client.run(os.getenv, "MARK").values())
assert os.environ.keys() - before.keys() <= {"MARK", "PYTHONHASHSEED"} and __spec__ is None
"""


def test_each_connect_passes_on_its_own_environment_and_needs_no_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (done.stdout.split(), done.returncode) == (["begun", "1", "2"], 0), done.stderr
