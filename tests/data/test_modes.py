import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from dtucker import DTuckerError
from dtucker.data.bins import Bins
from dtucker.data.modes import Mode, mode_from_axis, mode_from_labels, mode_number, modes_from_stored, modes_to_stored

spellings = st.one_of(
    st.integers().map(str), st.floats(allow_nan=False).map(repr), st.text("0123456789.-+e", max_size=4)
)
columns = st.one_of(
    st.lists(kind, min_size=1, max_size=8)
    for kind in (
        spellings,
        st.text(),
        st.integers(),
        st.floats(allow_nan=False),
        st.dates(),
        st.datetimes(),
        st.booleans(),
        st.timedeltas(datetime.timedelta(0), datetime.timedelta(9999)),
    )
)


@given(columns)
@example(["99999", "1e+05"])
@example(["7", "07", "7.0"])
@example(["0", "-0.0"])
def test_distinct_labels_get_distinct_positions_and_are_stored_exactly(labels):
    mode = mode_from_labels("mode", labels)
    assert sorted(set(mode.positions(labels))) == list(range(len(set(labels))))
    assert modes_from_stored(*modes_to_stored([mode])) == (mode,)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["10", "9", "-1"], [-1, 9, 10]),
        ([2.0, 1.0], [1, 2]),
        (["0.5", "10", "2"], [0.5, 2, 10]),
        (np.float32([0.1]), [0.1]),
        (["010", "9"], ["9", "010"]),
        (["week 10", "NA", "week 2"], ["NA", "week 2", "week 10"]),
        (pd.Categorical(["b", "a"], ["unused", "b", "a"]), ["a", "b"]),
    ],
)
def test_labels_are_typed_and_sorted(labels, expected):
    found = mode_from_labels("mode", labels).labels.tolist()
    assert [(label, type(label) is str) for label in found] == [(label, type(label) is str) for label in expected]


@pytest.mark.parametrize(
    ("labels", "queries", "expected"),
    [
        ([7, 8], ["7", "8.0", " 7", "7.5", "x", None], [0, 1, 0, -1, -1, -1]),
        (["7", "x"], [7, 8], [0, -1]),
        (["007", "x"], [7], [0]),
        (["007", "07"], [7], [-1]),
        ([2**62, 2**62 + 1], [str(2**62 + 1)], [1]),
        (pd.to_datetime(["2021-03-04"]), ["2021-03-04T01:00+01:00", "soon"], [0, -1]),
    ],
)
def test_a_label_is_found_whatever_its_type(labels, queries, expected):
    assert mode_from_labels("mode", labels).positions(queries).tolist() == expected


@pytest.mark.parametrize(
    ("width", "period"), [("1h", "h"), ("D", "D"), ("W", "W"), ("M", "M"), ("Q", "Q"), ("year", "Y")]
)
def test_bins_agree_with_the_periods_of_pandas(width, period):
    times = pd.to_datetime(np.random.default_rng(0).integers(-(10**9), 2 * 10**9, 200), unit="s")
    np.testing.assert_array_equal(Bins.parse(width).floor(times.to_numpy()), times.to_period(period).start_time)


def test_bins_have_no_holes_and_do_not_depend_on_the_data():
    week = 7 * 24 * 3600
    mode = mode_from_labels("time", [3 * week + 5, 6 * week], "7D")
    assert mode.labels.equals(pd.to_datetime(np.arange(3, 7) * week, unit="s"))
    assert mode.positions([4 * week - 1, 4 * week, 7 * week]).tolist() == [0, 1, -1]
    assert mode.ordered


@pytest.mark.parametrize("width", ["0D", "1.5D", "7", "7 fortnights", "-1D"])
def test_a_bad_width_is_refused(width):
    with pytest.raises(DTuckerError, match="not a width of time bins"):
        Bins.parse(width)


def test_too_many_bins_are_refused():
    with pytest.raises(DTuckerError, match="makes 1,000,000,001 bins; the limit is 10,000,000"):
        mode_from_labels("time", [0, 10**9], "1s")


def test_extending_keeps_the_known_positions():
    assert mode_from_labels("a", ["m", "z"]).extended(["z", "b"]).labels.tolist() == ["m", "z", "b"]
    assert mode_from_labels("a", [5, 9]).extended(["1"]).labels.tolist() == [5, 9, 1]
    assert Mode("a", 3).extended([5]).size == 6
    days = mode_from_labels("day", ["2021-03-04"], "1D").extended(["2021-03-06 12:00"])
    assert days.labels.day.tolist() == [4, 5, 6]
    with pytest.raises(DTuckerError, match="'soon' cannot be added to mode 'day': it must be a date"):
        days.extended(["soon"])


def test_an_axis_keeps_its_order_and_needs_distinct_coordinates():
    assert mode_from_axis("latitude", 2, np.array([50.5, 40.5])).positions([40.5]).tolist() == [1]
    with pytest.raises(DTuckerError, match="2 positions but 1 distinct"):
        mode_from_axis("latitude", 2, np.array([1, 1]))


def test_modes_are_named_in_any_case_or_numbered():
    modes = [Mode("userId", 1), Mode("movieId", 1)]
    assert mode_number(modes, "MOVIEID") == mode_number(modes, 1) == 1
    with pytest.raises(DTuckerError, match="The modes are userId, movieId"):
        mode_number(modes, 2)
