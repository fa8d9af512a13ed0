"""What both back ends promise."""

import itertools
import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
from distributed import Client

from dtucker import DTuckerError
from dtucker.engine import Kept, Link, Rows, ThreadEngine, connect, engine_for
from tests.engine.blocks import check, loads, problem, process, products, starts


@pytest.fixture(params=["threads", "processes"])
def engine(request):
    return ThreadEngine(2) if request.param == "threads" else engine_for(request.getfixturevalue("client"))


@pytest.mark.parametrize(("count", "height"), [(1, 40), (2, 40), (7, 40), (7, 30_000)])
def test_sums_match_the_dense_products_and_repeat_exactly(engine, count, height):
    blocks, arguments, expected = problem(count, height)
    with engine.hold(blocks) as parts:
        first, second = parts.sum(products, *arguments), parts.sum(products, *arguments)
    check(first, expected)
    assert np.array_equal(first[1][1], second[1][1])


def test_shares_are_runs_of_parts_and_get_only_their_rows(engine):
    blocks, (left, _), _ = problem(8)
    with engine.hold(blocks) as parts:
        shares = parts.map(starts)
        assert len(shares) >= engine.workers and np.array_equal(np.ravel(shares), starts(blocks))
        assert parts.map(lambda _, rows: (rows.start, rows.stop), left) == [(run[0], run[-1] + 5) for run in shares]


def test_kept_arrays_outlast_their_parts(engine):
    blocks = problem(8)[0]
    with engine.hold(blocks) as parts:
        shares = parts.keep(lambda own: Kept([2 * np.vstack([block.array for block in own])], "reply"))
    assert {share.reply for share in shares} == {"reply"}
    assert np.array_equal(
        np.vstack([share.arrays[0] for share in shares]), [2 * row for b in blocks for row in b.array]
    )


def test_a_linked_task_reports_everything_and_stops_when_asked(engine):
    def count(link):
        for number in itertools.count():
            link.report(number)
            if link.should_stop():
                break
            time.sleep(0.001)
        return number

    heard = []
    last = engine.run_linked(count, Link(heard.append, lambda: len(heard) > 5))
    assert last >= 5 and heard == list(range(last + 1))


def test_results_are_the_callers_to_keep(engine):
    with engine.hold(problem()[0]) as parts:
        rounds = [parts.map(lambda _, array: array + 0, np.full(50_000, fill)) for fill in (1.0, 2.0, 3.0)]
    assert [set(np.ravel(results)) for results in rounds] == [{1}, {2}, {3}]


@pytest.mark.parametrize("size", [3, 100_001])
def test_arrays_arrive_as_the_kernels_need_them(engine, size):
    with engine.hold(problem()[0]) as parts:
        flags = parts.map(lambda _, *arrays: [array.flags.carray for array in arrays], *np.ones((3, size)))
    assert np.all(flags)


def test_no_parts_make_one_empty_share(engine):
    with engine.hold([]) as parts:
        assert parts.map(starts) == [[]]


def test_parts_are_loaded_once(engine, tmp_path):
    with engine.hold(problem(4, log=tmp_path / "log")[0]) as parts:
        parts.map(starts), parts.map(starts)
    assert loads(tmp_path / "log") == [0, 10, 20, 30]


def test_with_no_cache_every_round_streams_to_the_same_answer(engine, tmp_path, monkeypatch):
    monkeypatch.setenv("DTUCKER_CACHE", "0")
    blocks, arguments, expected = problem(4, log=tmp_path / "log")
    with engine.hold(blocks) as parts:
        for _ in range(2):
            check(parts.sum(products, *arguments), expected)
            assert loads(tmp_path / "log") == [0, 10, 20, 30]


def refuse(*_):
    raise DTuckerError("shard 3 is damaged")


def test_errors_arrive_as_themselves_and_leave_the_parts_usable(engine):
    blocks, arguments, expected = problem()
    with engine.hold(blocks) as parts:
        for attempt in (partial(parts.sum, refuse), partial(engine.run, [int, refuse] * 9)):
            with pytest.raises(DTuckerError) as caught:
                attempt()
            assert str(caught.value) == "shard 3 is damaged"
        with pytest.raises(FileNotFoundError, match="no such file"):
            parts.sum(lambda _: os.stat("no such file"))
        check(parts.sum(products, *arguments), expected)
    with pytest.raises(RuntimeError, match="parts have been released"):
        parts.map(starts)


def test_tasks_return_in_order(engine):
    assert engine.run([partial(pow, number, 2) for number in range(12)]) == [n * n for n in range(12)]
    assert engine.run([]) == []


def test_work_runs_on_the_clients_processes(client):
    with engine_for(client).hold(problem()[0]) as parts:
        assert set(parts.map(process)) == set(client.run(os.getpid).values())


def test_the_current_client_is_used_except_by_its_own_tasks(client):
    assert isinstance(engine_for(), ThreadEngine)
    with client.as_current():
        assert len(engine_for().worker_memory) == 2
    assert engine_for(client).run([lambda: engine_for().worker_memory]) == [[]]


def test_rounds_can_be_relayed_by_the_scheduler(client):
    blocks, arguments, expected = problem(height=30_000)
    with (
        Client(client.scheduler.address, direct_to_workers=False, set_as_default=False) as outsider,
        engine_for(outsider).hold(blocks) as parts,
    ):
        check(parts.sum(products, *arguments), expected)
        assert parts.sum(lambda _, rows: int(rows.array.flags.carray), Rows(0, np.ones(30_000))) == 4
        assert not set(outsider.rpc.available) & set(client.nthreads())


def test_unusable_clients_are_refused(client):
    with pytest.raises(DTuckerError, match=r"must be a distributed\.Client or None, not str"):
        engine_for("tcp://127.0.0.1:8786")
    with Client(client.scheduler.address, set_as_default=False) as closed:
        engine = engine_for(closed)
    with pytest.raises(DTuckerError, match="client has been closed"):
        engine_for(closed)
    with pytest.raises(DTuckerError, match=r"connection to the scheduler .* is lost or closed"):
        engine.run([int])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "at least 1, not 0"),
        ({"workers": 1.5}, "at least 1, not 1.5"),
        ({"workers": 1, "scheduler": "x"}, "local workers or a scheduler's address, not both"),
    ],
)
def test_connect_refuses_bad_arguments(options, message):
    with pytest.raises(DTuckerError, match=message), connect(**options):
        pass


def test_threads_do_not_import_distributed():
    script = """
import sys
from dtucker.engine import connect, engine_for
with connect() as client:
    assert engine_for(client).run([int, int]) == [0, 0]
assert "distributed" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
