"""The flag and the limits beside filled values, and the count of fills outside the observed range."""

import json

import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import xarray as xr
from click.testing import CliRunner

import dtucker
from dtucker import DTuckerError
from dtucker.cli import main
from tests.completion.model.gappy import EXACT, SENSORS, TRUTH, long, no_fit, said, with_gaps

WIDE = (with_gaps(attic=[(3, 5)], hall=[(40, 48)]) + np.random.default_rng(0).normal(0, 0.1, TRUTH.shape)).round(2)
LONG = long(WIDE)
BOTH = {"flag": True, "level": 0.8}
ADDED = ["heat_filled", "heat_low", "heat_high"]


@pytest.fixture(scope="module")
def model():
    return dtucker.complete(LONG, **EXACT)


@pytest.fixture(scope="module")
def expected(model):
    """The long table with all three columns, from `predict` and `interval`, with the table's two decimals."""
    gaps, (low, high) = LONG["heat"].isna(), np.round(model.interval(LONG, 0.8), 2)
    limits = {"heat_low": np.where(gaps, low, np.nan), "heat_high": np.where(gaps, high, np.nan)}
    return LONG.assign(heat=np.where(gaps, model.predict(LONG).round(2), LONG["heat"]), heat_filled=gaps, **limits)


def cube():
    return xr.DataArray(WIDE.T, dims=["sensor", "time"], name="heat", attrs={"units": "degC"})


def assert_columns(found, expected, rounded=None):
    """A table's fills are rounded, and a cube's are not."""
    rounded = isinstance(found, pd.DataFrame) if rounded is None else rounded
    for name in ("heat", *ADDED):
        numbers = np.ravel(found[name]).astype(float)
        np.testing.assert_allclose(numbers if rounded else numbers.round(2), expected[name].astype(float))


def test_they_follow_the_values_of_a_frame(model, expected):
    source = LONG.assign(remark="kept")
    pd.testing.assert_frame_equal(model.fill(source, **BOTH), expected.assign(remark="kept"))
    lazy = model.fill(dd.from_pandas(source, npartitions=3), **BOTH)
    assert list(lazy.dtypes.items()) == list(lazy.compute().dtypes.items())
    assert_columns(lazy.compute(), expected)
    series = LONG.set_index(["time", "sensor"])["heat"]
    pd.testing.assert_frame_equal(model.fill(series, **BOTH), expected.set_index(["time", "sensor"]))


def test_each_column_of_a_wide_table_has_its_own_and_a_blank_is_not_flagged(model):
    filled = model.fill(WIDE, flag=True, max_gap=2)
    assert list(filled) == [name for sensor in SENSORS for name in (sensor, f"{sensor}_filled")]
    assert filled.index.equals(WIDE.index) and filled.filter(like="_filled").sum().tolist() == [2, 0, 0, 0, 0]


def test_added_rows_are_flagged(model):
    filled = model.fill(LONG.dropna(), flag=True)
    assert filled["heat_filled"].tolist() == [False] * 470 + [True] * 10 and filled.index.is_unique


def test_a_name_that_is_taken_keeps_its_content(model, expected):
    filled = model.fill(LONG.assign(heat_low="mine"), **BOTH)
    assert list(filled)[2:] == ["heat", "heat_filled_2", "heat_low_2", "heat_high_2", "heat_low"]
    assert (filled["heat_low"] == "mine").all() and filled["heat_low_2"].equals(expected["heat_low"])
    dataset = model.fill(cube().to_dataset().assign(heat_filled=7), flag=True)
    assert dataset["heat_filled"] == 7 and dataset["heat_filled_2"].sum() == 10


def test_a_text_file_keeps_its_title_units_and_spelling(model, expected, tmp_path):
    rows = LONG.assign(remark="x").to_csv(sep=";", decimal=",", index=False, header=False, lineterminator="\n")
    (tmp_path / "in.csv").write_text(f"Our house\ntime;sensor;heat;remark\n;;[degC];\n{rows}")
    model.fill(tmp_path / "in.csv", tmp_path / "out.csv", **BOTH)
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines[:3] == ["Our house", f"time;sensor;heat;{';'.join(ADDED)};remark", ";;[degC];;;;"]
    assert lines[3] == rows.splitlines()[0].replace(";x", ";False;;;x")
    assert_columns(pd.read_csv(tmp_path / "out.csv", sep=";", decimal=",", skiprows=[0, 2]), expected)


