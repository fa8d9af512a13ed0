import numpy as np
import pandas as pd
import pytest

import dtucker

QUICK = "--rank 3 --method bayes"

pytestmark = pytest.mark.usefixtures("folder")


def test_the_printed_errors_are_those_of_the_library(run):
    result = run("complete stations.csv --rank 3,3,3 --method cg --test 0.25 --seed 4 --out m.zarr --json")
    data, model = dtucker.read("stations.csv"), dtucker.load("m.zarr")
    train, test = data.split(0.25, seed=4)
    assert (result["shape"], result["rank"], result["converged"]) == ([12, 28, 24], [3, 3, 3], True)
    assert (result["entries"], result["train_entries"]) == (len(data), len(train))
    assert result["train_rmse"] == pytest.approx(model.rmse(train))
    assert result["test_rmse"] == pytest.approx(model.rmse(test))
    errors = test.to_coordinates()[1] - train.to_coordinates()[1].mean()
    assert result["mean_rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert result["test_rmse"] < 8.5 < result["biases_rmse"] < result["mean_rmse"]


def test_progress_and_warnings_stay_off_standard_output(run):
    result = run("complete stations.csv --rank 3 --method cg --max-iterations 2 --test 0.2 --out m.zarr")
    assert "cg, iteration 0: training RMSE" in result.stderr
    assert "Warning: The fit did not converge" in result.stderr
    assert "NO: the iteration limit" in result.stdout
    assert "predicting the mean gives" in result.stdout
    assert "Warning" not in result.stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("complete stations.csv --out model.zarr", "model.zarr already exists"),
        ("complete stations.csv --out stations.csv --overwrite", "never overwritten"),
        ("complete stations.csv --out m.zarr --report queries.csv", "queries.csv already exists"),
        ("complete stations.csv --out m.zarr --checkpoint m.zarr/state", "path of its own"),
        ("complete stations.csv --out m.zarr --method cg --hessian gauss-newton", "method='cg' uses no Hessian"),
        ("complete stations.csv --out m.zarr --rank 13,5,5", "is above the mode's size, 12"),
        ("complete stations.csv --out m.zarr --rank three", "'three' is not a whole number"),
        ("complete stations.csv --out m.zarr --test 20", "20.0 is not in the range 0<x<1"),
        ("complete stations.csv --out m.zarr --value riders", "no column 'riders'"),
        ("complete stations.csv --out m.zarr --features station=nowhere.csv", "no file at nowhere.csv"),
        ("complete stations.csv --out m.zarr --bounds 5", "two numbers around a comma"),
        ("complete stations.csv --out m.zarr --bounds 9,1", "a low and a higher number"),
        ("complete stations.csv --out m.zarr --bounds 0, --bounds Docks=0,", "once for all series"),
        ("complete stations.csv --out m.zarr --bounds Docks=0, --bounds Docks=,9", "names 'Docks' twice"),
        ("complete stations.csv --out m.zarr --bounds Moon=0,", "names the series 'Moon'"),
        ("complete stations.csv --out m.zarr --series colour", "colour"),
        ("complete stations.csv --out m.zarr --local never", "'never' is not one of"),
        ("complete nowhere.csv --out m.zarr", "no file at nowhere.csv"),
        ("fill stations.csv --out queries.csv", "queries.csv already exists"),
        ("fill stations.csv --out filled.docx", "Cannot tell how to write filled.docx"),
        ("fill stations.csv --out filled.csv --save model.zarr", "model.zarr already exists"),
        ("fill stations.csv --out filled.csv --model model.zarr --rank 3", "nothing is fitted"),
    ],
)
def test_a_mistake_costs_no_fit_and_changes_no_file(run, folder, line, message):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}

    before, result = files(), run(line, code=2)
    assert message in result.stderr
    assert "training RMSE" not in result.output
    assert files() == before


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--bounds 0,100 --series 1 --local false", {"bounds": (0, 100), "series": 1, "local": False}),
        ("--bounds 0, --series none --local auto", {"bounds": (0, None), "series": None, "local": "auto"}),
        ("--bounds -5,5 --series station", {"bounds": (-5, 5), "series": "station"}),
        ("--bounds none", {"bounds": None}),
        ("--bounds auto --series auto", {"bounds": "auto", "series": "auto"}),
        ("--bounds 'GDP, 2015=100=,1e3' --bounds b=none", {"bounds": {"GDP, 2015=100": (None, 1000), "b": None}}),
    ],
)
def test_flags_become_the_librarys_options(run, monkeypatch, flags, expected):
    given = {}

    def complete(data, **options):
        given.update(options)
        raise KeyboardInterrupt

    monkeypatch.setattr("dtucker.cli.fit_command.complete", complete)
    run(f"complete stations.csv --out m.zarr {flags}", code=130)
    assert {name: given[name] for name in expected} == expected


