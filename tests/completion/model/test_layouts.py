"""Any table that can be read can be filled, tested on and folded in, in its own layout."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import dtucker
from dtucker import DTuckerError, DTuckerWarning
from dtucker.cli import main

FIT = {"rank": 1, "method": "trust-region"}
DAYS = pd.date_range("2024-01-13", periods=12, name="date")
SITES = ["north", "south", "east", "west"]
# Of rank 1, so that the right value of every gap is known.
TRUTH = pd.DataFrame(np.outer(np.arange(1, 13), [1.25, 2.5, 0.75, 3.125]), DAYS, SITES)
GAPS = np.arange(48).reshape(12, 4) % 7 == 3
WIDE = TRUTH.mask(GAPS)
PEOPLE = [f"person{number}" for number in range(12)]

LAYOUTS = {
    "dates in the index": (lambda table: table, {}),
    "dates in a column": (lambda table: table.reset_index(), {}),
    "an unnamed index": (lambda table: table.set_axis(PEOPLE), {}),
    "numbered rows": (lambda table: table.reset_index(drop=True), {}),
    "numbers as headings": (lambda table: table.set_axis([101, 102, 103, 104], axis=1), {}),
    "years as headings": (lambda table: table.set_axis(PEOPLE).set_axis(range(2001, 2005), axis=1), {}),
    "a heading named value": (lambda table: table.rename(columns={"east": "value"}), {"layout": "wide"}),
    "a heading named column": (lambda table: table.rename(columns={"east": "column"}), {}),
    "named modes": (lambda table: table, {"modes": "site,date", "value": "level", "layout": "wide"}),
}


@pytest.fixture(scope="module")
def model():
    return dtucker.complete(WIDE, **FIT)


def assert_close(found, expected):
    pd.testing.assert_frame_equal(found, expected, atol=1e-3, check_freq=False)


@pytest.mark.parametrize(("shaped", "reading"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_wide_frame_is_filled_in_its_own_layout(shaped, reading, tmp_path):
    assert_close(dtucker.fill(shaped(WIDE), **reading, **FIT), shaped(TRUTH))
    dtucker.complete(dtucker.read(shaped(WIDE), **reading), **FIT).save(tmp_path / "model.zarr")
    saved = dtucker.load(tmp_path / "model.zarr")
    assert_close(saved.fill(shaped(WIDE)), shaped(TRUTH))  # the model's modes replace the options
    evaluation = saved.evaluate(shaped(TRUTH.where(GAPS)))
    assert (evaluation.count, evaluation.unseen) == (GAPS.sum(), 0) and evaluation.rmse < 1e-3


@pytest.mark.parametrize(
    ("shaped", "saving"),
    [
        (lambda table: table, {}),
        (lambda table: table, {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"}),
        (lambda table: table.set_axis(PEOPLE), {}),
        (lambda table: table.assign(**{"": np.nan}), {}),
    ],
    ids=["plain", "continental", "a blank corner", "a trailing delimiter"],
)
def test_the_command_changes_only_the_gaps_of_a_wide_file(shaped, saving, tmp_path, monkeypatch):
    def cells(text):
        return np.array([line.split(saving.get("sep", ",")) for line in text.splitlines()])

    monkeypatch.chdir(tmp_path)
    shaped(WIDE).to_csv("wide.csv", **saving)
    given = cells((tmp_path / "wide.csv").read_text())
    gaps = np.zeros(given.shape, bool)
    gaps[1:, 1:5] = GAPS
    for options in ("--rank 1 --method trust-region --save model.zarr", "--model model.zarr --overwrite"):
        result = CliRunner().invoke(main, f"fill wide.csv --out filled.csv {options}")
        assert result.exit_code == 0, result.output
        found = cells((tmp_path / "filled.csv").read_text())
        np.testing.assert_array_equal(found[~gaps], given[~gaps])
        numbers = [float(cell.replace(",", ".")) for cell in found[gaps]]
        np.testing.assert_allclose(numbers, TRUTH.to_numpy()[GAPS], atol=1e-3)


def test_headings_are_matched_by_label_however_few_rows_and_columns_there_are(model):
    for part in (np.s_[:, ::-1], np.s_[:1], np.s_[:, [3]], np.s_[2:4, [2, 1]]):
        assert_close(model.fill(WIDE.iloc[part]), TRUTH.iloc[part])
    assert_close(model.fill(WIDE * np.nan), TRUTH)


def test_a_model_takes_the_other_layout_too(model):
    def long(table, name):
        return table.reset_index().melt("date", var_name=name)

    assert_close(model.fill(long(WIDE, "column")), long(TRUTH, "column"))
    assert_close(dtucker.complete(long(WIDE, "site"), **FIT).fill(WIDE), TRUTH)


def test_new_rows_and_columns_are_folded_in(model):
    query = {"date": "2024-01-25", "column": SITES}
    new_day = pd.DataFrame([13 * TRUTH.iloc[0]], pd.DatetimeIndex(["2024-01-25"], name="date"))
    np.testing.assert_allclose(model.fold_in(new_day).predict(query), new_day.iloc[0], rtol=0.01)
    new_site = pd.DataFrame({"hill": 2.25 * np.arange(1, 13)}, DAYS)
    with pytest.raises(DTuckerError, match="If its headings are new labels, pass layout='wide'"):
        model.fold_in(new_site)
    with pytest.warns(DTuckerWarning, match="41 of 53 entries have no new label"):
        beside = model.fold_in(WIDE.join(new_site))
    for larger in (beside, model.fold_in(new_site, layout="wide")):
        np.testing.assert_allclose(larger.predict({"date": DAYS, "column": "hill"}), new_site["hill"], rtol=0.01)


def test_a_stream_is_read_once():
    filled = dtucker.fill(io.StringIO(WIDE.to_csv()), **FIT)
    np.testing.assert_allclose(filled[SITES], TRUTH, atol=1e-3)


def test_a_fit_that_starts_from_a_model_fills_by_label():
    earlier = dtucker.complete(WIDE[4:], **FIT)  # so the first four days get the last positions
    assert_close(dtucker.fill(WIDE, start=earlier, method="trust-region"), TRUTH)
