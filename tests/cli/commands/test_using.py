import io

import numpy as np
import pandas as pd
import pytest

import dtucker
from dtucker.cli.group import COMMANDS

pytestmark = pytest.mark.usefixtures("folder")


def test_predict_appends_its_columns(run, folder):
    (folder / "asked.csv").write_text("Hour;note;Station;Day\n8;=1+1;Docks;2024-03-05\n9;;Moon;2024-03-05\n")
    result = run("predict model.zarr asked.csv --level 0.9 --out out.csv")
    assert "Warning: 1 of 2 queries" in result.stderr
    written = pd.read_csv("out.csv", sep=None, engine="python")
    assert list(written) == ["Hour", "note", "Station", "Day", "prediction", "low", "high"]
    assert ((written["low"] < written["prediction"]) & (written["prediction"] < written["high"])).all()
    printed = pd.read_csv(io.StringIO(run("predict model.zarr queries.csv --out -").stdout))
    np.testing.assert_allclose(printed["prediction"], dtucker.load("model.zarr").predict("queries.csv"))


def test_evaluate_takes_tables_and_stores(run):
    dtucker.read("stations.csv").to_zarr("data.zarr")
    expected = dtucker.load("model.zarr").rmse(pd.read_csv("stations.csv"))
    assert run("evaluate model.zarr data.zarr --json")["test_rmse"] == pytest.approx(expected)
    result = run("evaluate model.zarr stations.csv --train data.zarr --value passengers --json")
    assert result["test_rmse"] == pytest.approx(expected)
    assert result["biases_rmse"] < result["mean_rmse"]


def test_evaluate_gives_each_series_and_names_the_untrusted(run):
    table = pd.read_csv("stations.csv").dropna()
    table.loc[table["station"] == "Docks", "passengers"] += 500
    table.to_csv("moved.csv", index=False)
    result = run("evaluate model.zarr moved.csv --json")
    errors = (dtucker.load("model.zarr").predict(table) - table["passengers"]).abs().groupby(table["station"]).mean()
    assert {row["series"]: row["mae"] for row in result["test_series"]} == pytest.approx(errors.to_dict())
    assert result["untrusted"] == ["Docks"]
    lines = run("evaluate model.zarr moved.csv").stdout.splitlines()
    assert lines[2].split()[0] == "Docks" and "and 6 more" in lines[8]
    assert lines[9].startswith("DO NOT TRUST") and "'Docks'" in lines[9]


def test_anomalies_are_printed_or_written(run):
    table = pd.read_csv("stations.csv").dropna()
    table.loc[table.index[77], "passengers"] += 300
    table.to_csv("odd.csv", index=False)
    first, *others = run("anomalies model.zarr odd.csv -k 3 --json")["anomalies"]
    assert [first["station"], first["day"][:10], first["hour"], first["value"]] == table.iloc[77].tolist()
    assert first["score"] > 20 and len(others) == 2
    run("anomalies model.zarr odd.csv --out odd.parquet")
    printed = pd.read_csv(io.StringIO(run("anomalies model.zarr odd.csv").stdout))
    np.testing.assert_allclose(printed["score"], pd.read_parquet("odd.parquet")["score"])


def test_top_lists_only_what_is_unknown(run):
    rows = run("top model.zarr hour --for station=Docks --each day -k 24 --exclude stations.csv --json")["top"]
    table = pd.read_csv("stations.csv").query("station == 'Docks' and passengers != passengers")
    assert sorted((row["day"][:10], row["hour"]) for row in rows) == sorted(
        zip(table["day"], table["hour"], strict=True)
    )
    run("top model.zarr hour --queries queries.csv -k 2 --out best.csv")
    assert pd.read_csv("best.csv")["place"].tolist() == [1, 2] * 10


def test_fold_in_from_entries(run):
    result = run("fold-in model.zarr new_station.csv --out larger.zarr --json")
    assert result["added"] == {"station": 1, "day": 0, "hour": 0}
    assert dtucker.load("larger.zarr").rmse("new_station.csv") < 15


def test_fold_in_from_features(run):
    table = pd.read_csv("stations.csv")
    profile = table.pivot_table("passengers", "station", "hour")[[8, 14, 18]].add_prefix("at")
    profile.to_csv("profile.csv")
    late = table["station"] == "Docks"
    table[~late].to_csv("early.csv", index=False)
    run("complete early.csv --rank 3 --method bayes --features station=profile.csv --out m.zarr")
    run("fold-in m.zarr --features station=profile.csv --out larger.zarr")
    with pytest.warns(dtucker.DTuckerWarning, match="not seen in training"):
        fallback = dtucker.load("m.zarr").rmse(table[late])
    assert dtucker.load("larger.zarr").rmse(table[late]) < fallback / 2


def test_info_describes_each_kind(run):
    data = dtucker.read("stations.csv").to_zarr("data.zarr")
    for path, kind in (("stations.csv", "input"), ("data.zarr", "entries"), ("model.zarr", "model")):
        result = run(f"info {path} --json")
        assert (result["kind"], result["shape"], result["entries"]) == (kind, [12, 28, 24], len(data))
        assert "station 12 × day 28 × hour 24" in run(f"info {path}").stdout
    run("control --grid 15,15 --out control.zarr")
    assert run("info control.zarr --json")["kind"] == "control"


def test_info_estimates_memory_from_the_rank(run):
    data = dtucker.Observations.from_coordinates([[0, 0, 0]], [1.0], shape=(10**7, 10**5, 1000))
    data.to_zarr("huge.zarr")
    low, high = (run(f"info huge.zarr --rank {rank} --workers 8 --json")["memory"] for rank in (5, 20))
    assert high["driver"] > 3 * low["driver"] > 8 * 5 * 10**7
    assert high["worker"] > low["worker"]
    assert "on each worker" in run("info huge.zarr --rank 5 --workers 8").stdout


@pytest.mark.parametrize(
    "line", ["complete stations.csv --rank 2 --out m.zarr --overwrite", "info stations.csv --rank 2"]
)
def test_no_workers_means_threads(run, line):
    given, default = (run(f"{line} {option} --json") | {"seconds": 0} for option in ("--workers 0", ""))
    assert given == default


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict model.zarr queries.csv --out stations.csv", "stations.csv already exists"),
        ("predict model.zarr queries.csv --out - --json", "--json cannot share standard output"),
        ("predict stations.csv queries.csv --out out.csv", "not a dtucker output"),
        ("evaluate model.zarr queries.csv", "no column 'passengers'"),
        ("anomalies model.zarr stations.csv --out queries.csv", "queries.csv already exists"),
        ("top model.zarr hour --value passengers", "options are for --exclude"),
        ("fold-in model.zarr stations.csv --out m.zarr", "nothing to fold in"),
        ("info model.zarr --rank 3", "--rank and the reader's options are for data"),
        ("info stations.csv --workers 2", "Give --rank"),
    ],
)
def test_mistakes_are_explained(run, line, message):
    assert message in run(line, code=2).stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(run, command):
    assert f" {command} [OPTIONS]" in run(f"{command} --help").stdout
