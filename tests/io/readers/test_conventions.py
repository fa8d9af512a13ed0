"""NetCDF's attribute conventions, checked against netCDF4's own masks."""

import subprocess
import sys

import dask
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

from dtucker import DTuckerError, DTuckerWarning
from dtucker.io import ReadOptions, write_cube
from dtucker.io.read import open_source
from dtucker.io.readers import labeled

PACKED = {"scale_factor": np.float32(0.01), "add_offset": np.float32(273.15)}
CASES = {
    "default fill": ("i2", {}),
    "default fill of a long": ("i4", {"scale_factor": np.float32(0.5)}),
    "bytes, which have no default fill": ("i1", {"valid_max": np.int8(100)}),
    "default fill of a float": ("f4", {"scale_factor": 0.1}),
    "packed default fill": ("i2", PACKED),
    "range": ("f4", {"valid_range": np.float32([-20, 100])}),
    "minimum": ("f8", {"valid_min": 0.0}),
    "maximum": ("i2", {"valid_max": np.int16(5), "_FillValue": np.int16(-20)}),
    "packed range": ("i2", {**PACKED, "valid_range": np.int16([-20, 100])}),
    "falling scale": ("i2", {"scale_factor": -0.5, "valid_min": np.int16(0)}),
    "markers": ("i2", {"missing_value": np.int16([5, 100]), "_FillValue": np.int16(0)}),
    "unsigned": ("i1", {"_Unsigned": "true", "_FillValue": np.int8(-1), "valid_range": np.int8([1, -20])}),
    "unsigned marker": ("i2", {"_Unsigned": "True", "missing_value": np.int16(-20), **PACKED}),
}
STORED = np.array([[-100, -21, -20, -1], [0, 1, 5, 6], [99, 100, 101, 120]])


def write(path, dtype, attributes, format="NETCDF4", **creation):
    """The last row is never written."""
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.createDimension("y", 4), file.createDimension("x", 4)
        variable = file.createVariable(
            "v", dtype, ("y", "x"), **{"fill_value": attributes.get("_FillValue")} | creation
        )
        variable.set_auto_maskandscale(False)
        variable[:3] = STORED.astype(dtype)
        variable.setncatts({key: item for key, item in attributes.items() if key != "_FillValue"})
    return path


def theirs(path):
    with netCDF4.Dataset(path) as file:
        return file["v"][:].astype(float).filled(np.nan)


def ours(source, **options):
    return np.asarray(open_source(source, ReadOptions(**options)).array)


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize("case", CASES)
def test_gaps_are_those_of_netcdf4(case, tmp_path, monkeypatch):
    for format in ("NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"):
        expected = theirs(path := write(tmp_path / format, *CASES[case], format))
        assert 0 < np.isnan(expected).sum() < expected.size
        np.testing.assert_allclose(ours(path), expected, rtol=1e-6)
    if case != "unsigned marker":  # xarray does not know this spelling
        np.testing.assert_allclose(ours(xr.load_dataset(path)), expected, rtol=1e-6)
    for cells in (100, 4):
        monkeypatch.setattr(labeled, "LAZY_CELLS", cells)
        with netCDF4.Dataset(path) as file:
            for source in (file, file["v"]):
                np.testing.assert_allclose(ours(source), expected, rtol=1e-6)
            assert file["v"].mask and file["v"].scale


@pytest.mark.parametrize("case", CASES)
def test_no_fill_reads_back_as_missing_and_no_known_value_changes(case, tmp_path):
    known = theirs(path := write(tmp_path / "in.nc", *CASES[case]))
    cube, gaps = open_source(path, ReadOptions()), np.isnan(known)
    wild = np.resize([-1e6, 1e6, 0.2, 5.1, -20.0], known.shape)
    write_cube(cube, np.where(gaps, wild, cube.array), tmp_path / "out.nc")
    written = theirs(tmp_path / "out.nc")
    assert not np.isnan(written).any()
    np.testing.assert_allclose(written[~gaps], known[~gaps], rtol=1e-6)
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert file["v"].dtype == CASES[case][0] or "scale_factor" in CASES[case][1]


