"""Real worker processes that die, lack dtucker or have lost their scheduler."""

import os
import signal
import socket
import sys
import time
from contextlib import suppress
from functools import partial

import dask
import numpy as np
import psutil
import pytest
from distributed import Client

from dtucker import DTuckerError
from dtucker.engine import Kept, Link, connect, engine_for
from dtucker.engine.tall import Stacked, sum_rows
from tests.engine.blocks import check, problem, process, products, slow_process, starts
from tests.engine.waiting import wait_until
from tests.workers import workers_in_process


@pytest.fixture(scope="module")
def own_cluster():
    with connect(workers=2) as client:
        yield client


@pytest.fixture
def doomed(own_cluster):
    """A client whose two workers a test may kill. Their nannies start them again."""
    wait_until(lambda: len(own_cluster.run(os.getpid, on_error="ignore")) == 2)
    return own_cluster


def die_once(marker):
    with suppress(FileExistsError):
        marker.touch(exist_ok=False)
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived"


def deadly_products(blocks, marker, *arguments):
    die_once(marker)
    return products(blocks, *arguments)


def test_local_workers_listen_on_loopback_alone(doomed):
    mine = [psutil.Process(pid) for pid in (os.getpid(), *doomed.run(os.getpid).values())]
    sockets = [each for one in mine for each in one.net_connections() if each.status == psutil.CONN_LISTEN]
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}


def test_local_workers_outlast_the_signals_meant_for_the_driver(doomed):
    with engine_for(doomed).hold(problem()[0]) as parts:
        workers = set(doomed.run(os.getpid).values())
        for pid in workers:
            os.kill(pid, signal.SIGINT)
            os.kill(pid, signal.SIGTERM)
        assert set(parts.map(process)) <= workers == set(doomed.run(os.getpid).values())
    assert not signal.pthread_sigmask(signal.SIG_BLOCK, [])


def test_a_worker_killed_in_a_round_costs_only_time(doomed, tmp_path):
    blocks, arguments, expected = problem(height=30_000)
    with engine_for(doomed).hold(blocks) as parts:
        before = set(doomed.run(os.getpid).values())
        check(parts.sum(deadly_products, tmp_path / "died", *arguments), expected)
        wait_until(lambda: len(set(parts.map(slow_process)) - before) == 1)
        check(parts.sum(products, *arguments), expected)


@pytest.mark.parametrize("how", ["kill", "restart"])
def test_all_workers_may_go_at_once(doomed, how):
    blocks, arguments, expected = problem()
    with engine_for(doomed).hold(blocks) as parts:
        parts.map(starts)
        before = doomed.run(os.getpid).values()
        if how == "restart":
            doomed.restart()
        else:
            for pid in before:
                os.kill(pid, signal.SIGKILL)
        check(parts.sum(products, *arguments), expected)
        assert not set(before) & set(parts.map(process))


def test_a_task_whose_worker_is_killed_runs_again(doomed, tmp_path):
    assert engine_for(doomed).run([partial(die_once, tmp_path / "died")] * 3) == ["survived"] * 3


def test_a_linked_task_whose_worker_is_killed_repeats_no_report(doomed, tmp_path):
    def count(link):
        for number in range(10):
            link.report(number)
            time.sleep(0.03)
            link.should_stop()
        return die_once(tmp_path / "died")

    heard = []
    assert engine_for(doomed).run_linked(count, Link(heard.append, bool)) == "survived"
    assert heard == list(range(10))


@pytest.mark.parametrize("how", ["kill", "restart"])
def test_kept_arrays_are_made_again(doomed, how):
    blocks = problem()[0]
    with engine_for(doomed).hold(blocks) as parts:
        shares = parts.keep(lambda own: Kept([np.vstack([block.array for block in own])], None))
    if how == "restart":
        doomed.restart()
    else:
        os.kill(max(doomed.run(os.getpid).values()), signal.SIGKILL)
    whole = Stacked([share.arrays[0] for share in shares])
    assert sum_rows(np.sum, whole) == pytest.approx(sum(block.array.sum() for block in blocks))


def test_a_round_that_kills_every_worker_is_given_up(doomed, monkeypatch):
    monkeypatch.setattr(doomed.cluster.scheduler, "allowed_failures", 1)
    with engine_for(doomed).hold(problem(1)[0]) as parts, pytest.raises(DTuckerError, match="out of memory"):
        parts.sum(lambda _: os.kill(os.getpid(), signal.SIGKILL))


@pytest.mark.parametrize(("version", "message"), [(None, "cannot import dtucker"), ("0.1", "has dtucker 0.1")])
def test_a_worker_without_this_dtucker_is_named(doomed, version, message):
    def swap():
        import dtucker

        sys.kept = dtucker
        sys.modules["dtucker"] = version and type("dtucker", (), {"__version__": version})

    def restore():
        sys.modules["dtucker"] = sys.kept

    engine, odd = engine_for(doomed), max(doomed.nthreads())
    doomed.run(swap, workers=[odd])
    try:
        with engine.hold(problem()[0]) as parts, pytest.raises(DTuckerError, match=f"{odd} {message}"):
            parts.map(starts)
        with pytest.raises(DTuckerError, match=f"{odd} {message}"):
            engine.run([int] * 20)
    finally:
        doomed.run(restore, workers=[odd])


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer_is_named(listening, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "0.5s")
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(DTuckerError, match=f"scheduler at {address}"), connect(scheduler=address):
            pass


@pytest.mark.parametrize("address", ["nonsense://127.0.0.1:1", "127.0.0.1", "tcp://127.0.0.1:port", " "])
def test_a_malformed_address_is_named(address):
    with pytest.raises(DTuckerError, match="tcp://host:8786"), connect(scheduler=address):
        pass


def test_a_cluster_without_workers_is_not_waited_for_for_ever():
    with workers_in_process(0) as client, dask.config.set({"distributed.scheduler.no-workers-timeout": 0.2}):
        engine = engine_for(client)
        for attempt in (partial(engine.run, [int]), partial(engine.hold(problem()[0]).map, starts)):
            with pytest.raises(DTuckerError, match="no running worker"):
                attempt()


def test_a_scheduler_that_goes_away_is_named():
    with (
        workers_in_process(1) as owner,
        Client(owner.scheduler.address, set_as_default=False) as client,
        engine_for(client).hold(problem()[0]) as parts,
    ):
        parts.map(starts)
        owner.shutdown()
        with pytest.raises(DTuckerError, match=r"connection to the scheduler .* is lost"):
            parts.map(starts)
