"""Points, cycles and interpolation by distance, against closed forms and pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dtucker
from dtucker.completion.neighbors.axes import line_axis, map_axis
from dtucker.completion.neighbors.cycles import calendar_cycles, cycles_in
from dtucker.completion.neighbors.interpolation import beside
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.data.modes import Mode, mode_from_axis, with_places
from dtucker.data.places import places_in


def mode_of(labels):
    return mode_from_axis("time", len(labels), labels)


@pytest.mark.parametrize(
    ("labels", "points"),
    [
        (pd.to_datetime(["2024-01-01", "2024-01-03", "2024-01-05", "2024-01-12"]), [0, 1, 2, 5.5]),
        (pd.to_timedelta([10, 20, 30, 70], "min"), [0, 1, 2, 6]),
        ([1000, 900, 800, 500], [0, 1, 2, 5]),
        ([0.1, 0.2, 0.3, 0.35], [0, 1, 2, 2.5]),
        ([1998, 1999, 2005, 2006], [0, 1, 7, 8]),
        ([201211, 201212, 201301, 201302], [0, 1, 2, 3]),
        ([20123, 20124, 20131, 20132], [0, 1, 2, 3]),
        ([930, 945, 1000, 1015], [0, 1, 2, 3]),
    ],
)
def test_points_are_in_median_steps_and_codes_go_by_position(labels, points):
    assert_allclose(line_axis(mode_of(labels)).points[:, 0], points)


def test_degrees_go_on_the_sphere():
    table = pd.DataFrame({"Long": [179, -179, -177, -171, 0], "LAT (deg)": [0, 0, 0, 0, -999]})
    points = map_axis(with_places(Mode("station", 5), places_in(table))).points
    chords = np.sin(np.radians([0, 2, 4, 10, np.nan]) / 2)
    assert_allclose(np.linalg.norm(points - points[0], axis=1), chords / chords[1], atol=1e-8)


@pytest.mark.parametrize(
    ("step", "count", "cycles"),
    [("h", 48, [24]), ("h", 20_000, [24, 168, 8765.82]), ("D", 56, [7]), ("7D", 99, [52.1775]), ("YS", 50, [])],
)
def test_dates_have_the_cycles_that_their_step_and_span_can_show(step, count, cycles):
    assert_allclose(calendar_cycles(line_axis(mode_of(pd.date_range("2001", periods=count, freq=step)))), cycles)


STEPS = np.arange(1500.0)


@pytest.mark.parametrize(
    ("signal", "cycles"),
    [
        (np.sin(2 * np.pi * STEPS / 12) + STEPS / 50, [12]),
        (np.sin(2 * np.pi * STEPS / 12.4), [12.4]),
        ((1 + np.sin(2 * np.pi * STEPS / 24)) ** 2 * np.where(STEPS % 168 < 120, 1, 0.4), [24, 168]),
        (0 * STEPS, []),
    ],
)
def test_cycles_are_found_in_rows_with_gaps(signal, cycles):
    random = np.random.default_rng(0)
    kept, rows = random.random(len(STEPS)) < 0.8, signal[:, None] + random.normal(0, 0.3, (len(STEPS), 2))
    assert_allclose(cycles_in(STEPS[kept], rows[kept]), cycles, rtol=2e-3)


def test_a_weak_cycle_is_found_on_top_of_a_walk():
    rows = np.random.default_rng(1).normal(size=(1500, 1)).cumsum(axis=0) + 4 * (STEPS[:, None] % 24 < 3)
    assert cycles_in(STEPS, rows)[0] == 24


@pytest.mark.parametrize("count", [20, 30, 80, 130, 400])
def test_noise_has_no_cycles(count):
    """A false one would make an array's users or items an axis."""
    draws = np.random.default_rng(0).normal(size=(100, count, 8))
    assert sum(bool(cycles_in(STEPS[:count], rows)) for rows in draws) <= 2


def test_interpolation_is_that_of_pandas_also_for_appended_dates():
    random = np.random.default_rng(0)
    dates = pd.Timestamp("2024") + pd.to_timedelta(np.sort(random.choice(1000, 60, replace=False)), "h")
    table = pd.DataFrame(random.normal(size=(60, 3)), dates).mask(random.random((60, 3)) < 0.3)
    fitted = np.isin(np.arange(60), [0, 1, 17, 18, 30, 59], invert=True)
    table[~fitted] = np.nan
    mode = mode_of(dates[fitted])
    grown = mode.extended(dates)
    known, axis = KnownEntries.of(dtucker.read(table[fitted].to_numpy())), line_axis(mode).extended(grown)
    table, expected = table.loc[grown.labels], table.interpolate(method="time", limit_direction="both")
    gaps = table.isna().to_numpy()
    found = beside(known, np.argwhere(gaps), 0, axis).around.interpolated
    assert_allclose(found, expected.loc[grown.labels].to_numpy()[gaps], atol=1e-7)


def test_a_position_is_near_within_a_tenth_of_the_span():
    steps = np.arange(140)
    remoteness = line_axis(Mode("time", 140)).remoteness((steps <= 30) | ((steps >= 60) & (steps <= 100)))
    assert_array_equal(np.flatnonzero(remoteness), [*range(41, 50), *range(111, 140)])
    assert remoteness[130] == pytest.approx(0.2)
