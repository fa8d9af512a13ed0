"""What an operator copies: run where that needs only this machine, and otherwise checked against the command."""

import os
import re
import signal
import socket
import sys
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import click
import numpy as np
import pandas as pd
import pytest
import yaml

import dtucker
from dtucker.cli import main
from tests.cluster.installed import sitecustomize
from tests.completion.samples import planted


@pytest.fixture
def install_for(recipes, tmp_path, monkeypatch):
    """Leave the test's programs only dtucker's dependencies, and the extras that this recipe says to install."""

    def install(recipe):
        extras = re.findall(r'pip install [^"\n]*"(?:\.|/opt/dtucker)\[(\w+)]"', (recipes / recipe).read_text())
        (tmp_path / "site").mkdir()
        (tmp_path / "site" / "sitecustomize.py").write_text(sitecustomize(extras))
        monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)

    return install


@pytest.fixture
def job(recipes):
    """The specification of the pod that drives the Kubernetes job."""
    *_, job = yaml.safe_load_all((recipes / "containers" / "kubernetes.yaml").read_text())
    return job["spec"]["job"]["spec"]


@pytest.fixture
def driver(recipes, job):
    """That pod's command, with the script that the image holds at its path."""
    python, script, *options = job["containers"][0]["command"]
    (source,) = re.findall(rf"^COPY (\S+) {script}$", (recipes / "containers" / "Dockerfile").read_text(), re.M)
    assert f"!{source}" in (recipes / "containers" / "Dockerfile.dockerignore").read_text().split()
    return [python, recipes.parent / source, *options]


@pytest.fixture
def port(monkeypatch):
    """Where the job looks for its scheduler. It refuses connections until the test has it listen."""
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        port.settimeout(60)
        monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", f"tcp://127.0.0.1:{port.getsockname()[1]}")
        yield port


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Of one shard, since the recipes keep checkpoints and so run hundreds of rounds."""
    return planted((30, 25, 20), (3, 2, 2), noise=0.2).data.to_zarr(tmp_path_factory.mktemp("recipes") / "store")


def assert_fitted(path, store):
    model = dtucker.load(path)
    assert model.converged
    assert model.rmse(store) < 0.25 * store.to_coordinates()[1].std()


def test_a_local_cluster(recipes, store, run, install_for, tmp_path):
    install_for("local.py")
    run(sys.executable, recipes / "local.py", store.store, "model.zarr", "--rank", 3)
    assert_fitted(tmp_path / "model.zarr", store)


def test_slurm_with_a_queue_that_runs_its_jobs_here(recipes, store, run, install_for, tmp_path):
    install_for("slurm/fit.py")
    queue = {"sbatch": 'cp "$1" job.sh; bash job.sh >worker.log 2>&1 & echo "Submitted $!"', "scancel": "true"}
    for name, body in queue.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "cluster").symlink_to(recipes)
    options = ["--rank", 3, "--jobs", 1, "--cores", 1, "--memory", "2GB", "--interface", "lo"]
    run("bash", "cluster/slurm/driver.sbatch", store.store, "model.zarr", *options)
    assert "tls://127.0.0.1" in (tmp_path / "job.sh").read_text()
    assert_fitted(tmp_path / "model.zarr", store)


def test_movielens_names_its_missing_extra_before_it_starts(recipes, run, install_for, tmp_path):
    install_for("local.py")
    assert '".[plot]"' in run(sys.executable, recipes / "movielens.py", tmp_path, "results", code=1)


def test_movielens_from_download_to_report(recipes, run, install_for, tmp_path):
    install_for("movielens.py")
    random = np.random.default_rng(0)
    users, films = np.nonzero(random.random((60, 40)) < 0.5)
    ratings = pd.DataFrame({"userId": users + 1, "movieId": films + 1, "rating": 1.0 + users % 3 + films % 2})
    ratings["timestamp"] = random.integers(1_300_000_000, 1_305_000_000, len(users))
    titles = pd.DataFrame({"movieId": range(1, 41), "title": "Untitled", "genres": ["Drama", "Comedy|War"] * 20})
    with zipfile.ZipFile(tmp_path / "ml-latest-small.zip", "w") as archive:
        archive.writestr("ml-latest-small/ratings.csv", ratings.to_csv(index=False))
        archive.writestr("ml-latest-small/movies.csv", titles.to_csv(index=False))
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        mirror = f"http://127.0.0.1:{server.server_port}"
        run(sys.executable, recipes / "movielens.py", "latest-small", "results", "--mirror", mirror)
        server.shutdown()
    assert dtucker.load(tmp_path / "results" / "model.zarr").evaluation.rmse < 0.05
    assert "movieId" in (tmp_path / "results" / "report.html").read_text("utf-8")


def test_the_manifests_name_this_version_and_options_that_exist(recipes):
    compose = yaml.safe_load((recipes / "containers" / "compose.yaml").read_text())
    *_, job = yaml.safe_load_all((recipes / "containers" / "kubernetes.yaml").read_text())
    specs = [job["spec"]["job"], *job["spec"]["cluster"]["spec"].values()]
    driver, *members = (spec["spec"]["containers"][0] for spec in specs)
    images = {each["image"] for each in (driver, *members, *compose["services"].values())}
    assert images == {f"dtucker:{dtucker.__version__}"}

    from distributed.cli import dask_scheduler, dask_worker

    commands = {"scheduler": dask_scheduler.main, "worker": dask_worker.main}
    commands["complete"] = main.get_command(click.Context(main), "complete")
    lines = [each["args"] for each in (driver, *members)]
    for _, name, *arguments in lines + [compose["services"][name]["command"] for name in ("scheduler", "worker")]:
        parsed = commands[name].make_context(name, arguments).params
        assert not parsed.get("preload_argv"), "Dask takes an unknown option for one of a preloaded script's"


def test_a_job_with_bad_input_fails_and_so_frees_its_workers(job, driver, client, run, install_for, monkeypatch):
    assert job["restartPolicy"] == "Never", "The operator keeps the cluster of a pod that restarts"
    install_for("containers/Dockerfile")
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", address := client.scheduler.address)
    arguments = [each.replace("$(DASK_SCHEDULER_ADDRESS)", address) for each in job["containers"][0]["args"]]
    assert re.search("Error: .*ratings.zarr", run(*driver, "--attempts=1", *arguments, code=2))


@pytest.mark.parametrize(
    ("ending", "code", "attempts"),
    [("[ -e crashed ] || { touch crashed; kill -9 $$; }", 0, 2), ("kill -9 $$", 137, 3), ("exit 2", 2, 3)],
)
def test_a_job_tries_again_but_not_for_ever(ending, code, attempts, driver, port, run):
    port.listen()
    assert run(*driver, "sh", "-c", f"echo fitting; {ending}", code=code).count("fitting") == attempts


def test_a_job_gives_up_on_a_scheduler_that_never_comes(driver, port, run):
    assert run(*driver, "--wait=0.1", "echo", "fitting", code=1).startswith("No scheduler at 127.0.0.1")


def test_a_job_lets_its_fit_save_at_sigterm_and_does_not_try_again(driver, port, start):
    fit = f"""
import signal, socket, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
socket.create_connection({port.getsockname()})
signal.sigwait([signal.SIGTERM])
sys.exit("saved")
"""
    process = start(*driver, "python", "-c", fit)
    port.listen()
    for _ in ("driver", "fit"):
        port.accept()[0].close()
    process.send_signal(signal.SIGTERM)
    assert (process.wait(60), process.log.read_text()) == (1, "saved\n")
