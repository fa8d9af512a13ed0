import base64
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

import dtucker
from dtucker import DTuckerError, DTuckerWarning
from dtucker.report import write_report


def test_users_text_stays_text(page):
    html = page.read_text(encoding="utf-8")
    assert "&lt;b&gt;riders&lt;/b&gt;" in html
    assert "<b>riders" not in html and "<script" not in html and "<img src=x" not in html
    pictures = [ElementTree.fromstring(base64.b64decode(text)) for text in re.findall('base64,(.*?)"', html)]
    texts = {element.text for picture in pictures for element in picture.findall(".//{*}text")}
    assert {r"$5 to $10 \frac", "東京 & {{ 7*7 }}", "<script>alert(1)</scrip…"} <= texts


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
