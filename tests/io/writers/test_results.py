"""Query files, and tables with predictions in them. `by_position` stands in for the model."""

import csv
import gzip

import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import pyttb
import scipy.io
import scipy.sparse
import sparse

from dtucker import DTuckerError, read
from dtucker.engine import ThreadEngine, engine_for
from dtucker.io import ReadOptions, open_queries, write_predictions, write_table
from dtucker.io.readers import text
from tests.io.samples import (
    HEADER,
    TRUTH,
    by_position,
    dense,
    entries,
    filled,
    sales_frame,
    sales_text,
    saved,
)

GAPS = {4: 10.5, 9: 101.5, 23: 213.5}  # the sample's blank rows, and the predictions for them
FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "x;=A1"]


@pytest.fixture(scope="module")
def sales():
    return read(sales_frame())


def positions(source, modes, /, **options):
    parts = [load() for load in open_queries(source, modes, ReadOptions(**options)).partitions]
    return [
        [int(mode.positions(part.labels[mode.name])[row]) for mode in modes]
        for part in parts
        for row in range(len(part.labels))
    ]


def predicted(source, modes, out, engine=None):
    queries = open_queries(source, modes, ReadOptions())
    return write_predictions(queries, by_position, out, engine=engine or ThreadEngine())


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("shop,city,date\nNA,Köln,2024-03-14\n007,Rome,2024-03-03\n", {}),
        ("Wanted\n\nDATE;note; City ;Shop\n14.3.2024;;Köln;NA\n\n3.3.2024;x;Rome; 007\n".encode("utf-16"), {}),
        ("NA\tKöln\t03/14/2024\n007\tRome\t03/03/2024\n".encode("cp1252"), {}),
        ("t,s,c\n1710374400,NA,Köln\n1709424000,007,Rome\n", {"modes": "s,c,t"}),
    ],
)
def test_query_files_get_the_same_treatment(content, options, sales, tmp_path):
    assert positions(saved(tmp_path, content), sales.modes, **options) == [[2, 0, 2], [0, -1, 0]]


def test_a_number_matches_its_text_and_a_frame_keeps_every_row(tmp_path):
    modes = read(pd.DataFrame({"a": [7, 8], "b": ["7", "x"], "value": [1, 2]})).modes
    assert positions(pd.DataFrame({"a": ["7", None], "b": [7, None]}), modes) == [[0, 0], [-1, -1]]
    assert positions(saved(tmp_path, 'a,b\n8.0,"7"\n'), modes) == [[1, 0]]
    assert positions(saved(tmp_path, "B\nx\nx y\ny z\n"), modes[1:]) == [[1], [-1], [-1]]
    with pytest.raises(DTuckerError, match=r"no column 'b'.*'a', 'c'"):
        positions(saved(tmp_path, "a,c\n7,7\n"), modes)


def test_queries_are_split_and_binned_as_the_data_was():
    times = pd.to_datetime(["2024-03-04 08:00", "2024-03-12 09:00"])
    frame = pd.DataFrame({"time": times, "site": ["a", "b"], "value": [1, 2]})
    late = pd.DataFrame({"time": ["12 March 2024 08:30"], "site": ["a"]})
    assert positions(late, read(frame, modes="time:day,time:hour").modes) == [[1, 0]]
    assert positions(late, read(frame, bins={"time": "1W"}).modes) == [[1, 0]]


@pytest.mark.parametrize("name", ["out.csv", "out.tsv.gz", "out.csv.zip", "out.parquet", "out.xlsx"])
def test_predictions_are_the_query_table_plus_a_column(name, sales, tmp_path):
    path = saved(tmp_path, "n;shop;city;date\n1;012;Köln;2024-03-09\n;;;\n2;007;São Paulo;2024-03-27\n")
    out = tmp_path / name
    assert predicted(path, sales.modes, out).unseen == 2
    readers = {
        ".parquet": pd.read_parquet,
        ".xlsx": lambda path: pd.read_excel(path, dtype={"shop": str}, engine="openpyxl"),
    }
    table = readers.get(
        out.suffix, lambda path: pd.read_csv(path, sep="\t" if "tsv" in name else ",", dtype={"shop": str})
    )(out)
    assert list(table) == ["n", "shop", "city", "date", "prediction"]
    assert table[["n", "shop", "prediction"]].to_numpy().tolist() == [[1, "012", 101.5], [2, "007", 13.5]]


