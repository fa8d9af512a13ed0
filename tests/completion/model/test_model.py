import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dtucker
from dtucker import DTuckerError, DTuckerWarning
from dtucker.completion.likelihoods import Gaussian, SquareRoot
from dtucker.completion.model.model import estimate_of

STORED = Path(__file__).parents[2] / "stored"


def test_a_saved_model_comes_back_whole(any_model, planted, data, tmp_path):
    evaluation = any_model.evaluate(planted.test, train=data)
    any_model.save(tmp_path / "model.zarr")
    for loaded in (dtucker.load(tmp_path / "model.zarr"), pickle.loads(pickle.dumps(any_model))):
        assert (loaded.modes, loaded.status, loaded.choices) == (any_model.modes, any_model.status, any_model.choices)
        assert loaded.history == any_model.history != ()
        assert json.dumps(loaded.summary, sort_keys=True) == json.dumps(any_model.summary, sort_keys=True)
        assert repr(loaded.evaluation) == repr(evaluation)
        np.testing.assert_array_equal(loaded.evaluation.predicted, evaluation.predicted)
        np.testing.assert_array_equal(loaded.interval(planted.test), any_model.interval(planted.test))


def test_saving_never_replaces_unasked(model, data, tmp_path):
    model.save(tmp_path / "model.zarr")
    with pytest.raises(DTuckerError, match=r"model\.zarr already exists"):
        model.save(tmp_path / "model.zarr")
    model.save(tmp_path / "model.zarr", overwrite=True)
    data.to_zarr(tmp_path / "data.zarr")
    with pytest.raises(DTuckerError, match="kind 'entries', which is never overwritten"):
        model.save(tmp_path / "data.zarr", overwrite=True)
    with pytest.raises(DTuckerError, match="is of kind 'entries', not 'model'"):
        dtucker.load(tmp_path / "data.zarr")


def test_a_newer_format_is_refused(model, tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("dtucker.completion.model.store.VERSION", 3)
        model.save(tmp_path / "model.zarr")
    with pytest.raises(DTuckerError, match=r"format version 3, which is newer.*Upgrade dtucker"):
        dtucker.load(tmp_path / "model.zarr")


def test_other_libraries_get_the_same_tensor(model, dense):
    np.testing.assert_allclose(model.to_tensorly().to_tensor(), dense, atol=1e-10)
    np.testing.assert_allclose(model.to_pyttb().double(), dense, atol=1e-10)
    array = model.to_xarray()
    np.testing.assert_allclose(array, dense, atol=1e-10)
    assert array.name == "score"
    assert array.sel(user="user4", item=30, day="2024-01-02") == pytest.approx(dense[4, 2, 1])


def test_a_core_of_transformed_values_is_not_exported_quietly(model):
    parts = (model.modes, model.status, model.history, model.choices, model.summary)
    with pytest.warns(DTuckerWarning, match="core and factors describe transformed values"):
        dtucker.Model(replace(estimate_of(model), likelihood=SquareRoot(Gaussian())), *parts).to_tensorly()


def test_the_notebook_view_escapes_labels(model, planted):
    page = model.fold_in(planted.late.assign(user="<script>"))._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "2 × 2 × 2" in page
