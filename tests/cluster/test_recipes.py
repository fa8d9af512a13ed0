"""What an operator copies: run where that needs only this machine, and otherwise checked against the command."""

import sys
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import click
import numpy as np
import pandas as pd
import yaml

import dtucker
from dtucker.cli import main


def assert_fitted(path, store):
    model = dtucker.load(path)
    assert model.converged
    assert model.rmse(store) < 0.25 * store.to_coordinates()[1].std()


def test_a_local_cluster(recipes, store, run, tmp_path):
    run(sys.executable, recipes / "local.py", store.store, "model.zarr", "--rank", 3)
    assert_fitted(tmp_path / "model.zarr", store)


def test_slurm_with_a_queue_that_runs_its_jobs_here(recipes, store, run, tmp_path):
    queue = {"sbatch": 'cp "$1" job.sh; bash job.sh >worker.log 2>&1 & echo "Submitted $!"', "scancel": "true"}
    for name, body in queue.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "cluster").symlink_to(recipes)
    options = ["--rank", 3, "--jobs", 1, "--cores", 1, "--memory", "2GB", "--interface", "lo"]
    run("bash", "cluster/slurm/driver.sbatch", store.store, "model.zarr", *options)
    assert "tls://127.0.0.1" in (tmp_path / "job.sh").read_text()
    assert_fitted(tmp_path / "model.zarr", store)


def test_movielens_from_download_to_report(recipes, run, tmp_path):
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
