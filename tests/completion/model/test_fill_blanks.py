"""Gaps that are warned of or left blank: those without support, and those in long runs."""

import datetime
import json

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from click.testing import CliRunner

import dtucker
from dtucker import DTuckerError
from dtucker.cli import main
from tests.completion.model.gappy import EXACT, HOURS, TRUTH, long, no_fit, said, with_gaps

RUNS = {"attic": [(0, 4), (20, 23)], "hall": [(40, 44), (93, 96)], "shed": [(60, 61), (92, 96)]}
TOO_LONG = with_gaps(attic=[(0, 4)], hall=[(40, 44)], shed=[(92, 96)])


@pytest.fixture(scope="module")
def sea():
    """Twelve months of a map, with land in six places, a month without data and some scattered gaps."""
    random = np.random.default_rng(0)
    values = np.einsum("i,j,k->ijk", *(1 + random.random(size) for size in (12, 8, 7)))
    lacking = np.zeros(values.shape, bool)
    lacking[:, 2:4, 1:4] = lacking[5] = True
    values[lacking | (random.random(values.shape) < 0.1)] = np.nan
    array = xr.DataArray(values, dims=["time", "lat", "lon"], name="salt")
    return array, lacking, dtucker.complete(array, rank=1, method="trust-region")


@pytest.fixture(scope="module")
def sensors():
    return dtucker.complete(long(with_gaps(**RUNS)), **EXACT)


@pytest.mark.parametrize("lazy", [False, True])
def test_land_and_an_empty_month_are_counted_once_in_one_warning(sea, lazy):
    array, lacking, model = sea
    array = array.chunk(time=5, lat=3) if lazy else array
    with said() as messages:
        filled, blank = model.fill(array), model.fill(array, unsupported="blank")
    (message,) = messages
    assert message.startswith("56 of 672 cells have a label not seen in training (time: 56): time 5. 66 more lie")
    assert "no time has a value, such as at lat 2, lon 1" in message and 'unsupported="blank"' in message
    assert (filled.chunks is not None, blank.chunks is not None) == (lazy, lazy) and filled.notnull().all()
    np.testing.assert_allclose(blank, np.where(lacking, np.nan, filled))


def test_a_dask_frame_stays_lazy_and_warns(sea):
    array, lacking, model = sea
    table = array.to_dataframe().reset_index()
    with said() as messages:
        filled = model.fill(dd.from_pandas(table, npartitions=3))
    assert isinstance(filled, dd.DataFrame) and len(messages) == 1
    assert messages[0].startswith(f"56 of {table['salt'].isna().sum()} gaps") and "66 more" in messages[0]
    blank = model.fill(dd.from_pandas(table, npartitions=3), unsupported="blank").compute()
    np.testing.assert_array_equal(blank["salt"].isna(), lacking.ravel())


def test_masked_and_sparse_arrays_have_their_own_blanks(sea):
    array, lacking, model = sea
    np.testing.assert_array_equal(model.fill(np.ma.masked_invalid(array.values), unsupported="blank").mask, lacking)
    matrix = np.outer([1.0, 2, 0, 4], [1, 2, 3, 4, 5]) * (np.arange(20).reshape(4, 5) != 1)
    filled = dtucker.fill(scipy.sparse.coo_array(matrix), rank=1, method="trust-region", unsupported="blank")
    assert filled.nnz == 15 and filled.toarray()[0, 1] == pytest.approx(2)


def test_features_support_a_label_and_smoothness_alone_does_not():
    table = long(with_gaps(porch=[(0, 96)]) + np.random.default_rng(0).normal(0, 0.1, TRUTH.shape))
    table.loc[(table["time"] == HOURS[50]) | (table["time"] > HOURS[75]), "heat"] = np.nan
    features = {"sensor": TRUTH.iloc[[0, 6]].T.set_axis(["night", "morning"], axis=1)}
    filled = dtucker.fill(
        table, rank=2, method="bayes", features=features, graphs={"time": "smooth"}, unsupported="blank"
    )
    # The 76 hours that are left vouch for seven more.
    np.testing.assert_array_equal(filled["heat"].isna(), table["time"] > HOURS[82])


def test_the_command_keeps_a_blank_cell_as_it_was_and_counts(tmp_path):
    table = with_gaps(**RUNS, porch=[(0, 96)])
    table.to_csv(tmp_path / "heat.csv", na_rep="n/a")
    options = "--rank 2 --method trust-region --unsupported blank --max-gap 3h --json"
    result = CliRunner().invoke(main, f"fill {tmp_path}/heat.csv --out {tmp_path}/out.csv {options}")
    found = pd.read_csv(tmp_path / "out.csv", index_col=0, keep_default_na=False, dtype=str)
    np.testing.assert_array_equal(found == "n/a", TOO_LONG.assign(porch=np.nan).isna())
    facts = json.loads(result.stdout)
    assert (facts["filled"], facts["left_blank"], facts["unsupported"]) == (7, 108, 96)
    assert "left blank, in runs longer than 3h of time" in result.stderr


@pytest.mark.parametrize("limit", [3, "3h", "200min", datetime.timedelta(hours=3), {"time": 3}, np.int64(3)], ids=str)
def test_long_runs_stay_blank_as_a_whole_also_at_the_ends(sensors, limit):
    pd.testing.assert_frame_equal(sensors.fill(with_gaps(**RUNS), max_gap=limit), TOO_LONG, atol=1e-4, check_freq=False)


