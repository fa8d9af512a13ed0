"""Many workers, kept cheap by living in this process. They still talk over TCP."""

import time
from contextlib import contextmanager

import numpy as np
import pytest
from distributed import Client, LocalCluster

from dtucker.engine import engine_for
from dtucker.engine.remote import pool
from dtucker.engine.remote.messages import OPERATION
from tests.engine.blocks import Bulky, check, loads, pretend_resident, problem, products, starts
from tests.engine.waiting import wait_until


@contextmanager
def workers_in_process(count, threads=1, protocol="tcp", **options):
    with (
        LocalCluster(
            n_workers=count,
            threads_per_worker=threads,
            processes=False,
            protocol=protocol,
            host="127.0.0.1" if protocol == "tcp" else None,
            worker_dashboard_address="127.0.0.1:0",
            dashboard_address="127.0.0.1:0",
            memory_limit=options.pop("memory_limit", 0),
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def traffic(monkeypatch):
    """The bytes of each request that the driver sends, with its reply."""
    sizes, send = [], pool.WorkerPool.send

    async def counted(self, address, request):
        reply = await send(self, address, request)
        sizes.append(sum(memoryview(frame).nbytes for frame in (*request["frames"].data, *reply)))
        return reply

    monkeypatch.setattr(pool.WorkerPool, "send", counted)
    return sizes


def test_the_drivers_traffic_grows_with_neither_workers_nor_parts(traffic):
    def measure(workers, count):
        blocks, arguments, expected = problem(count, height=900, width=500)
        with workers_in_process(workers) as client, engine_for(client).hold(blocks) as parts:
            shares = parts.map(starts)
            traffic.clear()
            check(parts.sum(products, *arguments), expected)
        assert len(shares) == workers
        assert [start for share in shares for start in share] == starts(blocks)
        return len(traffic), sum(traffic)

    (few_calls, few_bytes), (many_calls, many_bytes) = measure(2, 4), measure(9, 45)
    assert few_calls == many_calls == 2
    assert many_bytes < 1.01 * few_bytes
    # The matrix itself was sent once, before.
    assert few_bytes < 0.05 * 900 * 500 * 8


@pytest.mark.parametrize("protocol", ["tcp", "inproc"])
def test_every_thread_of_a_worker_gets_a_share(protocol):
    blocks, arguments, expected = problem(12, height=30_000)
    with workers_in_process(2, 3, protocol) as client, engine_for(client).hold(blocks) as parts:
        assert engine_for(client).workers == 6
        assert [len(share) for share in parts.map(starts)] == [2] * 6
        check(parts.sum(products, *arguments), expected)


def test_workers_join_and_retire_and_keep_what_they_had(tmp_path):
    log = tmp_path / "log"
    blocks, arguments, expected = problem(8, log=log)
    with workers_in_process(1) as client, engine_for(client).hold(blocks) as parts:
        parts.map(starts), loads(log)
        client.cluster.scale(2)
        wait_until(lambda: len(parts.map(starts)) == 2)
        assert loads(log) == [20, 25, 30, 35]
        client.cluster.scale(5)
        wait_until(lambda: len(parts.map(starts)) == 5)
        check(parts.sum(products, *arguments), expected)
        assert len(client.retire_workers(list(client.nthreads())[:3], close_workers=True)) == 3
        check(parts.sum(products, *arguments), expected)
        assert len(parts.map(starts)) == 2


def test_a_worker_that_its_peers_cannot_reach_is_left_out(monkeypatch):
    blocks, arguments, expected = problem()
    with workers_in_process(3) as client, engine_for(client).hold(blocks) as parts:
        assert len(parts.map(starts)) == 3

        async def unreachable(address):
            raise OSError("no route to host")

        for worker in client.cluster.workers.values():
            monkeypatch.setattr(worker.rpc, "connect", unreachable)
        check(parts.sum(products, *arguments), expected)
        assert len(parts.map(starts)) == 2
        monkeypatch.undo()


def test_a_worker_keeps_what_its_memory_limit_allows(tmp_path, monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 10**12)
    pretend_resident(monkeypatch, lambda: 250 * 10**9)
    blocks = [Bulky(start, np.ones(1), log=tmp_path / "log") for start in range(4)]
    with workers_in_process(1, memory_limit=10**12) as client, engine_for(client).hold(blocks) as parts:
        assert engine_for(client).worker_memory == [10**12]
        parts.map(starts), loads(tmp_path / "log"), parts.map(starts)
    assert loads(tmp_path / "log") == [2, 3]


@pytest.mark.parametrize("ending", ["release", "disconnect"])
def test_nothing_is_left_on_the_cluster(ending):
    with workers_in_process(2) as owner, Client(owner.cluster, set_as_default=False) as client:
        scheduler = owner.cluster.scheduler
        parts = engine_for(client).hold(problem()[0])
        for _ in range(20):
            parts.map(starts)
        extensions = [worker.extensions[OPERATION] for worker in owner.cluster.workers.values()]
        assert [len(extension.held) for extension in extensions] == [1, 1]
        assert len(scheduler.tasks) == 2
        parts.release() if ending == "release" else client.close()
        wait_until(lambda: not scheduler.tasks and not any(extension.held for extension in extensions))


def test_rounds_keep_the_scheduler_from_its_idle_timeout(monkeypatch):
    monkeypatch.setattr(pool, "_KEEP_ALIVE", 0.0)
    with workers_in_process(1) as client, engine_for(client).hold(problem()[0]) as parts:
        parts.map(starts)
        time.sleep(0.2)
        scheduler = client.cluster.scheduler
        before = scheduler.transition_counter
        wait_until(lambda: parts.map(starts) and scheduler.transition_counter > before + 10)
