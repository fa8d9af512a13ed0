"""Several variables as one cube, and back in their own layout."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from click.testing import CliRunner

import dtucker
from dtucker import DTuckerError
from dtucker.cli import main
from dtucker.io import ReadOptions, write_cube
from dtucker.io.read import open_source
from dtucker.io.readers import labeled

EXACT = {"rank": 1, "method": "trust-region", "ridge": 0, "validation": None}
BASE = np.outer(np.arange(1.0, 9), np.arange(1.0, 7))
TRUTH = {"heat": BASE / 2, "count": 3 * BASE}
GAPS = {"heat": np.isin(BASE, [7, 15, 16]), "count": np.isin(BASE, [9, 14, 20])}
GAPPY = {name: np.where(GAPS[name], np.nan, TRUTH[name]) for name in TRUTH}

pytestmark = pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")


def dataset():
    grid = ("time", "site")
    return xr.Dataset(
        {
            "heat": (grid, GAPPY["heat"].astype("f4"), {"units": "K", "ancillary_variables": "error"}),
            "count": (grid[::-1], GAPPY["count"].T, {"units": "1"}, {"dtype": "int16", "_FillValue": -1}),
            "error": (grid, GAPPY["heat"] / 10),
            "quality": (grid, np.ones(BASE.shape, "i1"), {"flag_values": [0, 1]}),
            "height": ("site", np.arange(6.0)),
            "other": (("time", "level"), np.ones((8, 2))),
        },
        {"time": pd.date_range("2024-01-01", periods=8), "site": np.arange(6) * 10},
        {"title": "Synthetic"},
    )


def assert_filled(result):
    source = dataset()
    xr.testing.assert_identical(result[["error", "quality", "height", "other"]], source.drop_vars(list(TRUTH)))
    assert result["heat"].dtype == "f4" and all(result[name].attrs == source[name].attrs for name in TRUTH)
    np.testing.assert_allclose(result["heat"], TRUTH["heat"], rtol=1e-3)
    np.testing.assert_array_equal(result["count"], TRUTH["count"].T)


@pytest.fixture(scope="module")
def model():
    return dtucker.complete(dataset(), **EXACT)


def opened(source, **options):
    return open_source(source, ReadOptions(**options))


def test_the_fullest_variables_on_one_grid_are_read_and_the_others_named():
    cube = opened(dataset())
    assert cube.modes == ("time", "site", "variable") and list(cube.coordinates["variable"]) == ["heat", "count"]
    np.testing.assert_array_equal(cube.array, np.stack(list(GAPPY.values()), -1))
    assert "'error', 'quality', 'height', 'other'. Gaps stay in error (5)" in cube.notes[-1]
    assert opened(dataset().rename(site="variable")).modes == ("time", "variable", "variable2")


@pytest.mark.parametrize("options", [{"value": ["count", "error"]}, {"variable": "COUNT, error"}])
def test_variables_are_read_by_name(options):
    cube = opened(dataset(), modes="site,variable,time", **options)
    np.testing.assert_array_equal(cube.array, np.stack([GAPPY["count"].T, GAPPY["heat"].T / 10], 1))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (dataset(), {"value": ["heat", "other"]}, "different grids: 'heat' over time, site; 'other' over time, level"),
        (dataset()[["heat", "other"]], {}, r"different grids.*\(--variable heat\)"),
        (dataset(), {"variable": "heat,cold"}, "no variable 'cold'"),
        (dataset()["heat"], {"value": ["a", "b"]}, "Several values cannot be read from an array"),
    ],
)
def test_bad_choices(source, options, message):
    with pytest.raises(DTuckerError, match=message):
        opened(source, **options)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_dataset_comes_back_in_its_own_layout(model, lazy):
    result = model.fill(dataset().chunk(time=5) if lazy else dataset(), flag=True, level=0.9)
    assert all((result[name].chunks is not None) == lazy for name in ("count", "heat_low"))
    assert_filled(result := result.compute())
    np.testing.assert_array_equal(result["count_filled"], GAPS["count"].T)
    np.testing.assert_array_equal(result["heat_high"].notnull(), GAPS["heat"])
    assert result["heat_low"].attrs["units"] == "K"
    assert list(opened(result).coordinates["variable"]) == ["heat", "count"]


@pytest.mark.parametrize(("out", "cells"), [("out.nc", 1000), ("out.zarr", 10)])
def test_the_command_fills_a_file(model, tmp_path, monkeypatch, out, cells):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(labeled, "LAZY_CELLS", cells)
    dataset().to_netcdf("in.nc", unlimited_dims=["time"])
    model.save("model.zarr")
    result = CliRunner().invoke(main, f"fill in.nc --variable heat,count --model model.zarr --flag --out {out}")
    assert result.exit_code == 0, result.output
    assert_filled(written := xr.load_dataset(out, **{"consolidated": False} if out == "out.zarr" else {}))
    assert written["count"].encoding["dtype"] == "i2" and written["heat_filled"].sum() == 5


def test_tables_and_archives_have_a_column_or_an_array_for_each_variable(model, tmp_path):
    model.fill(dataset(), tmp_path / "out.csv", flag=True)
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table) == ["time", "site", "heat", "heat_filled", "count", "count_filled"]
    assert table["count"].dtype == int and list(table["count"]) == list(TRUTH["count"].ravel())
    model.fill(dataset().chunk(time=5), tmp_path / "out.npz")
    with np.load(tmp_path / "out.npz") as archive:
        assert archive["count"].dtype == "i2" and (archive["count"] == TRUTH["count"]).all()


def test_a_model_takes_some_of_its_variables(model):
    for source in (dataset()[["count"]], dataset()["count"]):
        filled = model.fill(source)
        assert type(filled) is type(source)
        np.testing.assert_array_equal(filled["count"] if isinstance(filled, xr.Dataset) else filled, TRUTH["count"].T)
    assert model.evaluate(dataset()[["count"]]).rmse < 1e-2


def test_a_model_picks_its_own_variables(model):
    cube = opened(dataset().assign(cold=dataset()["count"]))
    assert list(labeled.for_model(cube, model.modes, "value").coordinates["variable"]) == ["heat", "count"]
    np.testing.assert_array_equal(labeled.for_model(cube, model.modes[:2], "heat").array, GAPPY["heat"])


@pytest.mark.parametrize("kind", ["npz", "zarr"])
def test_arrays_without_dimension_names_are_stacked_if_they_are_named(model, tmp_path, kind):
    arrays = {"heat": GAPPY["heat"], "count": np.nan_to_num(GAPPY["count"], nan=-1).astype("i2"), "steps": np.arange(3)}
    source, out = tmp_path / f"in.{kind}", tmp_path / f"out.{kind}"
    if kind == "npz":
        np.savez(source, **arrays)
    for name, array in arrays.items() if kind == "zarr" else ():
        zarr.open_group(source).create_array(name, data=array)
    with pytest.raises(DTuckerError, match=r"or several, as in .*--variable (heat,count|count,heat)"):
        opened(source)
    model.fill(source, out, variable="heat,count", missing=-1)
    written = np.load(out) if kind == "npz" else zarr.open_group(out)
    np.testing.assert_array_equal(written["count"][:], TRUTH["count"].astype("i2"), strict=True)
    assert list(written["steps"][:]) == [0, 1, 2]


def test_a_variable_of_0_and_1_gets_no_other_fills(tmp_path):
    wet = xr.DataArray(np.where(GAPS["heat"], -1, BASE % 2).astype("i1"), name="wet", attrs={"_FillValue": -1})
    wet.to_netcdf(tmp_path / "in.nc")
    cube = opened(tmp_path / "in.nc")
    (filled := cube.array.copy())[GAPS["heat"]] = [-2.0, 0.7, 1.8, 0.2, 1]
    write_cube(cube, filled, tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert file["wet"][:][GAPS["heat"]].tolist() == [0, 1, 1, 0, 1]


def tree():
    source = dataset()
    groups = {"/": source[["height", "time"]], "/sea": source[["heat", "count"]].drop_vars(["time", "site"])}
    return xr.DataTree.from_dict(groups | {"/sea/notes": xr.Dataset({"n": ("k", [1, 2])}, attrs={"by": "nobody"})})


@pytest.mark.parametrize("name", ["x.nc", "x.zarr"])
def test_groups_are_read_and_kept(tmp_path, name):
    reading = {"consolidated": False} if name == "x.zarr" else {}
    (tree().to_zarr if reading else tree().to_netcdf)(source := tmp_path / name, **reading)
    assert opened(source, variable="heat").value == opened(source, variable="/sea/heat").value == "sea/heat"
    assert opened(source, variable="sea", value="count").value == "sea/count"
    cube = opened(source, variable="sea")
    assert list(cube.coordinates["time"]) == list(dataset()["time"].values)
    dtucker.fill(source, out := tmp_path / f"filled-{name}", flag=True, **EXACT)
    with xr.open_datatree(out, **reading) as written:
        np.testing.assert_array_equal(written["sea/count"], TRUTH["count"].T)
        assert written["sea/heat_filled"].sum() == 5
        for path in ("/", "/sea/notes"):
            xr.testing.assert_identical(written[path].to_dataset(), tree()[path].to_dataset())


def test_a_tree_comes_back_as_a_tree():
    np.testing.assert_array_equal(dtucker.fill(tree(), **EXACT)["sea/count"], TRUTH["count"].T)
