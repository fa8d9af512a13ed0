import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dtucker
from dtucker import DTuckerError

FIT = {"rank": 2, "method": "trust-region"}


@pytest.fixture
def cube(planted):
    return planted.gappy["score"].to_numpy().reshape(30, 20, 12).copy()


@pytest.fixture
def labeled(cube, model):
    coords = {mode.name: mode.labels.to_numpy() for mode in model.modes}
    array = xr.DataArray(cube, coords, list(coords), "score", {"units": "points"})
    return array.assign_coords(price=("item", np.arange(20.0)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_array_comes_back_as_an_array(cube, planted, dtype):
    given = np.asfortranarray(cube, dtype)
    filled = dtucker.fill(given, **FIT)
    gaps = np.isnan(cube)
    assert (type(filled), filled.dtype) == (np.ndarray, dtype)
    np.testing.assert_array_equal(np.isnan(given), gaps)
    np.testing.assert_array_equal(filled[~gaps], given[~gaps])
    np.testing.assert_allclose(filled[gaps], planted.truth[:30][gaps], atol=0.1)


def test_masks_and_markers_are_gaps(model, cube, dense):
    expected = np.where(np.isnan(cube), dense, cube)
    unmasked = model.fill(np.ma.masked_invalid(cube))
    assert isinstance(unmasked, np.ma.MaskedArray)
    np.testing.assert_allclose(unmasked.filled(np.nan), expected)
    np.testing.assert_allclose(model.fill(np.nan_to_num(cube, nan=-999), missing=-999), expected)


def test_xarray_is_matched_by_label_and_keeps_its_metadata(model, labeled, dense):
    def rearranged(array):
        return array.isel(item=[7, 3, 5]).transpose("day", "user", "item")

    expected = labeled.copy(data=np.where(labeled.isnull(), dense, labeled))
    filled = model.fill(rearranged(labeled))
    xr.testing.assert_allclose(filled, rearranged(expected))
    assert (filled.name, filled.attrs) == ("score", {"units": "points"})


def test_a_cube_far_larger_than_memory_is_filled_lazily():
    size = 3000
    random = np.random.default_rng(0)
    coords = random.integers(size, size=(30_000, 3))
    data = dtucker.Observations.from_coordinates(coords, 2 + random.normal(0, 0.1, len(coords)), (size,) * 3)
    with pytest.warns(dtucker.DTuckerWarning):
        model = dtucker.complete(data, rank=1, method="bayes", max_iterations=2)

    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        filled, whole = model.fill(da.full((size,) * 3, np.nan, chunks=150)), model.to_xarray()
    assert filled[2999, 5, 700].compute() == whole[2999, 5, 700].values == model.predict([[2999, 5, 700]])


def test_workers_fill_a_chunked_cube_into_a_file(model, labeled, client, tmp_path):
    lazy = labeled.chunk(user=7, day=5)
    assert model.fill(lazy).chunks == lazy.chunks
    assert model.fill(lazy, tmp_path / "filled.zarr", client=client) is None
    written = xr.open_zarr(tmp_path / "filled.zarr", consolidated=False)["score"]
    np.testing.assert_allclose(written, model.fill(labeled))
    assert written.attrs["units"] == "points"


def test_a_dataframe_keeps_its_rows_and_other_columns(planted):
    given = planted.gappy.assign(remark="kept").sample(frac=1, random_state=0)
    filled = dtucker.fill(given, **planted.reading, **FIT)
    known = given["score"].notna()
    pd.testing.assert_frame_equal(filled[known], given[known], check_exact=True)
    assert filled.index.equals(given.index)
    np.testing.assert_allclose(filled.sort_index()["score"], planted.truth[:30].ravel(), atol=0.25)


def test_a_table_without_blanks_gains_the_rows_it_lacks(model, planted, dense, positions):
    filled = model.fill(planted.train)
    added = filled[len(planted.train) :]
    assert sorted(positions(added).tolist()) == sorted(positions(planted.test).tolist())
    np.testing.assert_allclose(added["score"], dense[tuple(positions(added).T)])


def test_a_bad_output_is_refused_before_the_fit(cube, tmp_path):
    def progress(record):
        raise AssertionError("fitted")

    (tmp_path / "there.npy").write_text("mine")
    refusals = {"there.npy": "there.npy already exists", "filled.docx": "Cannot tell how to write .*filled.docx"}
    for out, message in refusals.items():
        with pytest.raises(DTuckerError, match=message):
            dtucker.fill(cube, tmp_path / out, progress=progress)
    assert (tmp_path / "there.npy").read_text() == "mine"


def test_what_cannot_be_filled_is_refused(model, cube, data):
    with pytest.raises(DTuckerError, match="Axis 0 of the array has length 12"):
        model.fill(cube.T)
    with pytest.raises(DTuckerError, match=r"add_rows= \(--add-rows\) is for tables"):
        model.fill(cube, add_rows=True)
    with pytest.raises(DTuckerError, match="hold only the known entries, so they have no gaps to fill"):
        model.fill(data)
