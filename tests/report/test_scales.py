"""No figure sees only the largest series, or fails on values of an unusual size."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import dtucker
from dtucker import report
from dtucker.report.text import number, span, tick_texts
from tests.report.samples import LONG_MODE, NOISE, POPULATION, pictures_in, text_in


def filled_image(model, data, at=None):
    return report.plot_slice(model, data, at, axes=Figure().subplots(2))[1].images[0]


def test_a_slice_holds_one_series_and_by_default_the_worst(panel_model, panel_split):
    assert filled_image(panel_model, panel_split[0]).axes.get_title() == f"Filled\n{NOISE}"


def test_a_skewed_series_uses_the_whole_color_scale(panel_model, panel_split):
    image = filled_image(panel_model, panel_split[0], {"series": POPULATION})
    values = image.get_array().compressed()
    assert np.median(values) < 0.05 * values.max()
    assert 0.25 < np.median(image.norm(values).filled()) < 0.75


def test_a_slice_across_series_colors_each_in_its_own_units(panel_model, panel_split):
    image = filled_image(panel_model, panel_split[0], {"year": 2000})
    assert all(np.ptp(image.norm(row)) > 0.3 for row in image.get_array())
    assert "standard deviations" in image.colorbar.ax.get_ylabel()
    assert image.axes.get_xlabel() == LONG_MODE


def test_a_fit_by_least_squares_is_also_drawn_by_series():
    array = np.outer(2 + np.sin(np.arange(60)), [1e-3, 1, 1e6])
    image = filled_image(dtucker.complete(array, 1, method="cg"), array)
    assert all(np.ptp(image.norm(column)) > 0.9 for column in image.get_array().T)


def test_accuracy_counts_each_series_alike(panel_model):
    rows = panel_model.evaluation.by_series
    bars = [bar.get_width() for bar in report.plot_baselines(panel_model, ax=Figure().subplots()).patches]
    assert bars == pytest.approx(
        [(rows[x] / rows["typical_mae"]).mean() for x in ("typical_mae", "interpolation_mae", "mae")]
    )
    points = report.plot_predictions(panel_model, ax=Figure().subplots()).collections[0].get_offsets()
    for series in range(3):
        assert points[panel_model.evaluation.coords[:, 0] == series, 0].std() == pytest.approx(1, abs=0.2)
    assert "standard deviations" in report.plot_convergence(panel_model, ax=Figure().subplots()).get_ylabel()


@pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(
    ("scale", "offset", "tick"), [(1e160, 0, r"e\+16"), (1e-160, 0, "e-16"), (1, 1e9, "1,000,000,00")]
)
def test_values_of_any_size_are_drawn(scale, offset, tick, tmp_path):
    rng = np.random.default_rng(0)
    array = offset + scale * (
        np.outer(3 + np.sin(np.arange(40) / 4), 1 + rng.random(6) / 9) + rng.normal(0, 0.02, (40, 6))
    )
    train, test = dtucker.read(array).split(0.2)
    model = dtucker.complete(train, 1, method="bayes", max_iterations=10)
    model.evaluate(test)
    report.write_report(model, tmp_path / "page.html", data=train)
    _, predictions, _, line, *rest = pictures_in(tmp_path / "page.html")
    filled = next(picture for picture in rest if ">Filled<" in picture)
    assert all(len(set(re.findall(f">([^<]*{tick}[^<]*)</text>", each))) >= 2 for each in (predictions, line, filled))
    assert not re.search(r"\b(nan|inf|None)\b", text_in(tmp_path / "page.html"))


def test_numbers_keep_the_digits_that_matter():
    assert [number(x) for x in (0.5, 1234.5, 999_999.9, 2.174e8, 3e160)] == [
        "0.500",
        "1,234",
        "1M",
        "217M",
        "3.00e+160",
    ]
    assert span(1e9 + 0.25, 1e9 + 7) == "1,000,000,000.2 to 1,000,000,007"
    assert (span(-17632.0, 100.0), span(2.0, 2.0), span(np.nan, 1.0)) == ("-17,600 to 100", "2", "–")
    assert tick_texts([-0.25, 5e-17, 0.25]) == ["-0.25", "0", "0.25"]
    assert tick_texts([1e-12, 1e-6, 1, 1e6]) == ["1e-12", "1e-06", "1", "1M"]
