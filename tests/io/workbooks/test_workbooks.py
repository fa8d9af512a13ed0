"""A filled workbook loses nothing, and holds no value that has ceased to be true."""

import datetime
import warnings

import openpyxl
import pandas as pd
import pytest
from openpyxl.chart import BarChart, Reference
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.formula import ArrayFormula
from openpyxl.worksheet.table import Table

from dtucker import DTuckerError, DTuckerWarning, read
from dtucker.engine import ThreadEngine
from dtucker.io import ReadOptions, check_output, fill_table, open_queries, plan_beside, plan_fill
from tests.io.samples import HEADER, TRUTH, by_position, entries, saved
from tests.io.workbooks.books import FOLDER, ROWS, book_of, content_of, packed, parts_of

LONG = {"modes": "shop,month", "value": "amount"}
SHEET = "xl/worksheets/sheet1.xml"


def planned(path, add_rows=None, options=LONG):
    data = read(path, **options)
    return plan_fill(open_queries(path, data.modes, ReadOptions(**options), data.value_name), add_rows)


def fill(folder, content, name="out.xlsx", kinds=(), **plan):
    """The output's path, and the warnings."""
    out = folder / name
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = planned(saved(folder, content, "in.xlsx"), **plan)
        fill_table(table, by_position, out, engine=ThreadEngine(), beside=plan_beside(table, out, kinds))
    return out, " ".join(str(each.message) for each in caught if each.category is DTuckerWarning)


def test_formulas_are_kept_and_only_those_that_read_a_filled_cell_lose_their_value(tmp_path):
    book = book_of()
    book.active.add_table(Table(displayName="Sales", ref="A1:C7"))
    book.defined_names["gap"] = DefinedName("gap", attr_text="Data!$C$3")
    book.defined_names["first"] = DefinedName("first", attr_text="Data!$C$2")
    outdated = [
        *("=A2", "=A3+1", "=data!$C$3", "=SUM(Data!C:C)", "=SUM(Data!3:3)", "=gap", "=SUM(Sales[amount])"),
        *('=INDIRECT("Data!C3")', "=SUM(Data!C2:INDEX(Data!C5:C7,1))", "='Bob''s sums'!A1"),
    ]
    valid = ["=Data!C2*2", "=SUM(Data!C4:C7)", "=first", "=COUNTA(Sales[shop])", '=LEN("Data!C3")', "=A11", "=[1]S!C3"]
    sums = book.create_sheet("Bob's sums")
    for formula in outdated + valid:
        sums.append([formula])
    sums["C1"], sums["C2"], sums["D1"] = ArrayFormula("C1:C2", "=Data!C2:C3*2"), 7, "=C2"
    out, said = fill(tmp_path, content_of(book, stored=7), options=LONG | {"variable": "Data"})

    formulas, values = openpyxl.load_workbook(out), openpyxl.load_workbook(out, data_only=True)
    assert [cell.value for cell in formulas[sums.title]["A"]] == outdated + valid
    assert [cell.value for cell in values[sums.title]["A"]] == [None] * len(outdated) + [7] * len(valid)
    assert [values[sums.title][place].value for place in ("C1", "C2", "D1")] == [None] * 3
    assert (values["Data"]["C3"].value, formulas.calculation.fullCalcOnLoad) == (0.5, True)
    assert "without their old values" in said


def test_a_formula_that_was_copied_down_is_judged_row_by_row(tmp_path):
    parts = parts_of(content_of(book_of(D1="twice", **{f"D{row}": f"=C{row}*2" for row in range(2, 8)}), stored=7))
    parts[SHEET] = parts[SHEET].replace(b"<f>C2*2", b'<f t="shared" si="0" ref="D2:D7">C2*2')
    for row in range(3, 8):
        parts[SHEET] = parts[SHEET].replace(b"<f>C%d*2</f>" % row, b'<f t="shared" si="0"/>')
    out, _ = fill(tmp_path, packed(parts))
    assert pd.read_excel(out, engine="calamine")["twice"].fillna(-1).tolist() == [7, -1, 7, 7, 7, 7]
    assert openpyxl.load_workbook(out).active["D4"].value == "=C4*2"