def test_predictions_for_no_queries_and_for_indices(sales, tmp_path):
    predicted(saved(tmp_path, "shop,city,date\n"), sales.modes, tmp_path / "none.csv")
    assert (tmp_path / "none.csv").read_text() == "shop,city,date,prediction\n"
    predicted(saved(tmp_path, "3 1 2\n1 2 4\n", "wanted.tns"), sales.modes, tmp_path / "out.tns")
    assert (tmp_path / "out.tns").read_text() == "3 1 2 201.5\n1 2 4 13.5\n"
    with pytest.raises(DTuckerError, match=r"End its name in one of \.csv"):
        predicted(sales_frame(), sales.modes, tmp_path / "out.docx")


def test_workers_answer_block_by_block_and_a_bad_cell_leaves_no_output(sales, tmp_path, monkeypatch, client):
    monkeypatch.setattr(text, "BLOCK_BYTES", 120)
    path, engine = saved(tmp_path, sales_text()), engine_for(client)
    predicted(path, sales.modes, tmp_path / "out.parquet", engine)
    expected = by_position(np.argwhere(np.ones(sales.shape)))[0]["prediction"]
    np.testing.assert_array_equal(pd.read_parquet(tmp_path / "out.parquet")["prediction"], expected)
    assert filled(path, sales, engine=engine).result["amount"][list(GAPS)].to_dict() == GAPS
    with pytest.raises(DTuckerError, match=r"Line 26 of .*'soon' in the column 'date' is not a date"):
        predicted(saved(tmp_path, sales_text() + "007,Köln,soon,1\n"), sales.modes, tmp_path / "bad.csv", engine)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["out.parquet", "sales.csv"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_filled_file_differs_only_in_its_gaps(encoding, sales, tmp_path):
    body = sales_text(";", number=lambda number: f"{number:.3f}0".replace(".", ","), gap="..")
    content = f"Sales;;;\n\n{body}Source: the tills\n".replace("\n", "\r\n")
    filled(saved(tmp_path, content.encode(encoding)), sales, tmp_path / "filled.csv.gz")
    for value in GAPS.values():
        content = content.replace("..", f"{value:.4f}".replace(".", ","), 1)
    assert gzip.decompress((tmp_path / "filled.csv.gz").read_bytes()) == content.encode(encoding)


def test_a_filled_frame_keeps_its_index_headings_and_types(sales):
    frame = sales_frame().astype({"shop": "category"}).set_axis(range(100, 76, -1))
    expected = frame.fillna({"amount": pd.Series(GAPS.values(), frame.index[list(GAPS)])})
    pd.testing.assert_frame_equal(filled(frame, sales).result, expected)
    assert frame["amount"].isna().sum() == 3
    shapes = [
        lambda table: table.set_index(list(HEADER[:3]))["amount"],
        lambda table: table.pivot(index=["shop", "city"], columns="date", values="amount"),
    ]
    for shaped in shapes:
        pd.testing.assert_frame_equal(pd.DataFrame(filled(shaped(frame), sales).result), pd.DataFrame(shaped(expected)))
    lazy = filled(dd.from_pandas(frame, npartitions=3, sort=False), sales).result
    assert isinstance(lazy, dd.DataFrame)
    np.testing.assert_array_equal(lazy.compute()["amount"], expected["amount"])


@pytest.mark.parametrize("name", [None, "sales.csv", "sales.parquet", "sales.xlsx"])
def test_a_table_without_blanks_gains_the_rows_that_it_lacks(name, sales, tmp_path):
    source = frame = sales_frame().dropna()
    frame.insert(2, "country", frame["city"].map({"Köln": "DE", "São Paulo": "BR"}))
    if name:
        write_table(frame, source := tmp_path / name)
    out = name and tmp_path / f"filled-{name}"
    written = filled(source, sales, out)
    result = out or written.result
    assert written.count == 3
    expected = {tuple(sales_frame().iloc[row, :3]): value for row, value in GAPS.items()}
    assert entries(read(result, modes=HEADER[:3])) == TRUTH | expected
    assert read(result, modes="country,city").shape == (2, 2)
    assert filled(source, sales, add_rows=False).count == 0


def test_an_empty_time_bin_gains_rows_and_too_many_rows_are_refused(tmp_path):
    path = saved(tmp_path, "site,time,value\na,1710374400,1\nb,1710547200,2\n")
    result = filled(path, read(path, bins={"time": "1D"})).result
    assert sorted(result["time"].astype(int)) == sorted([1710374400, 1710460800, 1710547200] * 2)
    path = saved(tmp_path, "1 1 1 5\n900 900 900 6\n", "large.tns")
    with pytest.raises(DTuckerError, match=r"900 × 900 × 900 rows.*predict"):
        filled(path, read(path))


def test_a_filled_workbook_keeps_its_other_sheets_and_styles(sales, tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Sales"],
        HEADER,
        *sales_frame().drop(9).replace({np.nan: None}).to_numpy().tolist(),
        ["Source: tills"],
    ]:
        book.active.append(row)
    book.active["A2"].font = openpyxl.styles.Font(bold=True)
    book.create_sheet("Notes").append(["Keep me"])
    book.save(tmp_path / "sales.xlsx")
    filled(tmp_path / "sales.xlsx", sales, tmp_path / "filled.xlsx", add_rows=True)
    book = openpyxl.load_workbook(tmp_path / "filled.xlsx")
    cells = [book.active[place].value for place in ("A1", "D7", "A26", "D26", "A27")]
    assert cells == ["Sales", 10.5, "012", 101.5, "Source: tills"]
    assert (book.active["A2"].font.bold, book["Notes"]["A1"].value) == (True, "Keep me")


def test_sparse_arrays_and_coordinate_files_are_filled_in_kind(tmp_path):
    matrix = scipy.sparse.csr_array(([0.0, 2.0], ([0, 1], [1, 0])), shape=(2, 2))
    data, expected = read(matrix), [[0.5, 0], [2, 11.5]]
    tensor = pyttb.sptensor(np.array([[0, 1], [1, 0]]), np.array([[0.0], [2]]), (2, 2))
    for source in (
        matrix,
        scipy.sparse.csc_matrix(matrix),
        sparse.COO(tensor.subs.T, tensor.vals[:, 0], (2, 2)),
        tensor,
    ):
        result = filled(source, data).result
        assert type(result) is type(source)
        np.testing.assert_array_equal(dense(read(result)), expected)
    for name in ("x.tns", "x.mtx", "x.npz", "x.mat", "x.csv"):
        filled(matrix, data, tmp_path / name)
        np.testing.assert_array_equal(dense(read(tmp_path / name)), expected)
    pyttb.export_data(tensor, str(tmp_path / "toolbox.tns"))
    filled(tmp_path / "toolbox.tns", data, tmp_path / "filled.tns")
    np.testing.assert_array_equal(pyttb.import_data(str(tmp_path / "filled.tns")).double(), expected)


def test_a_symmetric_matrix_stays_symmetric(tmp_path):
    path = saved(tmp_path, "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 7\n3 3 1\n", "x.mtx")
    filled(path, read(path), tmp_path / "filled.mtx")
    expected = [[0.5, 7, 11.5], [7, 11.5, 17], [11.5, 17, 1]]
    np.testing.assert_array_equal(scipy.io.mmread(tmp_path / "filled.mtx").toarray(), expected)


def test_labels_never_become_formulas_and_read_back_as_they_were(tmp_path):
    frame = pd.DataFrame({"=a": FORMULAS, "b": ["-1", "-", "x", "x", "x"], "value": [-1.5, 2, 3, 4, np.nan]})
    frame.to_csv(path := tmp_path / "raw.csv", index=False)
    data = read(frame)
    filled(path, data, tmp_path / "filled.csv")
    predicted(frame, data.modes, tmp_path / "predicted.csv")
    for name in ("filled.csv", "predicted.csv"):
        content = (tmp_path / name).read_text()
        rows = list(csv.reader(content.splitlines()))
        assert [row[0] for row in rows] == ["'=a", "'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "x;=A1"]
        assert (rows[1][1:3], '"x;=A1"' in content) == (["-1", "-1.5"], True)
        assert read(tmp_path / name, modes="=a,b", value="value").modes == data.modes
    filled(frame, data, tmp_path / "filled.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "filled.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [(label, "s") for label in ["=a", *FORMULAS]]
