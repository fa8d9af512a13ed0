"""A table's fills have the precision and the type of their series."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import dtucker
from tests.io.samples import saved

RANDOM = np.random.default_rng(0)
SIGNAL = RANDOM.normal(size=120)
WHOLE = pd.DataFrame(
    {
        "count": np.round(40 + 9 * SIGNAL),
        "open": 1.0 * (SIGNAL > 0),
        "price": np.round(3 + SIGNAL / 2, 2),
        "dose": np.round(5e-7 + 1e-7 * SIGNAL, 9),
        "ratio": 1 + SIGNAL / 7,
    },
    pd.DatetimeIndex(list(pd.date_range("2031-01-01", periods=120)), name="day"),
)
GAPS = np.arange(600).reshape(120, 5) % 7 == 0
GAPPY = WHOLE.mask(GAPS)


@pytest.fixture(scope="module")
def model():
    return dtucker.complete(GAPPY, rank=2, method="bayes")


def test_each_series_has_its_own_decimals(model):
    filled, exact = model.fill(GAPPY), model.fill(GAPPY[sorted(GAPPY)].to_numpy())
    exact = pd.DataFrame(exact, GAPPY.index, sorted(GAPPY))[list(GAPPY)]
    expected = exact.round({"count": 0, "open": 0, "price": 2, "dose": 9}).assign(open=lambda t: t["open"].clip(0, 1))
    pd.testing.assert_frame_equal(filled, expected, rtol=1e-12, atol=0)
    assert not exact["open"].isin([0, 1]).all() and (filled["open"] == WHOLE["open"]).mean() > 0.97
    pd.testing.assert_frame_equal(model.fill(dd.from_pandas(GAPPY, npartitions=2)).compute(), filled, check_freq=False)


def test_so_has_each_series_of_a_long_table():
    long = GAPPY[["count", "price"]].reset_index().melt("day", var_name="series")
    filled = dtucker.fill(long, rank=1, method="bayes", series="series").pivot(index="day", columns="series")["value"]
    assert (filled["count"] % 1 == 0).all() and filled["price"].equals(filled["price"].round(2))
    assert (filled["price"] - WHOLE["price"]).abs().max() < 0.3


def test_columns_keep_their_types(model):
    typed = GAPPY.astype({"count": "Int16", "open": "boolean", "price": "float32", "dose": "Float64"})
    assert model.fill(typed).dtypes.equals(typed.dtypes) and model.fill(typed).notna().all(axis=None)
    complete = GAPPY.assign(count=WHOLE["count"].astype(int))
    pd.testing.assert_series_equal(model.fill(complete)["count"], complete["count"])


def test_added_rows_keep_whole_numbers_and_dates_as_they_are():
    days = pd.date_range("2031-01-01", periods=8).date
    table = pd.DataFrame(
        {"site": ["a", "b"] * 8, "day": days.repeat(2), "count": np.outer(range(1, 9), [2, 3]).ravel()}
    )
    filled = dtucker.fill(table.drop([6, 7]), rank=1, method="bayes")
    assert list(filled["count"][-2:]) == [8, 12]
    assert filled.dtypes.equals(table.dtypes) and list(filled["day"][-2:]) == [days[3]] * 2


def test_text_is_written_with_the_column_s_zeros(model, tmp_path):
    text = GAPPY.assign(count=GAPPY["count"].astype("Int64"), price=GAPPY["price"].map("{:.3f}".format, "ignore"))
    model.fill(saved(tmp_path, text.to_csv()), tmp_path / "filled.csv", level=0.9)
    cells = pd.read_csv(tmp_path / "filled.csv", dtype=str)
    for name, pattern in {"count": r"\d+", "count_low": r"\d+", "open": r"[01]\.0", "price": r"\d\.\d\d0"}.items():
        assert cells[name].dropna().str.fullmatch(pattern).all(), name


def test_a_few_round_numbers_do_not_set_the_precision():
    table = pd.DataFrame({"a": [3, np.nan], "b": [2, 1]}, ["x", "y"])
    assert dtucker.fill(table, rank=1, method="trust-region").loc["y", "a"] == pytest.approx(1.5, abs=0.01)