def test_charts_and_unknown_parts_are_copied_and_new_columns_move_nothing(tmp_path):
    book = book_of(D1="remark", E9="=SUM(C2:F2)")
    (chart := BarChart()).add_data(Reference(book.active, 3, 1, 3, 7))
    book.active.add_chart(chart)
    before = parts_of(content_of(book, stored=7)) | {"xl/media/image1.png": b"a picture"}
    out, _ = fill(tmp_path, packed(before), kinds=["filled"])
    after, sheet = parts_of(out.read_bytes()), openpyxl.load_workbook(out).active
    assert after.keys() == before.keys()
    assert {name for name in before if before[name] != after[name]} == {SHEET}
    assert [sheet[place].value for place in ("D1", "E9", "G1", "G2", "G3")] == [
        *("remark", "=SUM(C2:F2)", "amount_filled", False, True)
    ]


def test_in_a_workbook_that_names_no_cell_widths_and_merged_cells_move_along(tmp_path):
    book = book_of(ROWS[:-1], D1="remark", A8="Source: the tills")
    book.active.merge_cells("A8:D8")
    book.active.column_dimensions["D"].width = 40
    out, said = fill(tmp_path, content_of(book), kinds=["filled"], add_rows=True)
    sheet = openpyxl.load_workbook(out).active
    assert [[cell.value for cell in sheet[row]] for row in (1, 7)] == [
        ["shop", "month", "amount", "amount_filled", "remark"],
        ["south", "mar", 12.5, True, None],
    ]
    assert (str(sheet.merged_cells), sheet["A9"].value) == ("A9:E9", "Source: the tills")
    assert (sheet.column_dimensions["E"].width, said) == (40, "")


def test_rows_are_added_only_where_they_move_no_formula(tmp_path):
    path = saved(tmp_path, content_of(book_of(ROWS[:-1], A7="Total", C7="=SUM(C2:C6)"), stored=12), "tight.xlsx")
    with pytest.raises(DTuckerError, match=r"Row 7 of sheet 'Data'.* insert 1 empty rows below row 6"):
        check_output(tmp_path / "out.xlsx", planned(path, add_rows=True))
    assert check_output(tmp_path / "out.csv", planned(path, add_rows=True)) == ".csv"
    out, said = fill(tmp_path, content_of(book_of(ROWS[:-1], A8="Total", C8="=SUM(C2:C7)"), stored=12), add_rows=True)
    assert list(openpyxl.load_workbook(out).active.values)[6:] == [
        ("south", "mar", 12.5),
        ("Total", None, "=SUM(C2:C7)"),
    ]
    assert "Rows 7 to 7 of sheet 'Data' are new" in said


@pytest.mark.parametrize("epoch", [datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)])
def test_added_rows_have_dates_and_text_as_such(epoch, tmp_path):
    first, second = datetime.datetime(2024, 1, 31), datetime.datetime(2024, 2, 29, 6)
    book = book_of([ROWS[0], ["a", first, 1.5], ["a", second, 2.5], ["=b", first, 3.5]])
    book.active["A4"].data_type, book.epoch = "s", epoch
    row = openpyxl.load_workbook(fill(tmp_path, content_of(book))[0]).active[5]
    assert [(cell.value, cell.data_type) for cell in row[:2]] == [("=b", "s"), (second, "d")]


@pytest.mark.parametrize("stored", [None, 0])
def test_a_formula_that_was_never_computed_is_warned_of_and_not_overwritten(stored, tmp_path):
    content = content_of(book_of(C5="=C2+1"), stored)
    with pytest.warns(DTuckerWarning, match="formulas with no stored value, in C5"):
        assert len(read(saved(tmp_path, content, "a.xlsx"), **LONG)) == 4
    out, said = fill(tmp_path, content, kinds=["filled"])
    assert list(openpyxl.load_workbook(out).active.values)[4] == ("south", "jan", "=C2+1", False)
    assert "hold a formula were not filled: C5" in said


