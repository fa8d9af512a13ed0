import json

import pandas as pd
from click.testing import CliRunner

from dtucker.cli import main
from tests.completion.samples import counted, in_group, purchases


def run(line, code=0):
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code == code, result.output
    return result


def test_from_a_table_of_purchases_to_lists(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    purchases().to_csv("bought.csv", index=False)
    facts = json.loads(run("complete bought.csv --likelihood implicit --test 0.2 --out model.zarr --json").stdout)
    assert facts["likelihood"] == "implicit" and facts["test_ndcg"] > 2 * facts["popularity_ndcg"]
    assert "test NDCG@10" in run("info model.zarr").stdout
    run("ingest bought.csv bought.zarr --events")
    run("top model.zarr item --each user -k 2 --exclude bought.zarr --out top.csv")
    assert in_group(pd.read_csv("top.csv")) > 0.95
    assert "popularity gives" in run("evaluate model.zarr top.csv --train bought.csv").stdout
    (tmp_path / "stock.csv").write_text("i4\ni30\n")
    run("top model.zarr item --for user=u0 --among i1,i25 --among-file stock.csv --out among.csv")
    assert sorted(pd.read_csv("among.csv")["item"][:2]) == ["i1", "i4"] and len(pd.read_csv("among.csv")) == 4
    run("similar model.zarr item i1 i25 -k 1 --among i2 --among i26 --among-file bought.csv --out like.csv")
    assert (pd.read_csv("like.csv")["item"].str[1:].astype(int) // 20).tolist() == [0, 1]
    assert "has no column 'user'" in run("similar model.zarr user u1 --among-file like.csv", 2).stderr
    assert "no values to fill" in run("fill bought.csv --likelihood implicit --out filled.csv", 2).stderr


def test_counts_are_tested_by_their_deviance(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    counted("poisson").data.to_zarr("counts.zarr")
    facts = json.loads(run("complete counts.zarr --likelihood poisson --test 0.2 --out model.zarr --json").stdout)
    assert facts["test_deviance"] < 1.3 < facts["mean_deviance"]
