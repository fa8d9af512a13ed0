"""The obvious fills are blended in where they help, and intervals follow the series and the distance."""

import shutil
import signal

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import dtucker
from benchmarks import gap_problems
from dtucker import DTuckerError, DTuckerWarning
from dtucker.completion.auto import calibration
from dtucker.completion.auto.blending import on_simplex
from dtucker.completion.complete import fit
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.training.monitor import FitMonitor
from dtucker.data.entries import shards, store
from tests.completion.samples import interpolated, outages, planted, planted_cube, walks

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*not seen in training")

TRUTH, GAPS = walks((50, 80)), np.random.default_rng(0).random((50, 80)) < 0.3
GAPPY, CELLS = np.where(GAPS, np.nan, TRUTH), np.argwhere(GAPS)


def rmse(errors, axis=None, where=True):
    return np.sqrt(np.mean(errors**2, axis, where=where))


def subjects(model):
    return {choice.subject for choice in model.choices}


@pytest.fixture(scope="module")
def model():
    return dtucker.complete(GAPPY, 4)


def test_the_weights_are_nearly_those_of_a_general_solver():
    random = np.random.default_rng(0)
    errors = random.normal(size=(20, 5, 5)) @ random.normal(size=(20, 5, 50)) + 2 * random.normal(size=(20, 1, 50))
    grams = errors @ errors.swapaxes(1, 2)
    for gram, weights in zip(grams, on_simplex(grams), strict=True):
        one = {"type": "eq", "fun": lambda w: w.sum() - 1}
        best = minimize(lambda w, g=gram: w @ g @ w / g[0, 0], np.full(5, 0.2), bounds=[(0, 1)] * 5, constraints=one)
        assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
        assert weights @ gram @ weights / gram[0, 0] < 1.02 * best.fun


def test_walks_are_filled_as_well_as_by_interpolation_which_is_best_for_them(model):
    assert rmse(model.predict(CELLS) - TRUTH[GAPS]) < 1.02 * rmse((interpolated(GAPPY) - TRUTH)[GAPS])
    with pytest.warns(DTuckerWarning, match="before blending"):
        model.to_tensorly()


def test_each_series_gets_what_suits_it():
    """Two series are one rough signal, which only the model can share. One is a walk, and one is noise."""
    random, shape = np.random.default_rng(0), (60, 30)
    rough = planted_cube(shape, (2, 2), mean=0)
    truth = np.stack([rough, 1e3 * rough, 1e6 * walks(shape), random.normal(50, 1, shape)], axis=-1)
    gaps = random.random(truth.shape) < 0.25
    gappy = np.where(gaps, np.nan, truth)
    model = dtucker.complete(xr.DataArray(gappy, dims=["time", "place", "series"]))
    ours, linear = (rmse(each - truth, (0, 1), gaps) for each in (model.to_xarray().to_numpy(), interpolated(gappy)))
    assert (ours / linear < [0.15, 0.15, 1.1, 0.95]).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_table_too_small_for_validation_is_not_behind_interpolation(seed):
    truth = 50 + np.cumsum(walks((12, 6), seed), axis=0) + 3 * np.random.default_rng(seed).normal(size=6)
    gaps = np.zeros(truth.shape, bool)
    gaps[[2, 9, 5, 7, 4, 6, 10, 3], [0, 0, 1, 2, 3, 4, 4, 5]] = True
    gappy = np.where(gaps, np.nan, truth)
    assert rmse(dtucker.fill(gappy) - truth) < 1.1 * rmse(interpolated(gappy) - truth)


def test_intervals_widen_into_an_outage_and_cover_in_each_series():
    gaps, steps = outages((4000, 4), length=40, share=0.2), np.array([0.02, 0.1, 0.1, 0.5])
    truth = walks(gaps.shape, step=steps)
    model = dtucker.complete(np.where(gaps, np.nan, truth))
    low, high = (each.reshape(gaps.shape) for each in model.interval(np.argwhere(np.ones(gaps.shape))))
    # A series has about 20 outages, and each is covered or missed much as a whole.
    assert np.mean((low <= truth) & (truth <= high), axis=0, where=gaps) == pytest.approx([0.9] * 4, abs=0.1)
    # The Brownian bridge of 41 steps has these standard deviations next to its ends, and in its middle.
    edge = gaps & ~np.roll(gaps, 1, axis=0) & ~np.roll(gaps, -40, axis=0)
    for depth, deviation in [(0, 0.99), (20, 3.2)]:
        widths = np.mean((high - low) / steps, where=np.roll(edge, depth, axis=0))
        assert widths == pytest.approx(2 * 1.645 * deviation, rel=0.35)


