"""Text tables as people save them must give the entries of a clean one, or a message that says what to do."""

import bz2
import datetime
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pytest

from dtucker import DTuckerError, read
from dtucker.io import ReadOptions
from dtucker.io.read import open_source
from dtucker.io.readers import files, text
from dtucker.io.readers.opening import open_input
from tests.io.samples import HEADER, TRUTH, entries, filled, sales_text, saved

CLEAN = sales_text()
LINES = CLEAN.splitlines(keepends=True)


def swapped(marks):
    return lambda number: f"{number:,.2f}".translate(str.maketrans(marks))


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "unicode text": sales_text("\t").replace("\n", "\r\n").encode("utf-16"),
    "decomposed accent": CLEAN.replace("ö", "o\u0308", 1),
    "no-break space": CLEAN.replace("o P", "o\u00a0P", 1),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 9),
    "no last line end": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    **{f"delimiter {mark!r}": sales_text(mark) for mark in (";", "\t", "|", "::", ", ")},
    "white space": sales_text(" ", gap="NA").replace(" 2024", "   2024"),
    "sep line": "sep=;\n" + sales_text(";"),
    "all quoted": sales_text(quote=True),
    "quoted after a space": sales_text(", ", quote=True),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "last blank cell left off": CLEAN.replace(",\n", "\n"),
    "decimal comma": sales_text(";", number=swapped({",": "", ".": ","})),
    "quoted decimal comma": sales_text(number=swapped({",": "", ".": ","})),
    "thousands commas": sales_text(number=swapped({})),
    "thousands points": sales_text(";", number=swapped({",": ".", ".": ","})),
    "thousands spaces": sales_text(";", number=swapped({",": "\u202f", ".": ","})),
    "thousands apostrophes": sales_text(number=swapped({",": "'"})),
    "exponents": sales_text(number="{:.6E}".format),
    "typographic minus": sales_text(number=swapped({",": "", "-": "−"})),
    "accountants' brackets": sales_text(number=lambda number: f"({-number})" if number < 0 else str(number)),
    "currency": sales_text(number=lambda number: f"{number} €"),
    **{f"gap {gap}": sales_text(gap=gap) for gap in ("NA", "n/a", "NaN", "..", "-", "null", "#N/A", ":", " ")},
    **{
        f"date {spelling}": sales_text(date=spelling)
        for spelling in (
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%d-%b-%y"),
            *("%B %d, %Y", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d 01:00+01:00", "%m/%d/%Y 12:00 AM"),
        )
    },
    "unix seconds": sales_text(date=lambda day: f"{day.replace(tzinfo=datetime.UTC).timestamp():.0f}"),
    "unix milliseconds": sales_text(date=lambda day: f"{day.replace(tzinfo=datetime.UTC).timestamp():.0f}000"),
    "grouped unix seconds": sales_text(date=lambda day: f"{day.replace(tzinfo=datetime.UTC).timestamp():,.0f}"),
    "serial dates": sales_text(date=lambda day: str((day - datetime.datetime(1899, 12, 30)).days)),
    "title": "Sales, by shop\n\n" + CLEAN,
    "padded title": "Sales in 2024,,,\n,,,\n" + CLEAN,
    "export details": "Exported:,2024-04-01\nRows:,24\n\n" + CLEAN,
    "comments": "# made by hand\n# a, b, c\n" + "".join(LINES[:5]) + "# more\n" + "".join(LINES[5:]),
    "group names": "Where,,When,How much\n" + CLEAN,
    "units row": LINES[0] + ",,,(EUR)\n" + "".join(LINES[1:]),
    "blank rows": "".join(LINES[:5]) + "\n,,,\n  \n" + "".join(LINES[5:]) + "\n\n,,,\n",
    "repeated header": "".join(LINES[:9] + LINES[:1] + LINES[9:]),
    "footer": CLEAN + "\nSource: the tills\nFigures for March are provisional,,,\n",
    "total": CLEAN + "Total,,,12345.6\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "row numbers": "," + LINES[0] + "".join(f"{number},{line}" for number, line in enumerate(LINES[1:])),
    "row names of R": LINES[0]
    + "".join(f'"{n}",{line}' for n, line in enumerate(sales_text(gap="NA").splitlines(True)[1:])),
    "remarks": LINES[0].replace("\n", ",remark\n") + "".join(LINES[1:]).replace("\n", ',"a, b\nc"\n', 3),
    "remarks in every row": LINES[0].replace("\n", ",remark\n")
    + "".join(line.replace("\n", ',"a, b\nc"\n' if at % 3 else ",\n") for at, line in enumerate(LINES[1:])),
    "other case": sales_text(header=[f" {name.upper()} " for name in HEADER]),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzipped utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(**{"data/sales.csv": CLEAN, "README.txt": "Hello", "__MACOSX/._sales.csv": "x"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_saved_gives_the_clean_entries_and_can_be_filled(form, tmp_path):
    path = saved(tmp_path, FORMS[form])
    assert entries(read(path, modes=HEADER[:3], value="amount")) == TRUTH
    data = read(path)
    assert entries(data) == TRUTH

    assert filled(path, data, tmp_path / "filled.csv").count == 3
    gaps = {("007", "São Paulo", pd.Timestamp("2024-03-03")): 10.5}
    assert entries(read(tmp_path / "filled.csv")).items() > (TRUTH | gaps).items()


@pytest.mark.parametrize(
    ("encoding", "word"),
    [("cp1251", "Москва"), ("cp1253", "Θεσσαλονίκη"), ("cp932", "とうきょう東京"), ("cp949", "서울특별시")],
)
def test_other_code_pages_are_guessed_and_the_guess_is_stated(encoding, word, tmp_path):
    data = read(saved(tmp_path, CLEAN.replace("Köln", word).replace("ã", "a").encode(encoding)))
    assert word in data.modes[1].labels
    assert any(f"is taken as {encoding}; encoding= (--encoding)" in note for note in data.notes)


@pytest.mark.parametrize(
    ("content", "message", "option", "first"),
    [
        ("a,day,v\nx,03/04/2021,1\ny,04/03/2021,2\n", "in day.*--dates", {"dates": "day-first"}, 1),
        ('a,b,v\nx,p,"1,234"\ny,q,567\n', "1,234 in v.*--decimal", {"decimal": "."}, 1234),
        ("a;b;v\nx;p;1.234\ny;q;567\n", "1.234 in v.*--decimal", {"decimal": ","}, 1234),
        ("a\tb\tv\n" + "x\tp\t1.230\n" * 5 + "y\tq\t567\n", "1.230 in v can be read two ways", {"decimal": "."}, 1.23),
        ("a,b,value\nx,p,7\ny,q,withheld\n", "Line 3.*'withheld'.*--missing", {"missing": "withheld"}, 7),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, message, option, first, tmp_path):
    path = saved(tmp_path, content)
    with pytest.raises(DTuckerError, match=message):
        read(path)
    assert read(path, **option).to_frame().sort_values("a").iloc[0, -1] == first


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("012,Köln,2024-03-03,12 or so", "'12 or so' in the column 'amount' is not a number"),
        ("012,Köln,2024-03-03,#DIV/0!", "is not a number"),
        ("012,Köln,2024-03-03,inf", "is infinite"),
        ("012,Köln,2024-02-30,1", "'2024-02-30' in the column 'date' is not a date"),
        ("012,,2024-03-03,1", "no label in the column 'city'"),
        ("012,Köln,2024-03-03,1,5", "has 5 cells"),
        ('012,"Köln,2024-03-03,1', "the quote is never closed"),
        ("012,K\udcf6ln,2024-03-03,1", "the byte 0xf6"),
    ],
)
@pytest.mark.parametrize("block_bytes", [200, 2**20])
def test_a_bad_cell_is_reported_with_its_line(line, message, block_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    content = "Title\n\n" + "".join(LINES[:17]) + "\n" + line + "\n" + "".join(LINES[17:])
    with pytest.raises(DTuckerError, match=f"Line 21 of .*sales.csv.*{message}"):
        read(saved(tmp_path, content.encode(errors="surrogateescape")))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN, {"value": "price"}, "no column 'price'.*'shop', 'city', 'date', 'amount'"),
        (CLEAN, {"modes": "shop,date:decade"}, "not a part of a date.*weekday"),
        (CLEAN, {"modes": "shop,shop"}, "names a column twice: 'shop', 'shop'"),
        (CLEAN, {"modes": "shop"}, "from 2 to 16 modes, but .*sales.csv would have 1"),
        (CLEAN, {"modes": "shop,amount", "value": "amount"}, "'amount' has two roles"),
        (CLEAN, {"bins": {"time": "7D"}}, "--bin.*'time'"),
        (CLEAN, {"bins": {"city": "7D"}}, "Line 2.*not a date"),
        (CLEAN, {"variable": "x"}, "--variable.* does not apply"),
        (CLEAN, {"decimal": ";"}, "--decimal. is '.' or ',', not ';'"),
        (CLEAN, {"encoding": "klingon"}, "encoding 'klingon' is unknown"),
        (CLEAN, {"encoding": "hex"}, "--encoding hex. cannot be used"),
        (CLEAN, {"modes": "shop+city,date", "index_base": 0}, "--index-base. is for"),
        (CLEAN, {"header": 900}, "--header 900. is not a line with column names"),
        ("", {}, "sales.csv is empty"),
        (LINES[0], {}, "no rows of data"),
        (bytes(range(256)), {}, "is not text"),
        ("<!DOCTYPE html><p>Not found", {}, "is a web page or XML"),
        (gzip.compress(CLEAN.encode())[:-30], {}, "Cannot read .*sales.csv: Compressed file ended"),
        (zipped(a=CLEAN, b=CLEAN), {}, "holds a, b.*--variable"),
        pytest.param("a,b,v\n" + "x" * 5 * 2**20 + ",y,1\n", {}, "limit of 4 MB", id="long line"),
    ],
    ids=lambda item: "file" if isinstance(item, str | bytes) else None,
)
def test_what_cannot_be_read_is_refused_with_its_cause(content, options, message, tmp_path):
    with pytest.raises(DTuckerError, match=message):
        read(saved(tmp_path, content), **options)