@pytest.mark.parametrize(
    "shaped",
    [
        lambda table: long(table).sample(frac=1, random_state=0),
        lambda table: xr.DataArray(table, dims=["time", "sensor"]).isel(time=slice(None, None, -1)).T,
        lambda table: xr.DataArray(table, dims=["time", "sensor"]).chunk(time=7),
    ],
    ids=["shuffled rows", "backwards and transposed", "chunks that cut runs"],
)
def test_runs_are_found_in_any_layout(sensors, shaped):
    source = shaped(with_gaps(**RUNS))
    for filled in (sensors.fill(source, max_gap="3h"), dtucker.fill(source, max_gap="3h", **EXACT)):
        np.testing.assert_array_equal(np.asarray(pd.isna(np.asarray(filled))), pd.isna(np.asarray(shaped(TOO_LONG))))


def test_runs_are_those_of_the_source_and_not_of_the_training_data(sensors):
    source = with_gaps(attic=[(21, 22)], cellar=[(30, 35)])[10:50]
    np.testing.assert_array_equal(sensors.fill(source, max_gap=2).isna(), with_gaps(cellar=[(30, 35)])[10:50].isna())
    assert sensors.fill(TRUTH[:3] * np.nan, max_gap=3).notna().all(axis=None)
    assert sensors.fill(TRUTH[:4] * np.nan, max_gap=3).isna().all(axis=None)


def test_a_duration_counts_the_hours_that_have_no_row(sensors):
    source = with_gaps(attic=[(10, 11)], hall=[(30, 31)]).drop(HOURS[11:20])
    assert sensors.fill(source, max_gap=1).notna().all(axis=None)
    assert sensors.fill(source, max_gap="9h").isna().sum().to_dict() == dict.fromkeys(TRUTH, 0) | {"attic": 1}
    assert sensors.fill(source, max_gap="10h").notna().all(axis=None)


def test_months_are_as_long_as_the_calendar_has_them():
    months = pd.date_range("2030-01-01", periods=96, freq="MS", name="time")
    table = with_gaps(attic=[(6, 8), (12, 15)], hall=[(23, 25)]).set_axis(months)
    np.testing.assert_array_equal(dtucker.fill(table, max_gap="2M", **EXACT).isna(), with_gaps(attic=[(12, 15)]).isna())


def test_where_no_mode_is_time_the_error_has_a_remedy_that_works():
    array = np.einsum("i,j->ij", *np.random.default_rng(0).normal(size=(2, 40)))
    array[3:8, 0] = array[5, 1] = np.nan
    with pytest.raises(DTuckerError, match=r"known to be time. Name the mode, as in max_gap=\{'mode0': 3\}"):
        dtucker.fill(array, max_gap=3, progress=no_fit)
    assert np.isnan(dtucker.fill(array, max_gap={"mode0": 3}, rank=1, method="trust-region")).sum() == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"max_gap": bad}, "a whole number of steps from 1 up") for bad in (0, -1, 2.5, True, "soon", "6m")),
        ({"max_gap": "30min"}, "less than a step of 'time'"),
        ({"max_gap": {"sensor": 2}}, "whose labels are text"),
        ({"max_gap": {"depth": 2}}, "There is no mode 'depth'"),
        ({"unsupported": "drop"}, "'fill' or 'blank', not 'drop'"),
        ({"level": 90}, "between 0 and 1"),
        ({"flag": "imputed"}, "True or False"),
    ],
)
def test_bad_options_are_refused_before_the_fit(options, message):
    with pytest.raises(DTuckerError, match=message):
        dtucker.fill(long(with_gaps(**RUNS)), progress=no_fit, **options)


def test_text_labels_that_differ_in_a_number_have_its_order():
    table = with_gaps(**RUNS).set_axis([f"hour {number}" for number in range(96)]).rename_axis("the hour")
    with pytest.raises(DTuckerError, match=r"as in max_gap=\{'the hour': 3\} \(--max-gap 'the hour=3'\)"):
        dtucker.fill(table, max_gap=3, progress=no_fit)
    np.testing.assert_array_equal(dtucker.fill(table, max_gap={"the hour": 3}, **EXACT).isna(), TOO_LONG.isna())


def test_a_duration_needs_dates():
    with pytest.raises(DTuckerError, match=r"Give a number of steps, as in max_gap=\{'time': 3\}"):
        dtucker.fill(xr.DataArray(with_gaps(**RUNS).values, dims=["time", "x"]), max_gap="3h", progress=no_fit)


def test_a_vast_lazy_cube_is_not_read_to_count_its_unsupported_cells():
    coords = np.random.default_rng(0).integers(1, 400, size=(20_000, 3))
    data = dtucker.Observations.from_coordinates(coords, 1 + coords[:, 0] / 400, (400,) * 3)
    model = dtucker.complete(data, rank=1, method="trust-region")
    unreadable = da.zeros((400,) * 3, chunks=100).map_blocks(no_fit, meta=np.empty((0, 0, 0)))
    with said() as messages, dask.config.set(scheduler=no_fit):
        model.fill(unreadable)
    assert messages[0].startswith(f"{400**3 - 399**3:,} of 64,000,000 cells")
