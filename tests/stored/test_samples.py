"""What a release has stored must open in every later one. Earlier stores and control results have their own tests."""

import shutil

import numpy as np
import pytest

import dtucker
from tests.stored.make import FITS, FOLDER, STOPPED_AFTER, cube, labeled, panel, zoned


def test_a_store_of_version_2_opens_with_its_clock():
    data = dtucker.read(FOLDER / "entries-v2.zarr")
    assert (data.modes[1].timezone, str(data.modes[1].labels[0].date())) == ("Asia/Tokyo", "2024-01-01")
    assert data.modes[1].positions(zoned()["time"].dt.tz_convert("UTC")).tolist() == [0, 0, 1, 1, 2, 2]
    assert sorted(data.to_frame()["sales"]) == list(range(6))


def test_a_model_of_version_1_opens_whole():
    model = dtucker.load(FOLDER / "model-v1.zarr")
    assert [mode.name for mode in model.modes] == ["shop", "item", "day"]
    assert (model.rank, model.converged, model.choices[0].subject) == ((2, 2, 2), True, "validation")
    assert model.rmse(labeled()) == pytest.approx(model.history[-1].train_rmse)
    assert model.predict(model.evaluation.coords) == pytest.approx(model.evaluation.predicted)
    query = {"shop": "S4", "item": 3, "day": "2024-03-02"}
    assert np.ravel(model.interval(query)) == pytest.approx([21.3755834, 22.5736098])


def test_a_model_of_version_2_opens_whole():
    model = dtucker.load(FOLDER / "model-v2.zarr")
    assert {"scaling", "transform", "blend"} <= {choice.subject for choice in model.choices}
    assert model.predict(model.evaluation.coords) == pytest.approx(model.evaluation.predicted)
    assert sorted(model.evaluation.by_series.index) == [0, 1, 2]
    assert np.ravel(model.interval([[3, 4, 0], [3, 4, 1]])) == pytest.approx(
        [1.46130422, 156584.362, 1.71803698, 171237.52]
    )
    assert np.isnan(model.fill(panel(), unsupported="blank")).sum() == 20


def test_a_model_of_version_2_opens_with_its_fields_its_cycles_and_its_places():
    model = dtucker.load(FOLDER / "model-v2-local.zarr")
    assert "local field" in {choice.subject for choice in model.choices}
    # Tiles are solved in single precision.
    assert model.predict(model.evaluation.coords) == pytest.approx(model.evaluation.predicted, rel=1e-3)
    saturday = {"station": "S3", "day": "2024-05-11"}
    assert np.ravel(model.interval(saturday)) == pytest.approx([8.78517, 10.58490], rel=1e-3)
    no_sensor = {"station": "new", "lat": 50.5, "lon": 8.4, "day": "2024-03-15"}
    assert np.ravel(model.interval(no_sensor)) == pytest.approx([7.65997, 9.92072], rel=1e-3)


@pytest.mark.parametrize("method", FITS)
def test_a_checkpoint_of_version_1_resumes(method, tmp_path):
    records, checkpoint = [], shutil.copytree(FOLDER / "checkpoint-v1" / method, tmp_path / "checkpoint")
    resumed = dtucker.complete(cube(), 2, method, checkpoint=checkpoint, progress=records.append, **FITS[method])
    assert (records[0].iteration, resumed.converged) == (STOPPED_AFTER + 1, True)
    assert resumed.rmse(cube()) == pytest.approx(
        dtucker.complete(cube(), 2, method, **FITS[method]).rmse(cube()), rel=0.01
    )
