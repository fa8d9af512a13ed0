import json

import pytest
from click.testing import CliRunner

import dtucker
from dtucker.cli import main

OPTIONS = ["--modes", "shop,day", "--value", "sold", "--bin", "day=1D"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [
        "shop;day;sold",
        "a;2021-03-04 10:00;0",
        "a;2021-03-04 11:00;2",
        "b;2021-03-06 10:00;3",
        "c;2021-03-04 10:00;",
    ]
    (tmp_path / "sales.csv").write_text("\n".join(rows))
    return lambda *arguments: CliRunner().invoke(main, ["ingest", *arguments], catch_exceptions=False)


def test_a_table_becomes_a_store_and_the_command_says_what_it_read(run):
    result = run("sales.csv", "sales.zarr", *OPTIONS, "--json")
    facts = json.loads(result.stdout)
    assert (facts["shape"], facts["entries"], facts["repeated"]) == ([3, 3], 3, 1)
    assert "semicolons" in result.stderr and "1 row has no value" in result.stderr
    assert sorted(dtucker.read("sales.zarr").to_frame().sold) == [0, 2, 3]


def test_an_existing_store_is_replaced_only_on_request(run):
    assert "shop 3 × day 3" in run("sales.csv", "sales.zarr", *OPTIONS).stdout
    result = run("sales.csv", "sales.zarr", *OPTIONS)
    assert result.exit_code == 2 and "sales.zarr already exists" in result.stderr
    assert run("sales.csv", "sales.zarr", *OPTIONS, "--overwrite").exit_code == 0


def test_a_store_can_be_written_as_coordinate_text(run):
    run("sales.csv", "sales.zarr", *OPTIONS)
    assert run("sales.zarr", "sales.tns").exit_code == 0
    coords, values, _ = dtucker.read("sales.tns").to_coordinates()
    assert (coords.tolist(), values.tolist()) == ([[0, 0], [0, 0], [1, 2]], [0, 2, 3])
