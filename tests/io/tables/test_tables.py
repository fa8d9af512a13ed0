"""The roles of a table's columns, and tables that are not text."""

import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from dtucker import DTuckerError, read
from dtucker.io import ReadOptions, read_frame
from dtucker.io.read import open_source
from dtucker.io.readers import frames
from tests.io.samples import HEADER, TRUTH, dense, entries, sales_frame, sales_rows, sales_text, saved

RATINGS = [(1, "0120735", 9, 1363245118), (2, "2592910", 10, 1362901837), (2, "0120735", 7, 1362000000)]


def names(data):
    return [mode.name for mode in data.modes]


def test_every_route_to_a_table_gives_the_same_observations(tmp_path):
    frame = sales_frame()
    frame.to_parquet(tmp_path / "sales.parquet", row_group_size=5)
    frame.to_parquet(tmp_path / "by_city", partition_cols=["city"])
    frame.to_excel(tmp_path / "sales.xlsx", index=False)
    (tmp_path / "sales.xlsx").rename(tmp_path / "workbook")
    routes = [
        frame,
        frame.sample(frac=1, random_state=0),
        frame.astype({"shop": "category", "city": object, "amount": "Float64"}),
        frame.assign(date=frame["date"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
        frame.assign(date=frame["date"].dt.date),
        frame.convert_dtypes(dtype_backend="pyarrow"),
        frame.set_index(list(HEADER[:3]))["amount"],
        frame.to_dict("list"),
        pa.table(frame),
        dd.from_pandas(frame, npartitions=5),
        *(tmp_path / name for name in ("sales.parquet", "by_city", "workbook")),
    ]
    expected = read(saved(tmp_path, sales_text()))
    for route in routes:
        data = read(route, modes=HEADER[:3]) if route is routes[-2] else read(route)
        assert (data.modes, data.fingerprint) == (expected.modes, expected.fingerprint)


def test_parquet_and_dask_partitions_are_bounded_and_load_on_workers(tmp_path, monkeypatch, client):
    monkeypatch.setattr(frames, "BLOCK_ROWS", 3)
    sales_frame().to_parquet(tmp_path / "sales.parquet", row_group_size=20)
    table = open_source(tmp_path / "sales.parquet", ReadOptions())
    assert [len(load().values) for load in table.partitions] == [6, 6, 6, 2, 4]
    assert entries(read(tmp_path / "sales.parquet", client=client)) == TRUTH
    assert entries(read(client.persist(dd.from_pandas(sales_frame(), npartitions=3)), client=client)) == TRUTH


def test_a_cut_parquet_file_is_refused(tmp_path):
    with pytest.raises(DTuckerError, match="parquet is damaged or cut short"):
        read(saved(tmp_path, sales_frame().to_parquet()[:-20], "sales.parquet"))


def test_a_workbook_with_a_title_notes_and_numbers_as_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in [["Sales"], [], HEADER, *sales_rows(gap="n/a"), [], ["Source: the tills"]]:
        sheet.append([None, *row])
    sheet["B4"], sheet["E4"] = 7, float(sheet["E4"].value)
    sheet["B4"].number_format = "000"
    book.save(path := tmp_path / "sales.xlsx")
    assert entries(read(path)) == entries(read(path, variable="data")) == TRUTH
    with pytest.raises(DTuckerError, match=r"has no sheet 'other'. Its sheets are 'Sheet', 'Data'"):
        read(path, variable="other")
    sheet["E9"] = "ask Monday"
    book.save(path)
    with pytest.raises(DTuckerError, match="Row 9 of sheet 'Data'"):
        read(path)


@pytest.mark.parametrize(
    ("name", "header", "delimiter"),
    [("ratings.dat", "", "::"), ("u.data", "", "\t"), ("ratings.csv", "userId,movieId,rating,timestamp\n", ",")],
)
def test_movielens_needs_no_options(name, header, delimiter, tmp_path):
    saved(tmp_path, header + "".join(delimiter.join(map(str, row)) + "\n" for row in RATINGS), name)
    saved(tmp_path, "movieId,title\n1,One\n", "movies.csv")
    for source in (tmp_path / name, tmp_path):
        data = read(source)
        assert names(data) == ["userId", "movieId", "timestamp"]
        assert (data.shape, data.modes[2].bin, data.modes[1].labels[0]) == ((2, 2, 4), "7D", "0120735")


@pytest.mark.parametrize(
    ("modes", "labels"),
    [
        ("time:day,time:hour", (pd.Timestamp("2024-03-09"), 17)),
        ("time:weekday,time:15min", (5, 17 * 60 + 30)),
        ("time:year,time:month,time:day", (2024, 3, 9)),
        ("TIME:week,time:dayofyear", (pd.Timestamp("2024-03-04"), 69)),
        ("time:quarter,time:weekofyear,time:minute", (1, 10, 40)),
    ],
)
def test_a_date_splits_into_modes(modes, labels, tmp_path):
    for time in ("2024-03-09 17:40", "9 Mar 2024 5:40 pm", "1710006000"):
        assert entries(read(saved(tmp_path, f"time,level\n{time},2.5\n"), modes=modes)) == {labels: 2.5}


def test_modes_are_guessed_without_row_numbers_twins_measures_and_remarks():
    frame = sales_frame()
    frame.insert(0, "id", range(len(frame)))
    frame.insert(3, "country", frame["city"].map({"Köln": "DE", "São Paulo": "BR"}))
    frame = frame.assign(unit="EUR", tax=frame["amount"] / 7, checked=["yes", "no", "no"] * 8)
    data = read(frame, value="Amount")
    assert [names(data)[0], *names(data)[2:]] == ["shop", "date"]
    assert "Not used: 'id'" in data.notes[0]


def test_fractional_labels_and_a_label_na_stay_modes(tmp_path):
    rows = [(site, depth, day) for site in (1, 2, "NA") for depth in (0.5, 1.5) for day in (1, 2, 3)]
    content = "site,depth,day,salt\n" + "".join(f"{a},{b},{c},{n / 7}\n" for n, (a, b, c) in enumerate(rows))
    data = read(saved(tmp_path, content))
    assert (data.shape, list(data.modes[0].labels)) == ((3, 2, 3), ["1", "2", "NA"])
    assert read(saved(tmp_path, content.replace(",", ";").replace(".", ","))).modes == data.modes


def test_a_wide_table_is_the_long_one(tmp_path):
    wide = sales_frame().pivot(index=["shop", "city"], columns="date", values="amount")
    wide.to_csv(tmp_path / "wide.csv", date_format="%d.%m.%Y")
    wide.reset_index().to_excel(tmp_path / "wide.xlsx", index=False)
    for source in (wide, tmp_path / "wide.csv", tmp_path / "wide.xlsx"):
        assert entries(read(source)) == TRUTH
    data = read(tmp_path / "wide.csv", modes="day,shop,city", bins={"day": "1M"}, value="amount")
    assert (names(data), data.shape, data.value_name) == (["day", "shop", "city"], (1, 3, 2), "amount")


def test_a_matrix_is_the_same_as_an_array_a_frame_and_a_file(tmp_path):
    matrix = np.random.default_rng(0).normal(size=(5, 4))
    matrix[1, 2] = matrix[3] = np.nan
    np.savetxt(tmp_path / "matrix.txt", matrix)
    pd.DataFrame(matrix).to_csv(tmp_path / "bare.csv", header=False, index=False)
    pd.DataFrame(matrix).to_csv(tmp_path / "numbered.csv")
    series = pd.DataFrame(matrix, pd.date_range("2024", periods=5), list("abcd"))
    for source in (pd.DataFrame(matrix), series, *tmp_path.iterdir()):
        np.testing.assert_array_equal(dense(read(source)), matrix)


def test_weights_markers_and_indices_in_a_table(tmp_path):
    path = saved(tmp_path, "i,j,v,w\n1,2,5,2\n4,1,-999,\n4,2,0,0.5\n")
    data = read(path, value="v", weight="w", missing=-999, index_base=1)
    coords, values, weights = data.to_coordinates()
    assert (data.shape, coords.tolist(), list(values), list(weights)) == ((4, 2), [[0, 1], [3, 1]], [5, 0], [2, 0.5])
    with pytest.raises(DTuckerError, match=r"Line 3.*no weight"):
        read(path, value="v", weight="w")


def test_a_side_table_keeps_codes_as_text_and_numbers_as_numbers(tmp_path):
    frame = read_frame(
        saved(tmp_path, "Shops\n\ncode;number;size;name\n007;7;1,5; One\n\n012;12;;NA\n".encode("utf-16"))
    )
    expected = {"code": ["007", "012"], "number": [7, 12], "size": [1.5, np.nan], "name": ["One", "NA"]}
    pd.testing.assert_frame_equal(frame, pd.DataFrame(expected))
    assert read_frame(saved(tmp_path, "1 2 0.5\n2 3 1\n", "edges.txt")).shape == (2, 3)
    assert list(read_frame(saved(tmp_path, "01::It, Too (1999)::A|B\n", "movies.dat"))) == [
        "movieId",
        "title",
        "genres",
    ]


@pytest.mark.parametrize(
    ("name", "options", "shape", "count"),
    [
        ("ml-latest-small/ratings.csv", {}, (610, 9724, 1174), 100_836),
        ("movietweetings/ratings.dat", {}, (3794, 3096, 3), 10_000),
        ("hangzhou/tensor.mat", {"missing": 0}, (80, 25, 108), 209_763),
        ("tables/bus_long.csv", {}, (7, 5, 37), 1295),
        ("tables/ine_3996.csv", {}, (3, 53, 3, 12), 5724),
        ("tables/un_syb66_246.csv", {}, (267, 4, 7), 6729),
        ("formats/bcsd_obs_1999.nc", {"variable": "tas"}, (12, 33, 81), 24_960),
        ("formats/med.tns", {}, (2425, 10816, 29567), 100_000),
        ("formats/sptensor.tns", {}, (5, 4, 3), 18),
        ("formats/lund_a.mtx", {}, (147, 147), 2449),
    ],
)
def test_public_files(name, options, shape, count, public_data):
    data = read(public_data / name, **options)
    assert (data.shape, len(data)) == (shape, count)
