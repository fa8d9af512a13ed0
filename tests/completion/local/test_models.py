"""Models with a local field, as users meet them. All data but one photograph is synthetic."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from scipy.interpolate import griddata
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_sample_image

import dtucker
from dtucker.completion.auto import fields as searching
from dtucker.completion.complete import fit
from dtucker.completion.local import fitting, predictor
from dtucker.completion.local.tiles import Tiling
from dtucker.completion.model.filling import tiled
from dtucker.completion.model.model import estimate_of
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.training.monitor import FitMonitor
from dtucker.engine import recent
from tests.completion.samples import chosen, planted, planted_cube
from tests.workers import IN_ROUNDS

SHAPE, NOISE = (44, 18, 16), 0.03


def smooth(shape, widths, seed):
    values = gaussian_filter(np.random.default_rng(seed).normal(size=shape), widths, mode="wrap")
    return values / values.std()


TRUTH = 10 + smooth(SHAPE, 1.5, 0) + np.random.default_rng(1).normal(0, NOISE, SHAPE)
CLOUDS = smooth(SHAPE, 1.0, 2) > 0.6
CUBE, CELLS = np.where(CLOUDS, np.nan, TRUTH), np.argwhere(CLOUDS)


def error(fills):
    return np.sqrt(np.mean((fills - TRUTH[CLOUDS]) ** 2))


def with_tiling(model, tiling):
    estimate = estimate_of(model)
    return replace(estimate, blend=replace(estimate.blend, fields=replace(estimate.fields, tiling=tiling)))


@pytest.fixture(scope="module")
def model():
    return dtucker.complete(CUBE, 4)


@pytest.fixture
def forgetful(monkeypatch):
    """As a new process, which has solved no tile yet."""
    return lambda: monkeypatch.setattr(predictor, "RECENT", recent.Recent(2**26))


def test_it_beats_the_other_candidates_and_its_intervals_cover(model):
    without = fit(CUBE, Options(4), SearchSettings(local_fields=False))
    assert error(model.predict(CELLS)) < 0.5 * error(without.predict(CELLS))
    low, high = model.interval(CELLS)
    assert 0.84 < np.mean((low <= TRUTH[CLOUDS]) & (TRUTH[CLOUDS] <= high)) < 0.96
    assert "local field" in dict(chosen(model))


@pytest.mark.filterwarnings("ignore:.*no mode2 has a value")
def test_a_photograph_with_a_flat_sky_beats_interpolation_on_triangles():
    """Most pixels gain nothing from a blend, and the others gain much."""
    photo = load_sample_image("china.jpg")[100:260, 200:400].astype(float)
    known = np.random.default_rng(5).random(photo.shape[:2]) >= 0.6
    linear = griddata(np.argwhere(known), photo[known], tuple(np.indices(known.shape)))
    filled, inside = dtucker.fill(np.where(known[..., None], photo, np.nan)), ~np.isnan(linear)
    assert np.linalg.norm((filled - photo)[inside]) < np.linalg.norm((linear - photo)[inside])


@pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")
def test_local_false_turns_it_off():
    assert estimate_of(dtucker.complete(CUBE, 2, local=False)).known is None


@pytest.mark.parametrize("data", [planted(noise=0.1).data, planted((200, 150, 40), share=0.005, noise=0.1).data])
def test_entries_without_neighbors_cost_nothing(data, monkeypatch):
    monkeypatch.setattr(searching, "_fit", None)
    assert estimate_of(dtucker.complete(data, (3, 2, 2))).fields is None


def test_white_residuals_are_not_tuned_for(monkeypatch):
    days = np.linspace(0, 4, 80)
    truth = np.tensordot(np.column_stack([np.sin(days), np.cos(days)]), planted_cube((2, 9, 8), (2, 2, 2)), 1)
    random = np.random.default_rng(0)
    cube = np.where(random.random(truth.shape) < 0.7, random.normal(truth, 0.3), np.nan)
    monkeypatch.setattr(fitting, "tuned", None)
    assert estimate_of(dtucker.complete(cube, 2)).fields is None


def test_tiles_change_the_answer_only_slightly(model):
    whole = model.predict(CELLS)
    with_halos, bare = (with_tiling(model, Tiling((11, 9, 8), (halo,) * 3)).predict(CELLS) for halo in (4, 0))
    assert np.std(with_halos - whole) < 0.15 * error(whole) < np.std(bare - whole)
    assert error(with_halos) < 1.02 * error(whole)


def test_a_prediction_does_not_depend_on_the_other_queries(model, forgetful):
    cells = np.argwhere(np.ones(SHAPE))[::37]
    together = model.predict(cells)
    forgetful()
    assert np.allclose([model.predict([cell])[0] for cell in cells[::20]], together[::20], rtol=1e-12)


def test_a_known_cell_is_predicted_without_its_own_entry(model):
    cell, estimate = np.argwhere(~CLOUDS)[[3000]], estimate_of(model)
    changed = CUBE.copy()
    changed[tuple(cell.T)] += 1
    other = estimate.with_known(type(estimate.known).of(dtucker.read(changed)))
    assert other.predict(cell) == pytest.approx(estimate.predict(cell), abs=1e-6)
    assert np.abs(other.predict(CELLS) - estimate.predict(CELLS)).max() > 0.05
    assert NOISE < model.summary["train_rmse"] < error(model.predict(CELLS))


def test_a_spike_is_the_first_anomaly_and_its_neighbors_are_cleared():
    cube, cell = CUBE.copy(), np.argwhere(gaussian_filter(CLOUDS * 1.0, 1) < 0.03)[50]
    cube[tuple(cell)] += 1
    found = dtucker.complete(cube, 4).anomalies(cube, k=5)
    places = found.iloc[:, :3].to_numpy()
    assert places[0].tolist() == cell.tolist()
    assert found["expected"][0] == pytest.approx(TRUTH[tuple(cell)], abs=5 * NOISE)
    assert np.abs(places[1:] - cell).sum(axis=1).min() > 1


def test_fill_top_evaluate_and_all_cells_agree_with_predict(model):
    expected = model.predict(CELLS)
    assert np.allclose(model.fill(CUBE)[CLOUDS], expected)
    assert np.allclose(model.fill(da.from_array(CUBE, (7, 18, 5))).compute()[CLOUDS], expected)
    everything = model.to_xarray().to_numpy()
    assert np.allclose(everything[CLOUDS], expected)
    assert np.allclose(model.top(0, [[3, 4]], k=3)["prediction"], np.sort(everything[:, 3, 4])[:-4:-1])
    assert model.evaluate(np.where(CLOUDS, TRUTH, np.nan)).rmse == pytest.approx(error(expected))


def test_a_source_with_more_known_cells_is_filled_from_them(model):
    cleared = CLOUDS & (np.random.default_rng(0).random(SHAPE) < 0.7)
    left = CLOUDS & ~cleared
    misses = [np.std(model.fill(each)[left] - TRUTH[left]) for each in (np.where(left, np.nan, TRUTH), CUBE)]
    assert misses[0] < 0.7 * misses[1]


def test_folding_in_uses_the_new_entries_and_changes_nothing_else(tmp_path, forgetful):
    cube = xr.DataArray(CUBE, {"day": pd.date_range("2024-01-01", periods=SHAPE[0])}, ["day", "y", "x"])
    early, late = dtucker.complete(cube[:36], 4), CELLS[:, 0] >= 36
    grown = early.fold_in(cube[36:])
    assert np.array_equal(grown.predict(CELLS[~late]), early.predict(CELLS[~late]))
    expected = grown.predict(CELLS)
    missed = expected - TRUTH[CLOUDS]
    assert np.std(missed[late]) < 2 * np.std(missed[~late])
    grown.save(tmp_path / "model")
    forgetful()
    assert np.allclose(dtucker.load(tmp_path / "model").predict(CELLS), expected, atol=1e-6)


def test_a_saved_model_gives_the_same_intervals(model, tmp_path, forgetful):
    expected = model.interval(CELLS)
    model.save(tmp_path / "model")
    forgetful()
    assert np.allclose(dtucker.load(tmp_path / "model").interval(CELLS), expected, atol=1e-6)


def test_a_checkpoint_keeps_the_tuned_fields(tmp_path, monkeypatch):
    first = dtucker.complete(CUBE[:20], 2, checkpoint=tmp_path)
    monkeypatch.setattr(fitting, "misses", None)
    again, cells = dtucker.complete(CUBE[:20], 2, checkpoint=tmp_path), CELLS[CELLS[:, 0] < 20]
    assert estimate_of(again).fields
    assert np.array_equal(again.predict(cells), first.predict(cells))


def test_the_rank_stops_growing_where_the_field_does_the_work():
    cube = np.where(CLOUDS, np.nan, 10 + smooth(SHAPE, 1.0, 3))
    found = fit(cube, Options(), SearchSettings(entries_to_grow_freely=0, comparison_work=0, tuning_steps=8))
    assert any("beside the local field" in choice.reason for choice in found.choices)
    assert max(found.rank) <= 13


def test_the_rank_goes_on_growing_where_it_pays():
    steps = np.linspace(0, 30, 120)[:, None] * np.linspace(0.2, 2, 14) + np.arange(14)
    random = np.random.default_rng(0)
    truth = np.einsum("tr,ar,br->tab", np.sin(steps), *random.normal(size=(2, 15, 14)))
    cube = np.where(random.random(truth.shape) < 0.6, random.normal(truth, 0.02), np.nan)
    found = fit(
        cube, Options(method="bayes"), SearchSettings(entries_to_grow_freely=0, comparison_work=0, tuning_steps=4)
    )
    assert found.rank[1:] == (14, 14)


def test_a_large_cube_goes_from_zarr_to_zarr_in_tiles_on_workers(client, tmp_path, monkeypatch):
    """The limits are lowered, so that this cube counts as large."""
    monkeypatch.setattr(fitting, "_LONGEST_SIDE", 24)
    monkeypatch.setattr(searching, "_SAMPLED_CELLS", 8000)
    monkeypatch.setattr(tiled, "_MOST_UNTILED_CELLS", 0)
    monkeypatch.setattr(tiled, "_BLOCK_CELLS", 1)
    store = dtucker.read(CUBE).to_zarr(tmp_path / "entries")
    with client.as_current():
        monkeypatch.setattr(type(estimate_of(dtucker.complete(CUBE[:9], 1)).known), "within", None)
        model = fit(store, Options(3, client=client), IN_ROUNDS)
        fields = estimate_of(model).fields
        assert len(fields.sample) == 1 < fields.tiling.counts(SHAPE)[0]
        expected = model.predict(CELLS, client=client)
        lazy = da.from_array(CUBE, (2, 18, 16))
        model.fill(lazy.persist(), tmp_path / "filled.zarr", flag=True, level=0.9, client=client)
        kept = model.fill(lazy, client=client)
        assert kept.chunks == lazy.chunks
        assert np.allclose(kept.compute()[CLOUDS], expected, atol=1e-4)
    written = zarr.open_group(tmp_path / "filled.zarr")
    assert error(expected) < 0.2
    assert np.allclose(written["value"][:][CLOUDS], expected, atol=1e-4)
    assert np.array_equal(written["value"][:][~CLOUDS], CUBE[~CLOUDS])
    assert np.array_equal(written["value_filled"][:], CLOUDS)
    assert (written["value_low"][:][CLOUDS] < expected).all()
    assert written["value"].chunks == lazy.chunksize


def test_a_time_budget_that_cuts_the_search_short_leaves_room_for_a_field(monkeypatch):
    records = []
    monkeypatch.setattr(FitMonitor, "seconds", property(lambda _: float(len(records))))
    with pytest.warns(dtucker.DTuckerWarning, match="time"):
        model = dtucker.complete(CUBE, time_budget=12, progress=records.append)
    assert model.status == "time-limit" and len(records) < 12
    assert "local field" in dict(chosen(model))
    assert error(model.predict(CELLS)) < 0.2


def test_a_time_budget_that_a_field_would_overrun_goes_to_the_low_rank_model(monkeypatch):
    def fitted(cells_per_second):
        records = []
        monkeypatch.setattr(FitMonitor, "seconds", property(lambda _: float(len(records))))
        options = Options(time_budget=12, progress=records.append)
        with pytest.warns(dtucker.DTuckerWarning, match="time"):
            return fit(CUBE, options, SearchSettings(field_cells_per_second=cells_per_second))

    ample, short = fitted(CUBE.size / 11), fitted(CUBE.size / 13)
    assert "local field" in dict(chosen(ample)) and "local field" not in dict(chosen(short))
    assert len(short.history) > len(ample.history)


def test_costly_sweeps_stop_sooner_before_a_field_unless_a_tolerance_is_given():
    def fitted(patient_work, **options):
        return fit(CUBE, Options(rank=6, **options), SearchSettings(patient_work=patient_work))

    patient, hurried, told = fitted(np.inf), fitted(1.0), fitted(1.0, tol=SearchSettings.final_tol)
    sweeps = [sum("bayes" in record.stage for record in each.history) for each in (hurried, patient, told)]
    assert sweeps[0] < sweeps[1] == sweeps[2]
    assert error(hurried.predict(CELLS)) < 1.05 * error(patient.predict(CELLS))
