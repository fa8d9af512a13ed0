"""Parts and bins of times follow their own clock, and a model keeps the clock that it was fitted with."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dtucker
from dtucker import DTuckerError, DTuckerWarning, read
from tests.io.samples import entries, saved

# Summer time starts on 31 March.
TIMES = pd.date_range("2024-03-29", periods=96, freq="h", tz="Europe/Berlin")
TABLE = pd.DataFrame({"time": TIMES, "level": (1.0 + TIMES.hour) * TIMES.day})
PARTS = {"modes": "time:day,time:hour"}
LOCAL = {(pd.Timestamp(time.date()), time.hour): level for time, level in TABLE.itertuples(index=False)}
IN_UTC = TABLE.assign(time=TIMES.tz_convert("UTC"))


@pytest.fixture(scope="module")
def model():
    return dtucker.complete(read(TABLE, **PARTS), rank=1, method="trust-region")


def test_parts_follow_the_zone_or_the_offsets(tmp_path):
    TABLE.to_parquet(tmp_path / "table.parquet")
    for source in (TABLE, tmp_path / "table.parquet", saved(tmp_path, TABLE.to_csv(index=False)), TABLE.astype(object)):
        assert entries(read(source, **PARTS)) == LOCAL


def test_the_option_names_the_clock(tmp_path):
    unix = TABLE.assign(time=TIMES.as_unit("s").asi8)
    for source in (IN_UTC, unix, saved(tmp_path, IN_UTC.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%SZ"))):
        assert entries(read(source, **PARTS, timezone="Europe/Berlin")) == LOCAL
        assert entries(read(source, **PARTS)) == entries(read(TABLE, **PARTS, timezone="UTC")) != LOCAL
    with pytest.raises(DTuckerError, match="'Berlin' is unknown"):
        read(TABLE, timezone="Berlin")
    with pytest.raises(DTuckerError, match="no mode has times"):
        read({"a": [1, 2], "b": [1, 2], "value": [1, 2]}, timezone="UTC")


def test_a_bin_starts_at_local_midnight_and_an_added_row_does_too(tmp_path):
    days = pd.DatetimeIndex(["2024-01-01 00:30", "2024-01-03 00:30"], tz="Asia/Tokyo").repeat(2)
    table = pd.DataFrame({"shop": ["a", "b"] * 2, "time": days, "value": [1.0, 2, 3, 6]})
    assert list(read(table, bins={"time": "1D"}).modes[1].labels.day) == [1, 2, 3]
    for source in (table, saved(tmp_path, table.to_csv(index=False))):
        with pytest.warns(DTuckerWarning, match="2 of 2 gaps"):
            filled = dtucker.fill(source, bins={"time": "1D"}, rank=1, method="cg")
        assert str(filled["time"].iloc[-1]) == "2024-01-02 00:00:00+09:00"


def test_whole_times_stay_apart_when_the_clock_goes_back():
    times = pd.date_range("2024-10-27", periods=8, freq="h", tz="Europe/Berlin")
    assert read(pd.DataFrame({"time": times, "a": 1.5, "b": np.arange(8) / 3}), value=["a", "b"]).shape == (8, 2)


def test_a_saved_model_reads_queries_on_its_own_clock(model, tmp_path):
    model.save(tmp_path / "model.zarr")
    loaded = dtucker.load(tmp_path / "model.zarr")
    for queries in (TABLE, IN_UTC, TABLE.assign(time=TIMES.tz_localize(None))):
        np.testing.assert_allclose(loaded.predict(queries[["time"]]), TABLE["level"], rtol=1e-4)
    with pytest.raises(DTuckerError, match="on the clock of Europe/Berlin, not UTC"):
        loaded.predict(IN_UTC, timezone="UTC")
    with pytest.raises(DTuckerError, match=r"was read on the clock of UTC.*set to 'Europe/Berlin'"):
        loaded.evaluate(read(IN_UTC, **PARTS))


def test_a_model_without_a_clock_reads_utc_as_it_did():
    data = read(TABLE, **PARTS, timezone="UTC")
    data = replace(data, modes=tuple(replace(mode, timezone=None) for mode in data.modes))
    earlier = dtucker.complete(data, rank=2, method="bayes")
    np.testing.assert_array_equal(earlier.predict(TABLE), earlier.predict(TABLE.assign(time=TIMES.tz_convert(None))))


def test_a_model_of_local_times_doubts_queries_in_utc():
    naive = dtucker.complete(read(TABLE.assign(time=TIMES.tz_localize(None)), **PARTS), rank=1, method="trust-region")
    np.testing.assert_allclose(naive.predict(TABLE), TABLE["level"], rtol=1e-4)
    np.testing.assert_allclose(naive.predict(IN_UTC, timezone="Europe/Berlin"), TABLE["level"], rtol=1e-4)
    with pytest.warns(DTuckerWarning, match="fitted to local times, but those in time are in UTC"):
        naive.predict(IN_UTC[5:])