def test_a_workbook_gains_columns(model, expected, tmp_path):
    LONG.assign(remark="x").to_excel(tmp_path / "in.xlsx", index=False, startrow=2, startcol=1)
    model.fill(tmp_path / "in.xlsx", tmp_path / "out.xlsx", **BOTH)
    header = [cell.value for cell in openpyxl.load_workbook(tmp_path / "out.xlsx").active[3]]
    assert header == [None, "time", "sensor", "heat", *ADDED, "remark"]
    assert_columns(pd.read_excel(tmp_path / "out.xlsx", header=2, engine="openpyxl"), expected)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_data_array_becomes_a_dataset(model, expected, lazy):
    dataset = model.fill(cube().chunk(time=25) if lazy else cube(), **BOTH)
    assert list(dataset) == ["heat", *ADDED] and all((each.chunks is not None) == lazy for each in dataset.values())
    assert dataset["heat_low"].attrs == {"long_name": "lower limit of the 80% interval of heat", "units": "degC"}
    assert_columns(dataset, expected)


@pytest.mark.filterwarnings("ignore:The data type")
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("out.nc", xr.load_dataset),
        ("out.zarr", lambda path: xr.open_zarr(path, consolidated=False)),
        ("out.npz", lambda path: dict(np.load(path))),
        ("out.mat", scipy.io.loadmat),
        ("out.parquet", lambda path: pd.read_parquet(path).sort_values(["sensor", "time"])),
    ],
)
def test_a_cube_s_file_has_further_variables(model, expected, tmp_path, name, load, lazy):
    model.fill(cube().chunk(time=(30, 40, 26)) if lazy else cube(), tmp_path / name, **BOTH)
    assert_columns(load(tmp_path / name), expected, rounded=False)


@pytest.mark.parametrize(
    ("source", "out", "message"),
    [
        (WIDE.to_numpy(), None, "a bare array. Pass xarray.DataArray"),
        (WIDE.to_numpy(), "out.npy", "a .npy file"),
        (LONG, "out.tns", "a list of coordinates"),
        (scipy.sparse.coo_array(WIDE.fillna(0)), None, "a sparse array"),
    ],
)
def test_a_result_without_room_is_refused_before_the_fit(source, out, message, tmp_path):
    with pytest.raises(DTuckerError, match=rf"no room for flag= \(--flag\) in {message}"):
        dtucker.fill(source, out and tmp_path / out, flag=True, progress=no_fit)


def test_the_remedies_for_a_lack_of_room_work(tmp_path):
    assert dtucker.fill(xr.DataArray(WIDE.to_numpy()), flag=True, **EXACT)["value_filled"].sum() == 10
    dtucker.fill(scipy.sparse.coo_array(WIDE.fillna(0)), tmp_path / "out.csv", flag=True, **EXACT)
    assert pd.read_csv(tmp_path / "out.csv")["value_filled"].sum() == 10


def growth():
    """Of rank 1. The last three years of the largest town lie beyond all that is known."""
    truth = pd.DataFrame(np.outer([1, 2, 3, 4], 1.4 ** np.arange(12)), list("ABCD"), range(2001, 2013))
    return truth, truth.mask((truth > truth.iloc[3, 8]) & (truth.index == "D")[:, None] | (truth == truth.iloc[0, 4]))


def test_only_fills_well_outside_the_observed_range_are_warned_of(model):
    with said() as messages:
        model.fill(LONG)
    assert not messages
    rising = dtucker.complete(growth()[1], rank=1, method="trust-region", series=0)
    with said() as messages:
        rising.fill(growth()[1])
    (message,) = messages
    assert "3 of 3 for 'D' (filled with 82.6442 to 161.983, observed 4 to 59.0316)" in message and "bounds=" in message


@pytest.mark.parametrize("name", ["in.csv", "in.zarr"])
def test_the_command_counts_fills_outside_the_range_by_series(tmp_path, monkeypatch, name):
    truth, gappy = growth()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dtucker.io.readers.labeled.LAZY_CELLS", 4)
    gappy.rename_axis("town").to_csv("in.csv")
    xr.DataArray(gappy.set_axis([5, 6, 7, 8]), dims=["town", "year"], name="size").to_zarr(
        "in.zarr", consolidated=False
    )
    source = name if name == "in.zarr" else gappy.rename_axis("town")
    dtucker.complete(source, rank=1, method="trust-region", series="town").save("model.zarr")
    command = f"fill {name} --model model.zarr --out out.csv --overwrite"
    assert "outside range  3 of the fills" in CliRunner().invoke(main, command).stdout
    facts = json.loads(CliRunner().invoke(main, f"{command} --json").stdout)
    assert (facts["filled"], facts["outside_range"]) == (4, 3)
    found = [[each[key] for key in ("count", "low", "high", "outside_range")] for each in facts["fills"]]
    np.testing.assert_allclose(found, [[1, *truth.iloc[0, [4, 4]], 0], [3, *truth.iloc[3, [9, 11]], 3]], rtol=1e-5)