@pytest.mark.parametrize(
    ("content", "delimiter"),
    [
        ("freq,unit,geo\\time\t2020\t2021\n" + "A,NR,AT\t1 e\t:\nA,NR,BE\t2\t3\n" * 3, "\t"),
        ("x;y;1,5\n" * 30, ";"),
    ],
    ids=["joined keys", "decimal commas and no header"],
)
def test_the_delimiter_is_found_where_another_mark_is_as_regular(content, delimiter, tmp_path):
    assert open_input(saved(tmp_path, content), ReadOptions()).delimiter == delimiter


def test_a_declared_separator_that_is_no_ascii_character_is_a_title(tmp_path):
    assert entries(read(saved(tmp_path, ("sep=é\n" + CLEAN).encode("cp1252")))) == TRUTH


def test_a_missing_file_suggests_its_neighbor(tmp_path):
    saved(tmp_path, CLEAN)
    with pytest.raises(DTuckerError, match=r"Did you mean .*sales\.csv"):
        read(tmp_path / "sale.csv")


def test_the_notes_say_all_that_was_inferred(tmp_path):
    content = "Sales\n" + sales_text(";", date="%d/%m/%Y", number=swapped({",": "", ".": ","})) + "Total;;;1\n"
    notes = " ".join(read(saved(tmp_path, content.replace("Köln", "KÖLN", 1).encode("cp1252"))).notes)
    for fact in ("cp1252", "semicolons", "'Sales'", "'Total 1'", "decimal comma", "day first", "look alike"):
        assert fact in notes
    assert "Modes: shop, city, date. Values: amount." in notes


