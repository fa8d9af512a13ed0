"""Units are settled before any search, and no series spoils another."""

from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dtucker
from dtucker import DTuckerError, DTuckerWarning
from dtucker.completion.complete import fit
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.series.samples import SliceSample
from dtucker.completion.series.units import needed_units
from dtucker.completion.survey import Request, survey
from tests.completion.samples import chosen, interpolated, planted_cube

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TRUTH = planted_cube((20, 15, 6), (2, 2, 2), mean=0)
TRUTH /= TRUTH.std()
NOISY = np.random.default_rng(0).normal(TRUTH, 0.05)
GAPS = np.random.default_rng(1).random(TRUTH.shape) < 0.3


def gappy(values, gaps=GAPS):
    return np.where(gaps, np.nan, values)


def prices_beside_populations(seed=0):
    random = np.random.default_rng(seed)
    growth = np.exp(np.cumsum(random.normal(0.02, 0.01, (12, 20, 3)), axis=1))
    sizes = np.exp(random.normal([15, 11, 0.5], [2, 2, 0.3], (12, 1, 3)))
    return growth * sizes, random.random(growth.shape) < [0.05, 0.05, 0.4]


@pytest.mark.parametrize(
    ("scale", "offset"),
    [
        (1, 1e9),
        (1e160, 0),
        (1e-170, 0),
        ([1e160, 1e-160, 1, 1, 1e5, 1e-3], 0),
        ([12, 2e4, 10, 15, 8, 0.05], [40, 5e4, 170, 70, 1013, 7.4]),
        (1, [0, 0, 1e9, 0, 0, 0]),
    ],
)
def test_fills_are_as_good_in_any_units(scale, offset):
    model = dtucker.complete(gappy(NOISY * scale + offset))
    errors = (model.fill(gappy(NOISY * scale + offset)) - offset) / scale - TRUTH
    assert np.sqrt(np.mean(errors**2, axis=(0, 1), where=GAPS)).max() < 0.04
    low, high = model.interval(np.argwhere(GAPS))
    assert np.mean((low <= (NOISY * scale + offset)[GAPS]) & ((NOISY * scale + offset)[GAPS] <= high)) > 0.8


def test_the_knee_is_at_a_small_country_and_not_at_a_drizzle():
    random = np.random.default_rng(0)
    sizes = np.exp(random.normal(15, 2.5, 200))
    rain = random.gamma(0.3, 10, (200, 40)) * (random.random((200, 40)) < 0.7)
    values = np.stack([np.outer(sizes, np.linspace(0.9, 1.1, 40)), rain], axis=-1)
    data = dtucker.read(xr.DataArray(values, dims=["country", "year", "series"]))
    knees = survey(data, Request([2], True), SearchSettings(), None).units.knees
    assert knees[:2] == pytest.approx([np.quantile(sizes, 0.1), np.median(rain[rain > 0])], rel=0.15)


@pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")
def test_weather_with_rain_and_with_snow_that_is_mostly_zero(public_data):
    weather = xr.load_dataset(public_data / "formats/gfwed.nc")
    cube = weather.to_dataarray().transpose("time", ...).to_numpy().astype(float)
    gaps = (np.random.default_rng(0).random(cube.shape) < 0.1) & ~np.isnan(cube)
    cells, spreads = np.argwhere(gaps), np.nanstd(cube, axis=(0, 2))[np.nonzero(gaps)[1]]
    model = fit(gappy(cube, gaps), Options(), SearchSettings(local_fields=False))
    ours, linear = (
        np.linalg.norm((each - cube[gaps]) / spreads)
        for each in (model.predict(cells), interpolated(gappy(cube, gaps))[gaps])
    )
    assert ours < 0.8 * linear and np.mean(np.ptp(model.interval(cells), axis=0) / spreads) < 1.5


@pytest.mark.parametrize("method", ["auto", "bayes", "cg"])
def test_a_mere_scale_stays_in_the_core_and_in_the_history(method):
    model = dtucker.complete(gappy(NOISY * 1e160), 3, method)
    cells = np.argwhere(GAPS)
    assert_allclose(dtucker.Tucker(model.core, model.factors).at(cells), model.predict(cells), rtol=1e-6, atol=1e150)
    assert model.history[-1].train_rmse == pytest.approx(model.summary["train_rmse"], rel=0.05)


@pytest.mark.parametrize("units", [1.0, np.geomspace(1, 1e6, 12)])
@pytest.mark.parametrize("constant", [0, 5, 1e6])
def test_a_constant_column_leaves_exact_data_exact(constant, units):
    truth = planted_cube((200, 12), (2, 2), mean=0) * units
    truth[:, 3] = constant
    filled = dtucker.fill(gappy(truth, np.random.default_rng(1).random(truth.shape) < 0.2))
    assert np.abs((filled - truth) / units).max() < 1e-4


@pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")
def test_exact_skewed_series_are_not_bent():
    random, units = np.random.default_rng(3), np.geomspace(1, 1e6, 8)
    truth = dtucker.CP(np.ones(2), [random.lognormal(0, 0.8, (size, 2)) for size in (30, 25, 8)]).to_dense() * units
    model = dtucker.complete(gappy(truth, random.random(truth.shape) < 0.3), 2)
    assert_allclose(model.to_xarray(), truth, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")
@pytest.mark.parametrize("options", [{}, {"time_budget": 1e-6}])
def test_prices_beside_populations_stay_prices_whatever_the_budget(options):
    truth, gaps = prices_beside_populations()
    model = dtucker.complete(gappy(truth, gaps), **options)
    assert ("scaling", "each slice of mode2 in its own units") in chosen(model)
    assert_allclose(model.fill(gappy(truth, gaps))[..., 2], truth[..., 2], rtol=0.2)


def test_the_mode_of_the_series_can_be_named_or_denied():
    def series_of(values, **options):
        model = dtucker.complete(gappy(values), 2, "bayes", **options)
        return model.summary["series_mode"], any(choice.subject == "scaling" for choice in model.choices)

    mixed = NOISY * np.geomspace(1, 1e4, 6)
    assert series_of(mixed) == ("mode2", True)
    assert series_of(NOISY, series="mode1") == ("mode1", True)
    assert series_of(mixed, series=None) == (None, False)
    with pytest.raises(DTuckerError, match="There is no mode 'depth'"):
        series_of(NOISY, series="depth")


def test_a_new_series_and_a_new_country_are_folded_in_in_their_own_units():
    units = np.array([1, 1e3, 1e6, 1e-3, 10, 1e9])
    values = gappy(NOISY * units)
    model = dtucker.complete(values[:19, :, :5])
    cells = np.argwhere(GAPS[:19, :, :5])
    for new in (np.s_[19, :, :5], np.s_[:19, :, 5]):
        only, asked = np.full(values.shape, np.nan), np.zeros(values.shape, bool)
        only[new], asked[new] = values[new], GAPS[new]
        with pytest.warns(DTuckerWarning, match="new series 5") if new[-1] == 5 else nullcontext():
            larger = model.fold_in(only)
        errors = larger.predict(np.argwhere(asked)) / units[np.nonzero(asked)[2]] - TRUTH[asked]
        assert np.sqrt(np.mean(errors**2)) < 0.06
        assert_allclose(larger.predict(cells), model.predict(cells), rtol=1e-12)


def test_a_continued_fit_keeps_the_units_of_its_start():
    units = np.geomspace(1, 1e9, 6)
    values = gappy((NOISY + 100) * units)
    start = dtucker.complete(values[:14, :, :5])
    model = dtucker.complete(values, start=start)
    assert np.std(model.fill(values) / units - 100 - TRUTH, axis=(0, 1), where=GAPS).max() < 0.06
    with pytest.raises(DTuckerError, match="The start has its series in 'mode2'"):
        dtucker.complete(values, start=start, series=0)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(-150, 150), st.floats(1.0, 3.0), st.sampled_from([-1, 1]))
def test_a_transform_rises_and_is_undone_also_far_beyond_the_values(digits, skew, sign):
    values = sign * 10.0**digits * np.random.default_rng(0).lognormal(0, skew, 300)
    bent, _ = needed_units(0, SliceSample.of(1, np.zeros(300), values), SearchSettings(), keep_rank=False)
    asked = np.sort(np.concatenate([values, 100 * values, -values]))
    coords = np.zeros((len(asked), 2), int)
    standardized = bent.standardized(coords, asked)
    assert (np.diff(standardized) > 0).all()
    assert_allclose(bent.restored(coords, standardized), asked, rtol=1e-7)
    assert bent.standardized(coords[:300], values).std() == pytest.approx(1)


@pytest.mark.parametrize("units", [1.0, np.geomspace(1, 100, 6)[::-1]])
@pytest.mark.parametrize("stray", [9999, -9999])
def test_a_stray_is_named_and_left_out(stray, units):
    values = gappy(NOISY * units)
    values[3, 4, 5] = stray
    with pytest.warns(DTuckerWarning, match=f"The value {stray} at mode0 3, mode1 4, mode2 5 .* leaves out") as caught:
        filled = dtucker.fill(values)
    assert all(str(stray) in str(each.message) for each in caught) and filled[3, 4, 5] == stray
    assert np.abs(filled / units - TRUTH)[GAPS & np.isnan(values)].max() < 0.15


def test_a_marker_is_a_stray_also_if_it_is_common():
    markers = np.random.default_rng(2).random(TRUTH.shape) < 0.04
    with pytest.warns(
        DTuckerWarning, match=f"{(markers & ~GAPS).sum()} values lie far beyond all others, such as -999"
    ):
        filled = dtucker.fill(gappy(np.where(markers, -999, NOISY)))
    assert np.abs(filled - TRUTH)[GAPS].max() < 0.2


def test_a_storm_at_many_stations_is_no_stray():
    random = np.random.default_rng(0)
    rain = random.gamma(2, 1, (400, 8))
    rain[100] = random.uniform(200, 260, 8)
    model = dtucker.complete(xr.DataArray(rain, dims=["time", "station"]), 2, "bayes")
    assert max(each["observed_high"] for each in model.summary["series"]) == rain.max()


def test_least_squares_keeps_a_stray_and_says_so():
    values = gappy(NOISY)
    values[3, 4, 5] = 9999
    with pytest.warns(DTuckerWarning) as caught:
        model = dtucker.complete(values, 2, "cg", max_iterations=3)
    assert any("least squares will follow" in str(each.message) for each in caught)
    assert model.summary["mean"] == pytest.approx(np.nanmean(values))


def test_a_long_tail_and_a_giant_country_are_no_strays():
    random = np.random.default_rng(0)
    sizes = np.exp(random.normal(0, 1, (250, 1, 3))) * [1, 1e3, 1e6]
    sizes[7, :, 1] *= 1e4
    model = dtucker.complete(sizes * random.lognormal(0, 0.05, (250, 10, 3)), 2, "bayes")
    assert "beyond" not in "".join(model.summary["notes"])
    assert max(each["observed_high"] for each in model.summary["series"] if each["series"] == "1") > sizes[7, 0, 1]
