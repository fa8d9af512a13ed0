"""What a release has stored must open in every later one. Earlier stores and control results have their own tests."""

import shutil

import numpy as np
import pandas as pd
import pytest

import dtucker
from tests.stored.make import FITS, FOLDER, STOPPED_AFTER, cube, grid, labeled, panel, zoned


def test_a_store_of_version_2_opens_with_its_clock():
    data = dtucker.read(FOLDER / "entries-v2.zarr")
    assert (data.modes[1].timezone, str(data.modes[1].labels[0].date())) == ("Asia/Tokyo", "2024-01-01")
    assert data.modes[1].positions(zoned()["time"].dt.tz_convert("UTC")).tolist() == [0, 0, 1, 1, 2, 2]
    assert sorted(data.to_frame()["sales"]) == list(range(6))


def test_a_store_of_version_2_opens_with_compressed_columns():
    data = dtucker.read(FOLDER / "entries-v2-compressed.zarr")
    coords, values = data.to_coordinates()[:2]
    assert len(values) == grid().size and np.array_equal(values, grid()[tuple(coords.T)])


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
@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint_resumes(version, method, tmp_path):
    records, checkpoint = [], shutil.copytree(FOLDER / f"checkpoint-v{version}" / method, tmp_path / "checkpoint")
    resumed = dtucker.complete(cube(), 2, method, checkpoint=checkpoint, progress=records.append, **FITS[method])
    assert (records[0].iteration, resumed.converged) == (STOPPED_AFTER + 1, True)
    assert resumed.rmse(cube()) == pytest.approx(
        dtucker.complete(cube(), 2, method, **FITS[method]).rmse(cube()), rel=0.01
    )


def test_a_model_of_version_2_opens_with_its_rows_in_chunks():
    assert (next(FOLDER.glob("model-v2-chunked.zarr/data-*")) / "estimate/means0/c.1.0").exists()
    model = dtucker.load(FOLDER / "model-v2-chunked.zarr")
    assert model.rmse(cube()) == pytest.approx(model.history[-1].train_rmse)


def test_a_model_of_version_2_opens_with_what_folding_in_events_needs():
    new = pd.DataFrame({"user": 99, "item": [1, 2, 13], "day": [0, 0, 1], "count": 1})
    model = dtucker.load(FOLDER / "model-v2-events.zarr").fold_in(new)
    scores = model.predict({"user": [0, 0, 99, 99], "item": [3, 3, 4, 4], "day": [0, 1, 0, 1]})
    assert scores == pytest.approx([0.79954906, 0.45765781, 0.21232453, 0.09701653])


def test_a_model_of_version_2_opens_with_its_family_and_its_pattern():
    new = pd.DataFrame({"user": 999, "film": range(9), "count": 3})
    model, query = dtucker.load(FOLDER / "model-v2-counts.zarr").fold_in(new), {"user": [0, 1, 999], "film": 20}
    assert model.predict(query) == pytest.approx([0.501636, 6.297114, 5.949347], rel=1e-3)
    assert model.interval(query)[1].tolist() == [3, 27, 25]
