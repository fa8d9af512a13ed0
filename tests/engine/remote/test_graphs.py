"""What a round is to Dask: tasks with names, results that it accounts for, and nothing left behind."""

import gc
from functools import partial

import numpy as np
import pytest
from distributed import Client, get_task_stream

from dtucker.completion.bayes.row_sums import RowSums
from dtucker.engine import Kept, ThreadEngine, engine_for
from dtucker.engine.remote.cluster import Cluster
from dtucker.engine.remote.tasks import name_of
from dtucker.kernels import PassKind
from tests.engine.blocks import Bulky, check, loads, problem, products, starts
from tests.engine.waiting import wait_until
from tests.workers import workers_in_process


@pytest.fixture(autouse=True)
def prompt(monkeypatch):
    monkeypatch.setattr("dtucker.engine.remote.cluster.POLL", 0.05)


def test_sums_are_added_in_a_tree_of_named_tasks(monkeypatch):
    fetched, results = [], Cluster.results
    monkeypatch.setattr(Cluster, "results", lambda *given: fetched.append(len(given[1])) or results(*given))
    blocks, arguments, expected = problem(45, height=900, width=50)
    with workers_in_process(3, 3) as client, engine_for(client).hold(blocks) as parts:
        with get_task_stream(client) as stream:
            check(parts.sum(products, *arguments), expected)
        names = [task["key"][0].rpartition("-")[0] for task in stream.data]
    counts = {name: names.count(name) for name in names}
    assert counts == {"dtucker-hold": 18, "dtucker-arguments": 1, "dtucker-products": 18, "dtucker-add": 3}
    assert fetched == [3]


def test_tasks_are_named_after_what_they_do():
    works = [(partial(partial(map, starts), []),), (products, PassKind.GAUSS_NEWTON), (RowSums.of,), (ThreadEngine(1),)]
    assert [name_of(*work) for work in works] == ["starts", "gauss-newton", "row-sums", "thread-engine"]


def test_dask_accounts_for_held_parts_and_kept_arrays():
    blocks = problem(height=40_000)[0]
    size = sum(block.nbytes for block in blocks)
    with workers_in_process(1, protocol="inproc") as client, engine_for(client).hold(blocks) as parts:
        kept = parts.keep(lambda own: Kept([np.vstack([block.array for block in own])], None))
        sizes = client.nbytes()
        assert sum(len(share.arrays[0]) for share in kept) == 40_000
    assert sizes["dtucker-hold"] == pytest.approx(size, rel=0.01) == sizes["dtucker-lambda"]


def test_a_large_argument_travels_again_only_if_it_has_changed():
    array = np.zeros(100_000)
    with workers_in_process(1) as client, engine_for(client).hold(problem(1)[0]) as parts:
        with get_task_stream(client) as stream:
            sums = [parts.sum(lambda _, each: each.sum(), array) for _ in range(2)]
            array[-1] = 1.0
            sums.append(parts.sum(lambda _, each: each.sum(), array))
        assert sums == [0, 0, 1]
        assert sum("array" in task["key"][0] for task in stream.data) == 2


def test_workers_join_and_retire():
    blocks, arguments, expected = problem(8)
    with workers_in_process(1) as client, engine_for(client).hold(blocks) as parts:
        assert len(parts.map(starts)) == 2
        client.cluster.scale(4)
        wait_until(lambda: len(parts.map(starts)) == 8)
        check(parts.sum(products, *arguments), expected)
        assert len(client.retire_workers(list(client.nthreads())[:3], close_workers=True)) == 3
        check(parts.sum(products, *arguments), expected)


@pytest.mark.parametrize(("spare", "streamed"), [(0, [2, 5]), (2 * 10**11, [1, 2, 4, 5])])
def test_a_worker_holds_what_its_memory_limit_allows(tmp_path, monkeypatch, spare, streamed):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 10**13)
    blocks = [Bulky(start, np.ones(1), log=tmp_path / "log") for start in range(6)]
    with workers_in_process(1, memory_limit=11 * 10**11) as client, engine_for(client).hold(blocks, spare) as parts:
        assert engine_for(client).worker_memory == [11 * 10**11]
        parts.map(starts), loads(tmp_path / "log"), parts.map(starts)
    assert loads(tmp_path / "log") == streamed


@pytest.mark.parametrize("ending", ["release", "disconnect"])
def test_nothing_is_left_on_the_cluster(ending):
    with workers_in_process(2) as owner, Client(owner.cluster, set_as_default=False) as client:
        scheduler, parts = owner.cluster.scheduler, engine_for(client).hold(problem()[0])
        for _ in range(10):
            parts.keep(lambda _: Kept([np.ones(3)], None))
        gc.collect()
        # The shares, and the last round: its arguments, its tasks and their replies.
        wait_until(lambda: len(scheduler.tasks) <= 4 + 1 + 4 + 4)
        parts.release() if ending == "release" else client.close()
        wait_until(lambda: not scheduler.tasks and not any(worker.data for worker in owner.cluster.workers.values()))