def test_series_in_different_units_get_no_pooled_error(run):
    random = np.random.default_rng(0)
    level = np.outer(random.uniform(1, 3, 15), np.linspace(1, 2, 14))
    columns = {"people": 1e7 * level, "output": 1e3 * level, "\x1b[2J\nluck": random.normal(size=level.shape)}
    cells = pd.MultiIndex.from_product([[f"land{n}" for n in range(15)], range(2000, 2014)], names=["land", "year"])
    table = pd.DataFrame({name: each.ravel() for name, each in columns.items()}, cells).rename_axis(columns="what")
    table.stack().rename("value").sample(frac=0.9, random_state=0).reset_index().to_parquet("lands.parquet")
    text = run("complete lands.parquet --modes land,year,what --test 0.2 --out m.zarr").stdout
    assert "RMSE" not in text and "relative MAE" in text and "DO NOT TRUST" in text and "\x1b" not in text
    result = run("info m.zarr --json")
    assert result["mixed_units"] and result["series_mode"] == "what"
    assert result["untrusted"][0] == result["series"][0]["series"] == result["test_series"][0]["series"]
    assert result["untrusted"][0].endswith("luck")


def test_a_fit_is_saved_even_if_testing_fails(run, monkeypatch):
    def fail(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(dtucker.Model, "evaluate", fail)
    run(f"complete stations.csv {QUICK} --test 0.2 --out m.zarr", code=130)
    assert dtucker.load("m.zarr").converged


def test_a_fit_continues_on_more_data(run):
    pd.concat(map(pd.read_csv, ["stations.csv", "new_station.csv"])).to_csv("all.csv", index=False)
    result = run("complete all.csv --start model.zarr --out more.zarr --json")
    assert result["shape"] == [13, 28, 24]
    assert dtucker.load("more.zarr").rmse("new_station.csv") < 15


def test_one_command_gives_a_filled_file_and_a_report(run, folder):
    result = run(f"fill stations.csv {QUICK} --out filled.csv --report page.html --save m.zarr --json")
    given, filled = ((folder / name).read_text().splitlines() for name in ("stations.csv", "filled.csv"))
    assert result["filled"] == sum(line.endswith(",") for line in given)
    assert all(
        new.startswith(old) and (new == old) != old.endswith(",") for old, new in zip(given, filled, strict=True)
    )
    # The errors come from a trial, and the model that fills has seen every entry.
    assert result["train_entries"] == result["entries"] > 5 * result["test_entries"]
    assert "Held-out error" in (folder / "page.html").read_text()
    run("fill stations.csv --model m.zarr --out again.csv")
    assert (folder / "again.csv").read_text().splitlines() == filled


def test_a_cube_is_filled_once_its_marker_is_known(run):
    cube = pd.read_csv("stations.csv")["passengers"].to_numpy().reshape(12, 28, 24)
    np.save("cube.npy", np.nan_to_num(cube, nan=-1).astype(np.int16))
    refusal = run("fill cube.npy --out filled.npy", code=2).stderr
    assert "no gaps to fill" in refusal and "--missing 0" in refusal
    result = run(f"fill cube.npy --missing -1 {QUICK} --out filled.npy --save m.zarr --json")
    assert result["filled"] == np.isnan(cube).sum()
    expected = np.where(np.isnan(cube), dtucker.load("m.zarr").to_xarray(), cube)
    np.testing.assert_allclose(np.load("filled.npy"), expected, rtol=1e-6)
