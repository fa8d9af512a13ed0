"""The rows that a fill adds or says that it lacks, and the fills that are refused before any fit."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dtucker
from dtucker import DTuckerError, DTuckerWarning
from dtucker.io import ReadOptions, open_queries, plan_fill
from dtucker.io.writers.steps import absent_steps
from tests.completion.model.gappy import no_fit
from tests.io.samples import filled, saved


def series(times, spelled=lambda times: {"time": times}):
    table = pd.DataFrame(spelled(pd.Index(times).repeat(2)))
    return table.assign(site=["Mill", "Ford"] * len(times), level=np.arange(len(table)) + 0.5)


def planned(table, add_rows=None):
    return plan_fill(open_queries(table, dtucker.read(table).modes, ReadOptions(), "level"), add_rows, fitted=False)


DAYS = pd.date_range("2024-01-13", periods=30)
HOURS = pd.date_range("2024-01-13", periods=30, freq="h")


@pytest.mark.parametrize(
    "times",
    [
        DAYS,
        HOURS,
        pd.date_range("2024-01-01", periods=30, freq="MS"),
        pd.date_range("2024-01-31", periods=30, freq="ME"),
        pd.date_range("1990-01-01", periods=30, freq="YS"),
        pd.Index(range(1900, 2050, 5)),
    ],
)
def test_the_steps_that_a_regular_series_lacks(times):
    assert list(absent_steps(times.delete([7, 8, 20])).labels) == list(times[[7, 8, 20]])
    assert absent_steps(times).labels.empty


@pytest.mark.parametrize(
    "times",
    [
        pd.bdate_range("2024-01-01", periods=40),
        pd.date_range("2024-01-01 09:00", periods=80, freq="bh"),
        pd.date_range("2024-03-29", periods=99, freq="h", tz="Europe/Berlin").tz_localize(None),
        pd.Timestamp("2024") + pd.to_timedelta(np.unique(np.random.default_rng(0).integers(0, 999, 50)), "D"),
        pd.Index([year * 100 + month for year in (2023, 2024) for month in range(1, 13)]),
    ],
    ids=["weekends", "nights", "summer time", "irregular", "YYYYMM"],
)
def test_a_pause_is_no_absent_step(times):
    assert absent_steps(times).labels.empty


@pytest.mark.parametrize(
    ("times", "spelled"),
    [
        (DAYS, lambda times: {"time": times.strftime("%d.%m.%Y")}),
        (DAYS, lambda times: {"day": times.strftime("%Y%m%d")}),
        (HOURS, lambda times: {"time": times.strftime("%m/%d/%Y %I:%M:%S %p")}),
        (HOURS, lambda times: {"time": times.strftime("%Y-%m-%dT%H:%M:%S+09:00")}),
        (HOURS, lambda times: {"time": times.as_unit("s").asi8}),
        (DAYS, lambda times: {"year": times.year, "month": times.strftime("%b"), "day": times.day}),
        (range(1990, 2020), lambda times: {"year": times}),
    ],
)
def test_an_added_step_is_written_as_the_others_are(times, spelled, tmp_path):
    whole = series(times, spelled)
    path = saved(tmp_path, whole.drop([28, 29]).to_csv(index=False))
    filled(path, dtucker.read(path), tmp_path / "filled.csv", add_rows=True)
    labels = [line.rpartition(",")[0] for line in (tmp_path / "filled.csv").read_text().splitlines()]
    assert sorted(labels) == sorted(whole.drop(columns="level").to_csv(index=False).splitlines())


def test_an_absent_day_is_filled_from_the_days_around_it():
    days = pd.date_range("2024-01-01", periods=60, name="day")
    whole = pd.DataFrame(np.outer(20 + 9 * np.sin(np.arange(60) / 6), [1, 2, 3]).round(1), days, ["a", "b", "c"])
    result = dtucker.fill(whole.drop(days[9]), rank=1, method="bayes", unsupported="blank")
    pd.testing.assert_frame_equal(result.sort_index(), whole, rtol=0.02, check_freq=False)


def test_a_table_that_keeps_its_rows_says_which_steps_it_lacks():
    table = series(DAYS.delete(9))
    table.loc[3, "level"] = np.nan
    with pytest.warns(DTuckerWarning, match=r"regular series but for 1 step: 2024-01-22.*--add-rows"):
        assert len(planned(table).pieces) == 1
    assert planned(table, True).modes[0].labels.equals(DAYS)
    holiday = series(pd.bdate_range("2024-01-01", periods=40).delete(11))
    with pytest.warns(DTuckerWarning, match="1 step: 2024-01-16"):
        assert len(planned(holiday).pieces) == 1


@pytest.mark.parametrize(
    ("table", "slip", "reading"),
    [
        (series(HOURS), ("2024-", "2204-"), {"bins": {"time": "1h"}}),
        (series(DAYS), ("2024-", "2023-"), {}),
        (series(range(1990, 2020), lambda years: {"year": years}), ("1998", "19998"), {}),
    ],
)
def test_a_mistyped_year_is_refused_with_its_line(table, slip, reading, tmp_path):
    lines = table.to_csv(index=False).splitlines(keepends=True)
    lines[18] = lines[18].replace(*slip)
    path = saved(tmp_path, "".join(lines))
    with pytest.raises(DTuckerError, match=rf"Line 19 of .* has {slip[1]}.*--no-add-rows"):
        dtucker.fill(path, progress=no_fit, **reading)
    assert len(dtucker.fill(path, add_rows=False, rank=1, method="cg")) == len(table)


def test_a_cube_says_which_steps_it_lacks():
    cube = xr.DataArray(np.outer(np.arange(1.0, 30), [1, 2, np.nan]), [("time", DAYS.delete(9)), ("x", range(3))])
    with pytest.warns(DTuckerWarning, match="time is a regular series but for 1 step: 2024-01-22"):
        assert dtucker.fill(cube, rank=1, method="cg", unsupported="blank").shape == (29, 3)


def test_a_base_year_is_no_slip():
    table = series([1950, *range(2010, 2020)], lambda years: {"year": years})
    assert len(planned(table).pieces) == 1


def test_a_fill_that_would_multiply_a_table_is_refused_unless_it_is_meant():
    events = pd.DataFrame({"user": np.arange(80) % 60, "item": np.arange(80), "level": np.arange(80) / 7})
    with pytest.raises(DTuckerError, match=r"would add 4,720 rows to its 80.*--add-rows"):
        dtucker.fill(io.StringIO(events.to_csv(index=False)), progress=no_fit)
    assert planned(events, True).notes[0].startswith("Added 4,720 rows")
