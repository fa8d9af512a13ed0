"""`Model.fill` on a source whose known cells are not the training data."""

import dataclasses
import os

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dtucker
from dtucker import DTuckerError
from dtucker.completion.model.model import estimate_of
from dtucker.completion.neighbors import known
from tests.completion.model.gappy import said, walks


@pytest.fixture
def cube(planted):
    return planted.gappy["score"].to_numpy().reshape(30, 20, 12).copy()


@pytest.fixture(scope="module")
def walking():
    """A model that interpolates, and the table that it was fitted to."""
    table = walks().mask(np.random.default_rng(1).random((200, 8)) < 0.2)
    table.iloc[100:121, 0] = np.nan
    model = dtucker.complete(table, rank=1, method="auto")
    assert estimate_of(model).known
    return model, table


@pytest.mark.parametrize("method", ["bayes", "trust-region"])
def test_a_fit_to_a_split_fills_the_whole_table_or_a_part_in_silence(planted, data, method):
    model = dtucker.complete(data.split(0.5)[0], rank=2, method=method)
    with said() as messages:
        whole, part = model.fill(planted.gappy), model.fill(planted.gappy[1000:1100])
    assert not messages
    pd.testing.assert_frame_equal(part, whole[1000:1100])
    np.testing.assert_allclose(whole["score"], planted.truth[:30].ravel(), atol=0.25)


def test_other_samples_of_the_same_shape_are_refused_with_a_remedy_that_works(any_model, cube, planted, tmp_path):
    other = cube[::-1]
    with pytest.raises(DTuckerError, match=r"does not explain the known cells of this source.*dtucker.fill.*start="):
        any_model.fill(other, tmp_path / "out.npy")
    assert not os.listdir(tmp_path)
    np.testing.assert_allclose(dtucker.fill(other, rank=2, method="bayes"), planted.truth[:30][::-1], atol=0.25)


def test_a_few_replaced_rows_are_named_and_a_fit_from_the_model_learns_them(any_model, planted):
    replaced = np.where(planted.gappy["user"].isin(["user4", "user17"]), -1, 1)
    table = planted.gappy.assign(score=planted.gappy["score"] * replaced)
    with pytest.raises(DTuckerError, match="known cells of user user4, user17 in this source"):
        any_model.fill(table)
    filled = dtucker.fill(table, start=any_model, **planted.reading)
    np.testing.assert_allclose(filled["score"], planted.truth[:30].ravel() * replaced, atol=0.25)


def test_a_line_that_was_empty_in_training_is_supported_if_the_model_explains_its_cells(planted, cube):
    cube[3, :2] = np.nan
    model = dtucker.complete(xr.DataArray(cube, dims=["user", "item", "day"]), rank=2, method="trust-region")
    cube[3, 0, :6], cube[3, 1, :6] = planted.truth[3, 0, :6], planted.truth[3, 1, :6] + 5
    assert np.isnan(model.fill(cube, unsupported="blank")[3, :2]).sum(axis=1).tolist() == [0, 6]


def test_a_few_outliers_are_not_other_data(any_model, cube):
    cube.ravel()[np.flatnonzero(~np.isnan(cube))[::100]] += 50
    assert not np.isnan(any_model.fill(cube)).any()


def test_a_model_that_knows_nothing_of_its_data_is_tested_too(model, cube):
    estimate = dataclasses.replace(estimate_of(model), series=None, support=None, time=None, blend=None)
    summary = {name: item for name, item in model.summary.items() if name != "fingerprint"}
    old = dtucker.Model(estimate, model.modes, model.status, model.history, model.choices, summary)
    np.testing.assert_array_equal(old.fill(cube, max_gap="3D"), model.fill(cube, max_gap={"day": 3}))
    with pytest.raises(DTuckerError, match="does not explain"):
        old.fill(cube[::-1])


