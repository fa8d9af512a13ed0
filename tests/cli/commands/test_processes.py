"""The command as a process of its own, with real workers and real signals."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import dtucker
from dtucker.synthetic import synthetic_stations

pytestmark = pytest.mark.usefixtures("folder")


def started(line):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(
        [sys.executable, "-m", "dtucker", *line.split()], text=True, start_new_session=True, **pipes
    )


def finished(process, code=0):
    output, errors = process.communicate(timeout=200)
    assert process.returncode == code, errors
    assert "Traceback" not in errors
    return json.loads(output)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "dtucker", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "click" in imported
    assert not imported & {"numpy", "pandas", "dask", "numba"}


def test_the_demo_comes_near_the_noise_of_the_example_file():
    result = finished(started("demo --json"))
    assert (result["workers"], result["converged"]) == (2, True)
    assert 7 < result["test_rmse"] < 8.8 < result["mean_rmse"] / 10
    pd.testing.assert_frame_equal(synthetic_stations(), pd.read_csv("stations.csv", dtype={"passengers": "Int64"}))


def test_real_ratings_on_real_workers(run, public_data):
    ratings = public_data / "ml-latest-small" / "ratings.csv"
    result = finished(
        started(
            f"complete {ratings} --modes userId,movieId,timestamp --value rating --bin timestamp=7D --rank 4,4,4 "
            "--method trust-region --workers 2 --test 0.2 --validation 0.1 --out ratings.zarr --json"
        )
    )
    assert (result["entries"], result["shape"][:2]) == (100_836, [610, 9724])
    assert result["test_rmse"] < result["mean_rmse"]
    queries = pd.read_csv(ratings, nrows=500).drop(columns="rating")
    queries.to_csv("asked.csv", index=False)
    run("predict ratings.zarr asked.csv --out predictions.csv")
    written = pd.read_csv("predictions.csv")
    pd.testing.assert_frame_equal(written.drop(columns="prediction"), queries)
    assert np.isfinite(written["prediction"]).all()


@pytest.mark.parametrize(("number", "workers"), [(signal.SIGINT, "--workers 1"), (signal.SIGTERM, "")])
def test_a_signal_saves_the_best_model_and_the_same_command_goes_on(run, number, workers):
    line = "complete stations.csv --rank 6 --method steepest-descent --tol 0 --max-iterations 300 --json"
    process = started(f"{line} {workers} --checkpoint state --out m.zarr")
    next(line for line in process.stderr if "iteration" in line)
    os.killpg(process.pid, number)  # as a terminal or a batch system does
    result = finished(process, code=130)
    assert (result["status"], result["converged"]) == ("interrupted", False)
    assert dtucker.load("m.zarr").rmse("stations.csv") == pytest.approx(result["train_rmse"])

    resumed, undisturbed = run(f"{line} --checkpoint state --out m.zarr"), run(f"{line} --out whole.zarr")
    assert resumed["iterations"] == undisturbed["iterations"] > result["iterations"]
    assert resumed["train_rmse"] == pytest.approx(undisturbed["train_rmse"], rel=1e-4)