def test_streams_folders_patterns_and_lists_are_read_as_one_table(tmp_path):
    first = saved(tmp_path, "".join(LINES[:9]), "a.csv")
    rest = pd.read_csv(io.StringIO("".join(LINES[:1] + LINES[9:])), dtype=str, keep_default_na=False)
    rest.iloc[:, ::-1].rename(columns=str.upper).to_csv(tmp_path / "b.csv.gz", index=False)
    for source in (io.StringIO(CLEAN), tmp_path, f"{tmp_path}/*.csv*", [first, tmp_path / "b.csv.gz"]):
        assert entries(read(source)) == TRUTH
    saved(tmp_path, "x,y,z\n1,2,3\n", "c.csv")
    with pytest.raises(DTuckerError, match=r"c\.csv has the columns 'x'"):
        read(tmp_path)


@pytest.mark.parametrize("form", ["remarks in every row", "gzipped utf-16", "old mac line ends", "blank rows"])
def test_workers_read_a_file_in_blocks(form, tmp_path, monkeypatch, client):
    monkeypatch.setattr(text, "BLOCK_BYTES", 90)
    monkeypatch.setattr(files, "MAX_PACKED_BYTES", 100)
    path = saved(tmp_path, FORMS[form])
    assert len(open_source(path, ReadOptions()).partitions) > 4
    assert entries(read(path, client=client)) == TRUTH


def test_a_spelling_that_shows_only_late_in_the_file_settles_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 50)
    content = "a;day;v\n" + "x;03/04/2021;1,234\n" * 200 + "y;13/04/2021;0,5\n"
    expected = {("x", pd.Timestamp("2021-04-03")): 1.234, ("y", pd.Timestamp("2021-04-13")): 0.5}
    assert entries(read(saved(tmp_path, content))) == expected