@pytest.mark.parametrize("out", ["out.nc", "out.zarr"])
def test_a_gap_in_integers_that_is_left_blank_stays_a_gap(out, tmp_path):
    cube = open_source(path := write(tmp_path / "in.nc", "i2", {"valid_min": np.int16(0)}), ReadOptions())
    write_cube(cube, cube.array, tmp_path / out)
    np.testing.assert_array_equal(ours(tmp_path / out), theirs(path))


def test_a_range_in_unpacked_units_is_recognized(tmp_path):
    path = write(tmp_path / "x.nc", "i2", {**PACKED, "valid_range": np.float32([273, 274.15])})
    assert (~np.isnan(ours(path)[:3]) == ((STORED >= -15) & (STORED <= 100))).all()


def test_a_range_that_blanks_many_different_values_is_doubted(tmp_path):
    with pytest.warns(DTuckerWarning, match="values of 'v' in .* are taken as gaps"):
        assert np.nansum(ours(write(tmp_path / "x.nc", "i2", {"valid_min": np.int16(110)}))) == 120


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_records_that_one_variable_lacks_are_gaps(dtype, tmp_path, monkeypatch):
    with netCDF4.Dataset(path := tmp_path / "x.nc", "w") as file:
        file.createDimension("y", None), file.createDimension("x", 4)
        file.createVariable("v", dtype, ("y", "x"))[:3] = STORED
        file.createVariable("y", "i4", "y")[:] = np.arange(9)
    np.testing.assert_array_equal(ours(path), theirs(path))
    monkeypatch.setattr(labeled, "LAZY_CELLS", 4)
    with dask.config.set({"array.chunk-size": "32B"}):
        np.testing.assert_array_equal(ours(path), theirs(path))


def test_a_range_that_arithmetic_left_behind_blanks_nothing():
    celsius = xr.DataArray(STORED / 1.0, attrs={"valid_min": 0.0})
    with pytest.warns(DTuckerWarning, match="4 values of the DataArray lie outside its valid range"):
        np.testing.assert_array_equal(ours(celsius), STORED)


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_a_file_that_is_cut_short_is_refused(format, tmp_path):
    path = write(tmp_path / "x.nc", "f4", {"units": "K", "valid_min": np.float32(0)}, format)
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(DTuckerError, match=r"x\.nc is damaged"):
        ours(path)


def test_a_file_that_is_open_elsewhere_does_not_crash_the_process(tmp_path):
    xr.Dataset({"v": (("y", "x"), STORED)}, {"y": ["a", "b", "c"]}).to_netcdf(tmp_path / "x.nc")
    program = """if True:
        import netCDF4, dtucker.io.read as io
        held = netCDF4.Dataset("x.nc")
        print([io.open_source("x.nc", io.ReadOptions()).array.size for _ in range(3)])"""
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True) == "[12, 12, 12]\n"


def test_a_list_of_masked_arrays_keeps_its_masks():
    masked = np.ma.masked_less(STORED, 0)
    expected = np.where(STORED < 0, np.nan, STORED)
    np.testing.assert_array_equal(ours([masked, STORED]), [expected, STORED])
    np.testing.assert_array_equal(ours([list(masked), tuple(masked)]), [expected, expected])


def test_zeros_that_a_zarr_2_group_declares_missing_are_pointed_out(tmp_path):
    attributes = {"_ARRAY_DIMENSIONS": ["y", "x"]}
    zarr.open_group(tmp_path, zarr_format=2).create_array("v", data=STORED, fill_value=0, attributes=attributes)
    with pytest.warns(DTuckerWarning, match="its fill value, 0, are gaps"):
        assert np.isnan(ours(tmp_path)).sum() == 1
    np.testing.assert_array_equal(ours(tmp_path / "v"), STORED)


@pytest.mark.parametrize(("fill", "gaps"), [(0, 0), (1, 0), (5, 1)])
def test_a_zarr_fill_value_of_0_or_1_is_data(fill, gaps):
    stored = zarr.create_array({}, data=STORED, fill_value=fill)
    assert np.isnan(ours(stored)).sum() == gaps
    assert np.isnan(ours(stored, missing=fill)).sum() == 1
