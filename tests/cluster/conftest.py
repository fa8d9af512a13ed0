import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.completion.samples import planted


@pytest.fixture(scope="session")
def recipes():
    return Path(__file__).parents[2] / "cluster"


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """Eight shards, so that every worker holds some."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dtucker.data.entries.shards.ONE_SHARD_ENTRIES", 100)
        data = planted((70, 60, 50), (3, 2, 2), noise=0.2).data.to_zarr(tmp_path_factory.mktemp("cluster") / "store")
    assert len(data.shards) == 8
    return data


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Start a program in the test's folder. What it leaves running ends with the test."""
    monkeypatch.setenv("PATH", f"{tmp_path}:{Path(sys.executable).parent}:{os.environ['PATH']}")
    processes = []

    def begin(*command):
        with open(tmp_path / f"{len(processes)}.log", "w") as log:
            options = {"cwd": tmp_path, "stdout": log, "stderr": log, "start_new_session": True}
            processes.append(subprocess.Popen(list(map(str, command)), **options))
        processes[-1].log = Path(log.name)
        return processes[-1]

    yield begin
    for process in processes:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def run(start):
    """Run a program to its end, and give what it printed."""

    def finish(*command, code=0):
        process = start(*command)
        assert process.wait(200) == code, process.log.read_text()
        return process.log.read_text()

    return finish
