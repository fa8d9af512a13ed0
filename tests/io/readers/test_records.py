"""JSON Lines and arrays of records give the entries of the same table, and are filled in their own form."""

import gzip
import json

import pandas as pd
import pytest

from dtucker import DTuckerError, read
from dtucker.engine import ThreadEngine
from dtucker.io import ReadOptions, check_output, fill_table, open_queries, plan_beside, plan_fill
from dtucker.io.read import open_source
from dtucker.io.readers import text
from tests.io.samples import TRUTH, by_position, entries, filled, sales_frame, sales_text, saved

CLEAN = sales_frame().to_json(orient="records", lines=True, date_format="iso")
RECORDS = [json.loads(line) for line in CLEAN.splitlines()]
FORMS = {
    "clean": CLEAN,
    "absent keys": CLEAN.replace(',"amount":null', ""),
    "a marker": CLEAN.replace("null", '"n/a"'),
    "blank lines and windows line ends": CLEAN.replace("\n", "\r\n\r\n"),
    "no last line end": CLEAN.rstrip(),
    "utf-16": "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in RECORDS).encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "indented": "\n".join(json.dumps(each, indent=2) for each in RECORDS),
    "array": json.dumps(RECORDS),
    "indented array": json.dumps(RECORDS, indent=2),
}


@pytest.mark.parametrize("form", FORMS)
def test_records_give_the_clean_entries_and_can_be_filled(form, tmp_path):
    path = saved(tmp_path, FORMS[form], "sales.json")
    assert entries(data := read(path)) == TRUTH
    assert filled(path, data, tmp_path / "filled.json").count == 3
    gaps = {("007", "São Paulo", pd.Timestamp("2024-03-03")): 10.5}
    assert entries(read(tmp_path / "filled.json")).items() > (TRUTH | gaps).items()


def test_only_the_gaps_differ_in_the_copy(tmp_path):
    lines = ['{"a":"=x","b":1,"v":1.50,"more":{"k": [1e2]}}', "", '{"v":null,"b":2,"a":"=x"}', '{"a":"y","b":1}']
    path = saved(tmp_path, "\r\n".join([*lines, '{"a":"y","b":3,"v":2}', ""]), "in.jsonl")
    options = {"modes": "a,b", "value": "v"}
    filled(path, read(path, **options), tmp_path / "out.ndjson", add_rows=True, **options)
    assert (tmp_path / "out.ndjson").read_bytes().decode().split("\r\n") == [
        *(*lines[:2], '{"v":1.5,"b":2,"a":"=x"}', '{"a":"y","b":1,"v":10.5}', '{"a":"y","b":3,"v":2}'),
        *('{"a":"=x","b":3,"v":2.5,"more":null}', '{"a":"y","b":2,"v":11.5,"more":null}', ""),
    ]


def test_an_array_gains_rows_and_flags(tmp_path):
    records = [{"a": "x", "v": 1.5, "b": "p"}, {"a": "x", "v": 2.5, "b": "q"}, {"a": "y", "v": 3.5, "b": "p"}]
    path, out = saved(tmp_path, json.dumps(records, indent=1), "in.json"), tmp_path / "out.json"
    table = plan_fill(open_queries(path, read(path).modes, ReadOptions(), "v"))
    fill_table(table, by_position, out, engine=ThreadEngine(), beside=plan_beside(table, out, ["filled"]))
    rows = [("x", 1.5, False, "p"), ("x", 2.5, False, "q"), ("y", 3.5, False, "p"), ("y", 11.5, True, "q")]
    expected = [dict(zip(("a", "v", "v_filled", "b"), row, strict=True)) for row in rows]
    assert out.read_text() == json.dumps(expected, indent=1)


def test_other_tables_are_written_as_json_lines(tmp_path):
    data = read(path := saved(tmp_path, sales_text()))
    filled(path, data, tmp_path / "out.jsonl")
    line = (tmp_path / "out.jsonl").read_text("utf-8").splitlines()[4]
    assert json.loads(line) == {"shop": "007", "city": "São Paulo", "date": "2024-03-03", "amount": 10.5}
    with pytest.raises(DTuckerError, match=r"End its name in one of .*\.jsonl"):
        check_output(tmp_path / "out.json", open_queries(path, data.modes, ReadOptions()))


def test_a_large_file_is_read_in_blocks_that_agree_on_keys_and_types(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 100)
    lines = [{"a": i // 4, "b": i % 4, **({"v": i + 0.5 * (i > 20)} if i > 9 else {})} for i in range(28)]
    path = saved(tmp_path, "".join(json.dumps(line) + "\n" for line in lines), "in.jsonl")
    options = {"modes": "a,b", "value": "v"}
    assert len(open_source(path, ReadOptions(**options)).partitions) > 4
    data = read(path, **options)
    assert entries(data) == {(line["a"], line["b"]): line["v"] for line in lines[10:]}
    filled(path, data, tmp_path / "out.jsonl", **options)
    assert (tmp_path / "out.jsonl").read_text().splitlines()[10:] == path.read_text().splitlines()[10:]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"shop":"007","city":"Köln"', "cannot be read"),
        ('{"shop":"007","shop":"012"}', "'shop' comes twice"),
        ("[1, 2]", "is not a record"),
        ('{"shop":' + "[" * 5000, "cannot be read"),
        ('{"shop":"\\ud83d"}', "half of a character"),
        (CLEAN.splitlines()[0].split('"amount"')[0] + '"amount":"lots"}', "'lots' in the column 'amount' is not a"),
    ],
    ids=range(6),
)
def test_a_bad_record_is_reported_with_its_line(line, message, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 500)
    lines = CLEAN.splitlines()
    with pytest.raises(DTuckerError, match=f"Line 19 of .*a.jsonl.*{message}"):
        read(saved(tmp_path, "\n".join([*lines[:17], "", line, *lines[17:]]), "a.jsonl"), value="amount")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (json.dumps({"rows": 24, "of": "sales", "data": RECORDS}), {}, "nested, in 'data'.*json_normalize"),
        (json.dumps(RECORDS)[:-1], {}, "end the file with ]"),
        ("// sales\n" + json.dumps(RECORDS), {}, "Line 1 of .* cannot be read"),
        ("[[1, 2], [3, 4]]", {}, "lists, not records"),
        (CLEAN, {"delimiter": ","}, "does not apply to JSON"),
    ],
    ids=range(5),
)
def test_other_json_is_refused(content, options, message, tmp_path):
    with pytest.raises(DTuckerError, match=message):
        read(saved(tmp_path, content, "a.json"), **options)
