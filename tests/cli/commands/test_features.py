import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import dtucker
from dtucker.cli import main


@pytest.fixture
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = ["007;1962;Action|Spy", "=1+1;1999;Comedy|Café", "12;2001;Action|Comedy", "13;1950;Western"]
    (tmp_path / "films.csv").write_text("\n".join(["Film;year;genres", *rows]), encoding="utf-16")
    (tmp_path / "tags.csv").write_text("user,film,tag\n1,12,spy\n2,12,CAFÉ\n", encoding="utf-8")


def run(line):
    return CliRunner().invoke(main, line.split())


def test_words_from_several_tables_are_pooled_by_label(tables):
    result = run("features films.csv tags.csv --out out.csv --json")
    assert json.loads(result.stdout) == {"out": "out.csv", "labels": 3, "left_out": 1, "dimensions": 2}
    assert "genres of films.csv" in result.stderr and "tag of tags.csv" in result.stderr
    written = pd.read_csv("out.csv", dtype={"Film": str}, index_col="Film", encoding="utf-8-sig")
    expected = dtucker.text_features(pd.Series(["action spy", "comedy café", "action comedy spy café"]))
    np.testing.assert_allclose(written.abs(), expected.abs(), atol=1e-12)
    assert written.index[0] == "007" and not written.index[1].startswith("=")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out out.csv --label movie", "Its columns are Film, year, genres"),
        ("--out out.csv --text genres,plot", "no column 'genres' or 'plot'"),
        ("--out out.csv --text genres,tag,plot", "No table has a column of text 'plot'"),
        ("--out tags.csv", "tags.csv already exists"),
    ],
)
def test_bad_input_is_named(tables, options, message):
    result = run(f"features films.csv tags.csv {options}")
    assert result.exit_code == 2 and message in result.stderr


def test_movielens_features_reach_the_fit(public_data, tmp_path, monkeypatch):
    monkeypatch.chdir(public_data / "ml-latest-small")
    out = tmp_path / "films.parquet"
    result = run(f"features movies.csv tags.csv --text genres,tag --dimensions 8 --out {out} --json")
    assert json.loads(result.stdout)["labels"] == 9742
    fit = "complete ratings.csv --modes userId,movieId --value rating --rank 2 --max-iterations 5"
    assert run(f"{fit} --features movieId={out} --out {tmp_path / 'model.zarr'}").exit_code == 0
    model, films = dtucker.load(tmp_path / "model.zarr"), pd.read_parquet(out).set_index("movieId")
    unrated = films.drop(model.modes[1].labels)
    known = model.fold_in(features={"movieId": unrated})
    assert np.ptp(known.predict({"userId": 1, "movieId": list(unrated.index)})) > 0.05