def test_zeros_that_stand_for_no_value_do_not_pass_for_values_in_the_output(tmp_path):
    out, _ = fill(tmp_path, content_of(book_of(C5="=C2+1", C6="=C3+1"), stored=0))
    sheet = openpyxl.load_workbook(out, data_only=True).active
    assert (sheet["C5"].value, sheet["C6"].value) == (None, None)


def test_a_table_that_leaves_its_workbook_is_warned_of_only_if_it_has_formulas(tmp_path):
    assert fill(tmp_path, content_of(book_of()), "plain.csv")[1] == ""
    out, said = fill(tmp_path, content_of(book_of(D1="twice", D3="=2*C3"), stored=7), "out.csv")
    assert out.read_text().splitlines()[2] == "north,feb,0.5,7"
    assert "the value that it had before the gaps were filled" in said


def test_a_damaged_archive_is_refused(tmp_path):
    content = bytearray(content_of(book_of()))
    content[content.index(b"PK\x01\x02") + 6] = 200  # the version that is needed to unpack it
    with pytest.raises(DTuckerError, match=r"Cannot read .*a\.xlsx"):
        read(saved(tmp_path, bytes(content), "a.xlsx"))


def test_a_column_of_formulas_without_values_is_no_column_of_gaps(tmp_path):
    rows = [["shop", 2021, 2022, "both"], ["north", 1.5, None, "=B2+C2"], ["south", 2.5, 3.5, "=B3+C3"]]
    with pytest.warns(DTuckerWarning, match="D2 and 1 more"):
        assert read(saved(tmp_path, content_of(book_of(rows)), "a.xlsx"), layout="wide").shape == (2, 2)


@pytest.mark.parametrize(("name", "kept"), [("out.xlsm", True), ("out.xlsx", False)])
def test_macros_are_kept_where_the_ending_allows(name, kept, tmp_path):
    parts = parts_of(content_of(book_of())) | {"xl/vbaProject.bin": b"macros"}
    link = b'<Relationship Id="m" Type="http://schemas.microsoft.com/office/2006/relationships/vbaProject" Target="vbaProject.bin"/>'  # noqa: E501
    links = "xl/_rels/workbook.xml.rels"
    parts[links] = parts[links].replace(b"</Relationships>", link + b"</Relationships>")
    out, said = fill(tmp_path, packed(parts), name)
    after = parts_of(out.read_bytes())
    assert ["xl/vbaProject.bin" in after, b"vba" in after[links], b"macro" in after["[Content_Types].xml"]] == [
        kept
    ] * 3
    assert ("end the output's name in .xlsm" in said) != kept


@pytest.mark.filterwarnings("error::DeprecationWarning:dtucker")
@pytest.mark.parametrize("ending", [".xls", ".ods"])
def test_other_workbooks_are_read_and_filled_into_xlsx(ending, tmp_path):
    path = FOLDER / f"sales{ending}"
    assert entries(read(path)) == TRUTH
    with pytest.raises(DTuckerError, match=r"only read. End its name in \.xlsx or \.csv"):
        check_output(tmp_path / path.name, planned(path, options={}))
    out, said = fill(tmp_path, path.read_bytes(), options={})
    rows = list(openpyxl.load_workbook(out)["Data"].values)
    assert (rows[0], rows[5], len(rows)) == (HEADER, ("007", "São Paulo", datetime.datetime(2024, 3, 3), 10.5), 25)
    assert "no formulas, formatting" in said
    with pytest.raises(DTuckerError, match=r"not a workbook that can be read|Cannot read"):
        read(saved(tmp_path, path.read_bytes()[:1000], path.name))
