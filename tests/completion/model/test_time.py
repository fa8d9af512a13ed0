"""Dates, coordinates and places without entries, as users ask for them."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import dtucker
from dtucker.cli import main

pytestmark = pytest.mark.filterwarnings("error::dtucker.errors.DTuckerWarning")

DAYS = pd.date_range("2024-01-01", periods=56)
QUICK = {"rank": 2, "method": "bayes"}


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def covered(model, table):
    return table["value"].between(*model.interval(table)).mean()


def as_table(values, **labels):
    return xr.DataArray(values, labels, list(labels)).to_dataframe("value").reset_index()


@pytest.fixture(scope="module")
def growth():
    """A table with noise of 0.1 and steps of 0.55, its days without entries, and a model of the others."""
    random = np.random.default_rng(0)
    values = 10 + (random.random((12, 1, 1)) + 0.5) * (random.random(8) + 0.5) * 0.5 * np.arange(42)[:, None]
    labels = {"site": list("abcdefghijkl"), "day": DAYS[:42], "slot": list("stuvwxyz")}
    table = as_table(values + random.normal(0, 0.1, values.shape), **labels)
    absent = table["day"].isin(DAYS[[20, 40, 41]])
    return table, table[absent], dtucker.complete(table[~absent], rank=2)


def test_days_between_and_beyond_are_predicted_about_as_well_as_the_noise_allows(growth):
    _, absent, model = growth
    assert rms(model.predict(absent) - absent["value"]) < 0.13
    assert 0.8 < covered(model, absent) < 0.97


def test_an_answer_does_not_depend_on_the_other_queries(growth):
    model = growth[2]
    asked = pd.DataFrame({"site": "a", "day": DAYS[[41, 3, 40, 20]] + pd.to_timedelta([0, 0, 6, 0], "h"), "slot": "s"})
    alone = [model.interval(asked[row : row + 1]) for row in range(4)]
    assert_allclose(np.hstack(alone), model.interval(asked), rtol=1e-7)
    assert model.shape == (12, 39, 8)


def test_far_beyond_the_data_there_is_a_warning_and_a_wide_interval(growth):
    asked = {"site": "a", "day": DAYS[39] + pd.to_timedelta([1, 3, 10, 40], "D"), "slot": "s"}
    with pytest.warns(dtucker.DTuckerWarning, match=r"2 of 4 queries.*\(day: 2\).*far from the data is extrapolated"):
        low, high = growth[2].interval(asked)
    assert (np.diff(high - low) > 0).all() and (high - low)[-1] > 10 * (high - low)[0]


def test_every_way_of_asking_gives_the_same(growth, tmp_path):
    table, absent, model = growth
    expected, known = model.predict(absent), table.drop(absent.index)
    model.save(tmp_path / "model")
    absent.to_csv(tmp_path / "asked.csv", index=False)
    result = CliRunner().invoke(main, f"predict {tmp_path}/model {tmp_path}/asked.csv --out {tmp_path}/out.csv")
    assert result.exit_code == 0 and "not seen" not in result.stderr
    assert_allclose(pd.read_csv(tmp_path / "out.csv")["prediction"], expected)

    evaluation, error = model.evaluate(absent, train=known), rms(expected - absent["value"])
    assert_allclose([evaluation.rmse, model.rmse(dtucker.read(absent))], error)
    lines = table.assign(value=known["value"]).pivot(index="day", columns=["site", "slot"], values="value")
    missed = lines.interpolate(method="time") - table.pivot(index="day", columns=["site", "slot"], values="value")
    assert evaluation.baselines["interpolation"] == pytest.approx(rms(missed.loc[absent["day"].unique()].to_numpy()))

    blank = table.assign(value=known["value"])
    assert_allclose(model.fill(blank)["value"][absent.index], expected)
    cube = blank.set_index(["site", "day", "slot"])["value"].to_xarray()
    assert_allclose(model.fill(cube.chunk(day=30)).values.ravel()[absent.index], expected)
    assert_allclose(model.fill(known)["value"][len(known) :], expected[absent["day"] == DAYS[20]])
    best = model.top("site", {"day": DAYS[41], "slot": "s"}, k=1)["prediction"]
    assert_allclose(best, expected[(absent["day"] == DAYS[41]) & (absent["slot"] == "s")].max())


def test_a_day_that_is_folded_in_starts_from_its_forecast_and_narrows_the_next(growth):
    _, absent, model = growth
    today, tomorrow = (absent[absent["day"] == day] for day in DAYS[40:42])
    assert rms(model.fold_in(today[:1]).predict(today) - today["value"]) < 0.2
    widths = [np.ptp(each.interval(tomorrow), axis=0).mean() for each in (model, model.fold_in(today))]
    assert widths[1] < widths[0]


@pytest.mark.parametrize("dated", [True, False])
def test_a_blank_saturday_looks_like_a_saturday(dated):
    random = np.random.default_rng(0)
    weekly = np.where(DAYS.day_of_week >= 5, 0.3, 1)[:, None]
    truth = 100 * (random.random((10, 1, 1)) + 0.5) * weekly * (random.random(12) + 0.5)
    cube = xr.DataArray(truth + random.normal(size=truth.shape), dims=["site", "day", "slot"])
    cube[:, 19] = np.nan
    filled = dtucker.fill(cube.assign_coords(day=DAYS) if dated else cube.values, unsupported="blank")
    assert rms(np.asarray(filled)[:, 19] - truth[:, 19]) < 0.5


def test_walks_on_uneven_dates_do_as_well_as_pandas_and_their_intervals_cover():
    random = np.random.default_rng(0)
    walks = pd.DataFrame(random.normal(size=(600, 12)).cumsum(axis=0), pd.date_range("2024", periods=600))
    sampled = random.random(600) < np.where(np.arange(600) % 20 < 6, 0.9, 0.1)
    known = walks[sampled].mask(random.random((sampled.sum(), 12)) < 0.1)
    table = as_table(walks.to_numpy(), day=walks.index, walk=list("abcdefghijkl"))
    hidden = known.reindex(walks.index).isna().to_numpy().ravel()
    model = dtucker.complete(table[~hidden])
    rival = known.reindex(walks.index).interpolate(method="time", limit_direction="both") - walks
    for cells in (hidden & sampled.repeat(12), ~sampled.repeat(12)):
        assert rms(model.predict(table[cells]) - table["value"][cells]) < 1.04 * rms(rival.to_numpy().ravel()[cells])
        assert 0.85 < covered(model, table[cells]) < 0.98


def test_forecasts_of_many_smooth_series_are_not_too_sure():
    warnings.filterwarnings("ignore", "Judged on training entries")
    values = np.random.default_rng(0).normal(size=(43, 150)).cumsum(axis=0).cumsum(axis=0)
    table = as_table(values, year=np.arange(1980, 2023), country=[f"c{number}" for number in range(150)])
    model = dtucker.complete(table[:-450], rank=8, method="bayes", series=None)
    # The kriged variance alone covers less than half.
    assert covered(model, table[-450:]) > 0.7


def test_only_the_middle_of_a_very_long_gap_in_a_lone_series_is_unsupported():
    warnings.filterwarnings("ignore", "Judged on held-out entries")
    steps = np.arange(201)
    series = pd.Series(np.sin(steps / 10), pd.date_range("2024", periods=201, freq="h"), name="value")
    gappy = series.mask((steps % 7 == 3) | ((steps > 100) & (steps < 149)))
    filled = dtucker.fill(gappy, unsupported="blank", local=False)
    assert_array_equal(np.flatnonzero(filled.isna()), range(121, 129))
    assert_allclose(filled[:100], series[:100], atol=0.01)


def test_an_exact_fit_gains_an_interval_where_it_forecasts():
    values = np.outer(np.random.default_rng(0).normal(size=41).cumsum(), np.arange(1, 9))
    table = as_table(values, year=np.arange(1980, 2021), country=list("abcdefgh"))
    model = dtucker.complete(table[:-8], rank=1)
    assert model.summary["method"] == "trust-region"
    # One step of the walk has the standard deviation of the country's number.
    assert_allclose(np.ptp(model.interval(table[-8:]), axis=0), 3.29 * np.arange(1, 9), rtol=0.35)
    assert np.ptp(model.interval(table[:8]), axis=0).max() < 1e-3


def test_the_next_of_some_sorted_cases_is_not_forecast():
    values = np.outer(np.arange(41.0), np.arange(1, 9)) + np.random.default_rng(0).normal(0, 0.1, (41, 8))
    table = as_table(values, patient=np.arange(41), test=list("abcdefgh"))
    model = dtucker.complete(dtucker.read(table[:-8], modes="patient,test", value="value"), series=None, **QUICK)
    with pytest.warns(dtucker.DTuckerWarning, match="8 of 8 queries have a label not seen"):
        assert_allclose(model.predict(table[-8:]), values[:-1].mean(axis=0), rtol=0.05)


def test_coordinates_between_known_ones_are_interpolated_but_an_empty_edge_may_be_land():
    warnings.filterwarnings("ignore", "Judged on training entries")
    north, east = 60 - np.arange(21) / 2, np.arange(21)
    field = np.sin(north / 3)[:, None, None] * np.cos(east / 6)[:, None] * np.arange(1, 5)
    cube = xr.DataArray(field, {"lat": north, "lon": east, "depth": list("abcd")}, ["lat", "lon", "depth"])
    coarse = (cube + np.random.default_rng(0).normal(0, 0.01, field.shape))[::2, ::2]
    assert_allclose(dtucker.complete(coarse, **QUICK).fill(cube * np.nan), cube, atol=0.05)
    land = coarse.expand_dims(day=DAYS[:4]).where(coarse["lon"] < 20)
    assert dtucker.fill(land, unsupported="blank", **QUICK).isnull().equals(land.isnull())


def test_a_feature_of_a_blank_day_counts_beside_its_neighbors():
    random = np.random.default_rng(0)
    holiday = np.isin(np.arange(56), [3, 11, 19, 30, 41, 47])
    truth = np.outer(10 + 3 * np.sin(np.arange(56) / 5) - 6 * holiday, np.arange(1, 7))
    cube = xr.DataArray(truth + random.normal(0, 0.05, truth.shape), {"day": DAYS}, ["day", "shop"])
    cube[[24, 30]] = np.nan
    filled = dtucker.fill(cube, features={"day": holiday.astype(float)}, rank=1, method="bayes")
    # A holiday takes away 6 in the first shop.
    assert_allclose(filled[[24, 30], 0], truth[[24, 30], 0], atol=1.5)


@pytest.fixture(scope="module")
def network():
    """Stations on both sides of the date line, with noise of 0.05. The first three have no sensor."""
    random = np.random.default_rng(0)
    north, east = random.random((2, 40)) * 5 + [[0], [177]]
    north[:3], east[:3] = [1.5, 2.5, 3.5], [179, 180, 180.5]
    places = pd.DataFrame({"lat": north, "lon": (east + 180) % 360 - 180}, [f"s{number:02}" for number in range(40)])
    values = random.normal(size=(56, 2)) @ [np.sin(1.5 * north), np.cos(1.5 * east)] + random.normal(0, 0.05, (56, 40))
    table = as_table(values, day=DAYS, station=list(places.index)).join(places, on="station")
    return table, places, table["station"].isin(places.index[:3])


@pytest.mark.parametrize("way", ["blank rows", "queries", "features", "fold_in", "cube"])
def test_a_place_without_a_sensor_is_predicted_from_its_neighbors(network, way, tmp_path):
    table, places, bare = network
    plain, blank = table.drop(columns=["lat", "lon"]), table.assign(value=table["value"].mask(bare))
    if way == "blank rows":
        blank.to_csv(tmp_path / "table.csv", sep=";", decimal=",", index=False)
        model = dtucker.complete(dtucker.read(tmp_path / "table.csv").to_zarr(tmp_path / "store"), **QUICK)
    elif way == "cube":
        cube = blank.set_index(["day", "station"])["value"].to_xarray()
        model = dtucker.complete(cube.assign_coords({name: ("station", places[name]) for name in places}), **QUICK)
    elif way == "features":
        model = dtucker.complete(plain[~bare], features={"station": places}, **QUICK)
    else:
        model = dtucker.complete(table[~bare], **QUICK)
        model = model.fold_in(features={"station": places}) if way == "fold_in" else model
    model.save(tmp_path / "model")
    model, asked = dtucker.load(tmp_path / "model"), (table if way == "queries" else plain)[bare]
    predicted = model.predict(asked)
    assert rms(predicted - asked["value"]) < 0.15 * asked["value"].std()
    assert covered(model, asked) > 0.8 and np.ptp(model.interval(asked), axis=0).mean() < asked["value"].std()
    assert_allclose(model.fill(blank, unsupported="blank")["value"][bare], predicted)


def test_a_place_far_away_is_a_guess_and_coordinates_that_move_are_no_places(network):
    table, _, bare = network
    model = dtucker.complete(table[~bare], **QUICK)
    with pytest.warns(dtucker.DTuckerWarning, match="one of station that only lies far from the data"):
        assert covered(model, table[bare].assign(lat=table["lat"] + 20)) > 0.9
    moving = dtucker.read(table.assign(lat=table["lat"] + table.index / 1e4), modes="day,station", value="value")
    assert "The coordinates are not used, as no mode has one place for each label." in moving.notes
