import threading
from dataclasses import dataclass, field

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from dtucker import DTuckerError
from dtucker.engine import ThreadEngine, machine
from tests.engine.blocks import Bulky, loads, pretend_resident, problem, starts


def test_small_jobs_stay_on_the_calling_thread():
    with ThreadEngine(4).hold(problem(cost=100)[0]) as parts:
        assert parts.map(lambda _: threading.get_ident()) == [threading.get_ident()]


def test_shares_run_at_the_same_time():
    meeting = threading.Barrier(3, timeout=30)
    with ThreadEngine(3).hold(problem()[0]) as parts:
        assert sorted(parts.map(lambda _: meeting.wait())) == [0, 1, 2]


def blas_threads(*_):
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_blas_has_one_thread_during_a_round_only():
    with ThreadEngine(2).hold(problem()[0]) as parts:
        parts.map(starts)
        with threadpool_limits(2):
            assert parts.map(blas_threads) == [{1}, {1}]
            assert blas_threads() == {2}


def test_parts_share_one_budget_and_give_it_back(tmp_path, monkeypatch):
    log = tmp_path / "log"
    blocks = problem(4, log=log)[0]
    engine = ThreadEngine(1)
    # Other tests may have left parts in this process.
    monkeypatch.setattr("dtucker.engine.cache._caches", set())
    monkeypatch.setenv("DTUCKER_CACHE", f"{6 * blocks[0].nbytes}B")

    def streamed(parts):
        parts.map(starts), loads(log)
        assert parts.map(starts) == [[0, 10, 20, 30]]
        return loads(log)

    with engine.hold(blocks) as second:
        with engine.hold(blocks) as first:
            assert streamed(first) == []
            assert streamed(second) == [20, 30]
        assert streamed(second) == []


def test_parts_make_way_for_a_round_that_needs_the_memory_and_then_come_back(tmp_path, monkeypatch):
    log, rounds_own = tmp_path / "log", [0]
    monkeypatch.setattr("dtucker.engine.cache.usable_memory", lambda: 10**12)
    pretend_resident(monkeypatch, lambda: rounds_own[0])
    with ThreadEngine(1).hold([Bulky(start, np.ones(1), log=log) for start in range(3)]) as parts:
        for rounds_own[0], read in ((0, [0, 1, 2]), (0, []), (4 * 10**11, [0, 1, 2]), (0, [1, 2]), (0, [])):
            assert parts.map(starts) == [[0, 1, 2]]
            assert loads(log) == read


@dataclass
class Flag:
    loaded: threading.Event = field(default_factory=threading.Event)
    cost = 1
    rows = None

    def load(self):
        self.loaded.set()


def test_exactly_one_part_is_read_ahead():
    flags = [Flag() for _ in range(3)]

    def look(parts):
        next(parts)
        return flags[1].loaded.wait(30)

    with ThreadEngine(1).hold(flags) as parts:
        assert parts.map(look) == [True]
    assert not flags[2].loaded.is_set()


@pytest.mark.parametrize("text", ["plenty", "-1GB", "50%"])
def test_a_bad_cache_size_is_refused(text, monkeypatch):
    monkeypatch.setenv("DTUCKER_CACHE", text)
    with pytest.raises(DTuckerError, match=f"DTUCKER_CACHE='{text}' is not a size"):
        ThreadEngine().hold([])


def test_the_limits_are_dasks(monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 3)
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 10**9)
    assert (ThreadEngine().workers, machine.has_memory_for(9e8), machine.has_memory_for(2e9)) == (3, True, False)
    with machine.one_core():
        assert ThreadEngine().workers == 1