@pytest.mark.parametrize("scattered", [0, 0.2])
def test_intervals_widen_into_a_lone_outage_as_a_brownian_bridge_does(scattered):
    widths = []
    for seed in range(5):
        gappy = np.where(np.random.default_rng(seed).random((500, 6)) < scattered, np.nan, walks((500, 6), seed, 1))
        gappy[100:149, 2] = np.nan
        widths.append(np.ptp(dtucker.complete(gappy).interval([[100, 2], [124, 2]]), axis=0))
    assert np.median(widths, axis=0) == pytest.approx(2 * 1.645 * np.array([0.99, 3.54]), rel=0.35)


def test_a_lone_outage_among_scattered_gaps_is_not_left_to_interpolation():
    """Between adjacent cells interpolation is as good as the model, and only a long run tells them apart."""
    random, time = np.random.default_rng(1), np.arange(500)[:, None]
    truth = np.hstack([np.sin(time / 11), np.cos(time / 29)]) @ random.normal(0, 3, (2, 6)) + walks((500, 6))
    gappy = np.where(random.random(truth.shape) < 0.2, np.nan, truth)
    gappy[160:210, 1] = np.nan
    ours, linear = (rmse((each - truth)[160:210, 1]) for each in (dtucker.fill(gappy), interpolated(gappy)))
    assert ours < 0.4 * linear


def test_an_interrupt_ends_a_further_trial_too(monkeypatch):
    sweeps, report = [], FitMonitor.report

    def interrupting(monitor, record, state):
        sweeps.append(monitor)
        if monitor is not sweeps[0] and sweeps[-2] is sweeps[0]:
            signal.raise_signal(signal.SIGINT)
        return report(monitor, record, state)

    monkeypatch.setattr(FitMonitor, "report", interrupting)
    dtucker.complete(np.where(outages((500, 6), length=40), np.nan, walks((500, 6))))
    assert sum(monitor is not sweeps[0] for monitor in sweeps) == 1


def test_exact_data_with_outages_holds_no_entries(tmp_path):
    time = np.arange(300)[:, None]
    truth = np.hstack([np.sin(time / 11), np.cos(time / 29)]) @ np.random.default_rng(0).normal(size=(2, 12))
    model = dtucker.complete(np.where(outages(truth.shape, share=0.1), np.nan, truth))
    model.save(tmp_path / "model")
    assert rmse(model.to_xarray().to_numpy() - truth) < 1e-6 and not list(tmp_path.glob("model/*/shard*"))


def test_a_line_without_entries_has_no_narrow_interval():
    gappy = GAPPY.copy()
    gappy[:, 7] = np.nan
    low, high = dtucker.complete(gappy, 4).interval([[30, 7], [30, 8]])
    assert (high - low)[0] > max(4 * (high - low)[1], TRUTH[30].std())


def test_a_term_that_vanishes_on_a_few_far_rows_gets_no_vast_weight_there():
    bins = np.repeat([0, 1, 11], [500, 100, 3])
    factors = calibration._leveling(np.array([[1.0, 4.0, *[0.0] * 10]])[:, bins], bins, 12)[:, 0]
    assert factors[0] > 1.5 * factors[1] and factors[11] <= factors[1]


def test_a_line_that_is_never_observed_may_be_like_any_other():
    truth = walks((100, 20, 3)) + 5 * np.random.default_rng(0).normal(size=(20, 3))
    gaps = np.random.default_rng(1).random(truth.shape) < 0.2
    gaps[:, [2, 5, 11, 17], [0, 1, 2, 0]] = True
    blind = np.broadcast_to(gaps.all(axis=0), gaps.shape)
    low, high = dtucker.complete(np.where(gaps, np.nan, truth), 3).interval(np.argwhere(blind))
    assert np.mean((low <= truth[blind]) & (truth[blind] <= high)) > 0.7


@pytest.mark.parametrize("rank", [1, None])
def test_beyond_its_end_a_trend_is_covered(rank):
    truth = np.cumsum(0.1 + walks((80, 40), step=0.005), axis=0) + walks((80, 40), seed=1, step=0.01)
    gaps = np.random.default_rng(0).random(truth.shape) < 0.2
    gaps[65:] = True
    low, high = dtucker.complete(np.where(gaps, np.nan, truth), rank).interval(np.argwhere(gaps)[-600:])
    assert np.mean((low <= truth[65:].ravel()) & (truth[65:].ravel() <= high)) > 0.8


def test_spikes_do_not_spread_to_their_neighbors():
    random = np.random.default_rng(0)
    truth = np.sin(np.arange(1000)[:, None] / 30 + np.arange(5)) + walks((1000, 5), step=0.05)
    gaps = random.random(truth.shape) < 0.3
    values = np.where(gaps, np.nan, np.where(random.random(truth.shape) < 0.02, 30, truth))
    assert np.quantile(np.abs(dtucker.complete(values).predict(np.argwhere(gaps)) - truth[gaps]), 0.995) < 1


def test_a_planted_model_stays_plain_and_holds_no_entries(tmp_path):
    model = dtucker.complete(planted(noise=0.1).data)
    model.save(tmp_path / "model")
    assert "blend" not in subjects(model) and not list(tmp_path.glob("model/*/shard*"))


@pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")
@pytest.mark.parametrize("options", [{"local": False}, {"method": "cg", "validation": 0.1}])
def test_the_low_rank_part_alone_on_request(options, tmp_path):
    plain = dtucker.complete(GAPPY, 4, **options)
    plain.save(tmp_path / "model")
    assert_allclose(dtucker.Tucker(plain.core, plain.factors).at(CELLS), plain.predict(CELLS), atol=1e-10)
    assert not list(tmp_path.glob("model/*/shard*"))
    with pytest.raises(DTuckerError, match="local must be 'auto' or False"):
        dtucker.complete(GAPPY, local="yes")


def test_a_saved_model_has_its_entries_and_needs_no_folder(model, tmp_path):
    model.save(tmp_path / "model")
    root = zarr.open_group(tmp_path / "model", mode="r")
    assert len(root[root.attrs["dtucker"]["generation"]]["shard0/values"][:]) == (~GAPS).sum()
    loaded = dtucker.load(tmp_path / "model")
    shutil.rmtree(tmp_path / "model")
    assert np.array_equal(loaded.predict(CELLS), model.predict(CELLS))
    assert np.array_equal(loaded.interval(CELLS), model.interval(CELLS))


def test_from_a_store_the_driver_reads_no_shard_and_the_answer_is_the_same(model, client, monkeypatch, tmp_path):
    monkeypatch.setattr(shards, "ONE_SHARD_ENTRIES", 1)
    stored = dtucker.read(GAPPY).to_zarr(tmp_path / "store")
    with monkeypatch.context() as patch, client.as_current():
        patch.setattr(store.Stored, "__call__", lambda _: pytest.fail("the driver read a shard"))
        remote = dtucker.complete(stored, 4, client=client)
        assert_allclose(remote.interval(CELLS, client=client), model.interval(CELLS), atol=1e-5)
        remote.save(tmp_path / "model")
    shutil.rmtree(tmp_path / "store")
    assert_allclose(dtucker.load(tmp_path / "model").predict(CELLS), model.predict(CELLS), atol=1e-5)
    with pytest.warns(DTuckerWarning, match="deleted or replaced. It now predicts without interpolation"):
        assert rmse(remote.predict(CELLS) - TRUTH[GAPS]) < 0.6 * TRUTH.std()


def test_a_new_line_is_interpolated_and_nothing_else_changes(model):
    line = walks((50, 81), seed=1)
    only = np.where((np.arange(81) == 80) & (np.arange(50)[:, None] % 3 != 1), line, np.nan)
    larger, cells = model.fold_in(only), np.column_stack([np.arange(1, 48, 3), np.full(16, 80)])
    assert rmse(larger.predict(cells) - line[1:48:3, 80]) < 1.1 * rmse((interpolated(only) - line)[1:48:3, 80])
    assert_allclose(larger.predict(CELLS), model.predict(CELLS), atol=1e-12)


def test_new_dates_are_interpolated_and_nothing_else_changes(model, tmp_path):
    truth = walks((70, 80))
    later = np.where(
        (np.arange(70)[:, None] >= 50) & (np.random.default_rng(1).random(truth.shape) < 0.7), truth, np.nan
    )
    model.fold_in(later).save(tmp_path / "model")
    larger, gaps = dtucker.load(tmp_path / "model"), np.isnan(later) & (np.arange(70)[:, None] >= 50)
    linear = interpolated(np.vstack([GAPPY, later[50:]]))
    assert rmse(larger.predict(np.argwhere(gaps)) - truth[gaps]) < 1.05 * rmse((linear - truth)[gaps])
    assert_allclose(larger.predict(CELLS), model.predict(CELLS), atol=1e-12)


@pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")
def test_the_world_bank_table_beats_interpolation_with_no_negative_price(public_data):
    problem = gap_problems.world_bank()
    scores = problem.scores(fit(problem.given, Options(6), SearchSettings(tuning_steps=4)))
    assert scores.relative < problem.errors(problem.interpolated())[2] and not scores.negative
    assert 0.86 < scores.coverage < 0.94


@pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")
def test_intervals_are_narrower_where_the_other_series_are_known(public_data, tmp_path):
    """A quarter of this table's gaps lack all series, and would make the intervals of the others cover 96%."""
    problem = gap_problems.housing()
    model, cells, truth = dtucker.complete(problem.given), np.argwhere(problem.test), problem.truth[problem.test]
    low, high = model.interval(cells)
    covered, others = (low <= truth) & (truth <= high), np.isfinite(problem.given).sum(axis=2)[tuple(cells.T[:2])]
    assert 0.86 < covered[others <= 2].mean() < 0.945 and 0.86 < covered[others == 4].mean() < 0.945
    model.save(tmp_path / "model.zarr")
    assert np.allclose(dtucker.load(tmp_path / "model.zarr").interval(cells[::50]), (low[::50], high[::50]))
