import copy
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import dtucker
from dtucker import DTuckerError, DTuckerWarning
from dtucker.completion.model.model import estimate_of
from dtucker.report import write_report
from dtucker.report.text import number, span
from dtucker.report.trust import series_table
from tests.report.samples import NOISE, POPULATION, PRICE, pictures_in, text_in


def test_users_text_stays_text(page):
    html = page.read_text(encoding="utf-8")
    assert "&lt;b&gt;riders&lt;/b&gt;" in html
    assert "<b>riders" not in html and "<script" not in html and "<img src=x" not in html
    pictures = map(ElementTree.fromstring, pictures_in(page))
    texts = {element.text for picture in pictures for element in picture.findall(".//{*}text")}
    assert {r"$5 to $10 \frac", "東京 & {{ 7*7 }}"} <= texts and any(text.startswith("<script>") for text in texts)


def test_the_page_gives_the_models_figures(page, model):
    html = page.read_text(encoding="utf-8")
    assert f">{model.evaluation.rmse:#.3g}<" in html
    assert f">{model.evaluation.coverage[0.9]:.0%}<" in html
    assert ">3×3×3<" in html and 'role="alert"' not in html


def test_a_poor_model_is_called_poor(tmp_path):
    train, test = dtucker.read(np.random.default_rng(0).normal(size=(25, 6))).split(0.3)
    with pytest.warns(DTuckerWarning, match=r"The fit did not converge|no better than the mean"):
        model = dtucker.complete(train, 2, method="cg", max_iterations=4)
    model.evaluate(test)
    write_report(model, tmp_path / "page.html")
    html = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "did not converge" in html and "no better than the mean" in html and "--data INPUT" in html


@pytest.mark.filterwarnings(
    "ignore::dtucker.DTuckerWarning", "error::RuntimeWarning", "error::UserWarning:dtucker.report"
)
def test_zeros_give_a_page(tmp_path):
    array = np.zeros((1, 22))
    model = dtucker.complete(array, 1, method="cg")
    model.evaluate(array)
    write_report(model, tmp_path / "page.html", data=array)
    text = re.sub('src=".*?"', "", (tmp_path / "page.html").read_text(encoding="utf-8"))
    assert text.count("<figure>") == 10 and not re.search(r"\b(nan|inf|None)\b", text)


def test_bad_input_is_named_and_loses_nothing(model, page, tmp_path, monkeypatch):
    before = page.read_bytes()
    with pytest.raises(DTuckerError, match="already exists"):
        write_report(model, page)
    with pytest.raises(DTuckerError, match="has the modes mode0, mode1, but needs these 3"):
        write_report(model, page, data=np.ones((2, 2)), overwrite=True)
    with pytest.raises(DTuckerError, match="needs a Model, not a str"):
        write_report("model.zarr", page)
    with pytest.raises(DTuckerError, match="missing= applies to data="):
        write_report(model, page, missing=0)
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(DTuckerError, match=r'pip install "\.\[plot\]"'):
        write_report(model, page, overwrite=True)
    assert page.read_bytes() == before


def changed(model, evaluation, **summary):
    result = copy.copy(model)
    result.evaluation, result.summary = evaluation, model.summary | summary
    return result


def test_a_series_that_is_not_to_be_trusted_is_named_first(panel_page, panel_model):
    top, table = text_in(panel_page, end="<section"), text_in(panel_page, '<section id="series">', "</section>")
    assert NOISE in top and "no better than its typical value" in top and PRICE not in top
    assert "<i>noise" not in panel_page.read_text(encoding="utf-8")
    assert table.index(NOISE) < min(table.index(PRICE), table.index(POPULATION)) and "held-out test entries" in table
    row = panel_model.evaluation.by_series.loc[PRICE]
    fit = next(each for each in panel_model.summary["series"] if each["series"] == PRICE)
    assert f"{PRICE} {row.mae:#.3g} {row.interpolation_mae:#.3g} " in table
    assert f"{span(row.observed_low, row.observed_high)} {span(fit['fill_low'], fit['fill_high'])}" in table


def test_mixed_units_have_no_pooled_error(panel_page, panel_model):
    text, rows = text_in(panel_page), panel_model.evaluation.by_series
    assert f"mean over series {(rows.mae / rows.typical_mae).mean():#.3g}" in text
    pooled = panel_model.evaluation.rmse, panel_model.evaluation.mae, panel_model.summary["mean"]
    assert not any(f" {number(each)}" in text for each in pooled)
    assert "each series on a scale of its own" in text and "square roots" not in text
    assert ("blend this low-rank part" in text) == any(choice.subject == "blend" for choice in panel_model.choices)


def test_hundreds_of_series_do_not_flood_the_page(panel_model, tmp_path):
    first = panel_model.summary["series"][0]
    many = [first | {"series": f"gauge {n};", "trusted": n >= 40, "mae": None} for n in range(300)]
    write_report(changed(panel_model, None, series=many), tmp_path / "page.html")
    top = text_in(tmp_path / "page.html", end="<section")
    assert "40 of the 300 series" in top and top.count("gauge") == 6 and "34 more" in top
    table = text_in(tmp_path / "page.html", '<section id="series">', "<details>")
    assert table.count("gauge") == 12 and "own validation entries" in table
    assert "The last 100 are left out" in text_in(tmp_path / "page.html")


def test_a_fault_that_only_the_fit_found_is_not_lost(panel_model):
    rows = [each | {"trusted": False, "reason": "wild"} for each in panel_model.summary["series"]]
    rows.append(rows[0] | {"series": "untested"})
    table = series_table(changed(panel_model, panel_model.evaluation, series=rows)).rows
    assert not table["trusted"].any() and table.loc[PRICE, "reason"].endswith("wild")
    assert table.loc[PRICE, "mae"] == panel_model.evaluation.by_series.loc[PRICE, "mae"]
    assert table.loc["untested", "count"] == 0 and np.isnan(table.loc["untested", "mae"])


def test_a_model_of_format_1_gives_a_page(tmp_path):
    stored = Path(__file__).parents[1] / "stored"
    model = dtucker.load(stored / "model-v1.zarr")
    assert estimate_of(model).series is None
    write_report(model, tmp_path / "page.html", data=model.to_xarray())
    text = text_in(tmp_path / "page.html")
    assert "One slice of the data" in text and not re.search(r"\b(nan|inf|None)\b", text)
