"""Whole fits whose processes are killed or cut off, beside undisturbed ones."""

import os
import shutil
import signal
import subprocess
import sys
import uuid

import numpy as np
import pytest

import dtucker
from dtucker.completion.complete import fit
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from tests.engine.waiting import wait_until
from tests.workers import IN_ROUNDS

CELLS = np.random.default_rng(0).integers(0, 50, (500, 3))
# After the given number of iterations, the fit runs a command, in which {} stands for its own process.
DRIVER = """
import itertools, os, subprocess, sys
import dtucker

store, method, scheduler, when, *command = sys.argv[1:]
count = itertools.count(1)

def progress(record):
    print("iteration", flush=True)
    if next(count) == int(when):
        subprocess.run([word.format(os.getpid()) for word in command], check=True)

with dtucker.connect(scheduler=scheduler or None):
    dtucker.complete(store, 3, method, checkpoint="state", progress=progress).save("model.zarr")
"""


def assert_undisturbed(model, store, method, settings=SearchSettings()):  # noqa: B008
    whole = fit(store, Options(3, method), settings)
    assert [record.stage for record in model.history] == [record.stage for record in whole.history]
    np.testing.assert_allclose(model.predict(CELLS), whole.predict(CELLS), atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "cg"])
def test_a_driver_that_is_killed_resumes_to_the_same_answer(method, store, run, tmp_path):
    run(sys.executable, "-c", DRIVER, store.store, method, "", 6, "sh", "-c", "kill -9 {}", code=-signal.SIGKILL)
    repeated = run(sys.executable, "-c", DRIVER, store.store, method, "", 0).count("iteration")
    model = dtucker.load(tmp_path / "model.zarr")
    assert repeated < len(model.history)
    assert_undisturbed(model, store, method)


@pytest.mark.parametrize("method", ["bayes", "trust-region"])
def test_killed_workers_cost_only_time(method, store):
    with dtucker.connect(workers=2) as client:
        records, killed = [], []

        def kill(record):
            records.append(record)
            if victims := {2: 1, 5: 2}.get(len(records)):
                wait_until(lambda: len(client.run(os.getpid, on_error="ignore")) == 2)
                for process in list(client.run(os.getpid).values())[:victims]:
                    os.kill(process, signal.SIGKILL)
                    killed.append(process)

        model = fit(store, Options(3, method, progress=kill), IN_ROUNDS)
    assert len(set(killed)) == 3
    assert_undisturbed(model, store, method, IN_ROUNDS)


@pytest.fixture
def hosts():
    """Three network namespaces on a bridge in the first. Nothing is added to this machine's own network."""
    names = [f"dtucker-{uuid.uuid4().hex[:8]}-{number}" for number in range(3)]
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", names[0]], capture_output=True).returncode:
        pytest.skip("making network namespaces needs iproute2 and the rights of root")
    hub = f"-n {names[0]}"
    steps = [f"{hub} link add hub type bridge", f"{hub} address add 10.77.0.1/24 dev hub", f"{hub} link set hub up"]
    for number, name in enumerate(names[1:], 1):
        steps += [
            f"netns add {name}",
            f"{hub} link add cable{number} type veth peer name eth0 netns {name}",
            f"{hub} link set cable{number} master hub up",
            f"-n {name} address add 10.77.0.{number + 1}/24 dev eth0",
            f"-n {name} link set eth0 up",
        ]
    try:
        for step in steps + [f"-n {name} link set lo up" for name in names]:
            if (result := subprocess.run(["ip", *step.split()], capture_output=True, text=True)).returncode:
                pytest.skip(f"this kernel cannot join network namespaces: {result.stderr}")
        yield [["ip", "netns", "exec", name] for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def test_hosts_under_tls_outlast_one_that_is_cut_off(hosts, recipes, store, start, run, tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL", "10s")
    # A worker that was fetching from the other gives up only after these.
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP", "11s")
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "5s")
    scripts, address = recipes / "hosts", "tls://10.77.0.1:8786"
    run(scripts / "make-certificates.sh", "keys")
    scheduler = start(*hosts[0], scripts / "scheduler.sh", "keys", "10.77.0.1")
    for host in hosts[1:]:
        start(*host, scripts / "worker.sh", "keys", address, "--nthreads", 1, "--interface", "eth0")
    wait_until(lambda: scheduler.log.read_text().count("Register worker") == 2)

    cut = ["ip", "link", "set", "cable2", "down"]
    run(*hosts[0], scripts / "with-tls.sh", "keys", "python", "-c", DRIVER, store.store, "cg", address, 3, *cut)
    assert "Remove worker" in scheduler.log.read_text()
    assert_undisturbed(dtucker.load(tmp_path / "model.zarr"), store, "cg")

    run(scripts / "make-certificates.sh", "other-keys")
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "2s")
    stranger = [scripts / "with-tls.sh", "other-keys", "dtucker", "complete", store.store, "--out", "refused.zarr"]
    assert "Cannot connect" in run(*hosts[0], *stranger, "--scheduler", address, code=2)