def test_a_lazy_cube_that_is_too_large_to_read_is_tested_as_it_is_computed(model, cube, monkeypatch):
    monkeypatch.setattr("dtucker.completion.model.filling.gaps.LAZY_CELLS", 100)
    expected = model.fill(cube)
    cube[20:] = -cube[20:]
    filled = model.fill(da.from_array(cube, chunks=(10, 20, 12)))
    np.testing.assert_allclose(filled[:20].compute(), expected[:20])
    with pytest.raises(DTuckerError, match="does not explain"):
        filled.compute()


def test_the_known_cells_of_a_new_label_are_folded_in(any_model, planted):
    late = planted.late.assign(score=planted.late["score"].where(np.arange(240) % 7 < 3))
    with said() as messages:
        table = any_model.fill(pd.concat([planted.gappy, late]))[-240:]
        array = any_model.fill(xr.DataArray.from_series(late.set_index(["user", "item", "day"])["score"]))
    assert not messages and any_model.shape[0] == 30
    for filled in (table["score"], array):
        np.testing.assert_allclose(np.ravel(filled), planted.truth[30].ravel(), atol=0.2)


def test_known_cells_that_cannot_be_folded_in_are_warned_of(model, planted, monkeypatch):
    monkeypatch.setattr("dtucker.completion.model.filling.adapting._MOST_FOLDED_ENTRIES", 10)
    with said() as messages:
        model.fill(planted.late.assign(score=planted.late["score"].where(np.arange(240) < 40)))
    assert messages[0].startswith("40 known cells have a label that is new to the model, and were not used")
    assert messages[1].startswith("200 of 200 gaps have a label not seen in training (user: 200): user user30.")


def test_a_model_that_interpolates_uses_the_source_s_cells_and_its_own(walking):
    model, table = walking
    source, truth = table.copy(), walks().iloc[101:120:2, 0]
    source.iloc[100:121:2, 0] = walks().iloc[100:121:2, 0]
    before, after = ((model.fill(each).iloc[101:120:2, 0] - truth).abs().mean() for each in (table, source))
    assert after < 0.9 and after < 0.7 * before
    pd.testing.assert_frame_equal(model.fill(table[50:53]), model.fill(table)[50:53], check_freq=False)


def test_later_days_are_interpolated_too_and_earlier_ones_are_warned_of(walking):
    _, table = walking
    model = dtucker.complete(table[30:150], rank=1, method="auto")
    assert (model.fill(table[150:]) - walks()[150:])[table[150:].isna()].abs().mean(axis=None) < 1
    with pytest.warns(dtucker.DTuckerWarning, match="not among the new labels of 'day', some of which come before"):
        model.fill(table[27:150])


def test_a_stray_in_the_source_does_not_spoil_its_neighbors(walking):
    model, table = walking
    source = table.copy()
    source.iloc[110, 0] = 9999
    np.testing.assert_allclose(model.fill(source).iloc[[109, 111], 0], model.fill(table).iloc[[109, 111], 0])


def test_entries_in_a_store_are_looked_up_on_the_workers(walking, client, tmp_path, monkeypatch):
    _, table = walking
    stored = dtucker.read(table).to_zarr(tmp_path / "store.zarr")
    model = dtucker.complete(stored, rank=1, method="auto", client=client)
    assert estimate_of(model).known.stored
    coords = np.argwhere(table.isna())
    with monkeypatch.context() as patch:
        patch.setattr(known, "_look_up", None)  # in this process only
        predicted, (low, high) = model.predict(coords, client=client), model.interval(coords, client=client)
        filled = model.fill(table, level=0.9, max_gap=30, client=client)
        array = model.fill(table.to_numpy(), client=client)
        model.fill(xr.DataArray(table).chunk(day=64), tmp_path / "out.npz", flag=True, client=client)
    np.testing.assert_allclose(predicted, estimate_of(model).predict(coords))
    assert ((low < predicted) & (predicted < high)).all()
    for found in (filled[table.columns].to_numpy(), array, np.load(tmp_path / "out.npz")["value"]):
        np.testing.assert_allclose(found[table.isna()], predicted)
