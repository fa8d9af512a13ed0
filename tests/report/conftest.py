import warnings

import numpy as np
import pandas as pd
import pytest

import dtucker
from dtucker.synthetic import synthetic_stations
from tests.report.samples import LONG_MODE, NOISE, POPULATION, PRICE

# Labels that a page, Matplotlib or a font could each take for something other than text.
AWKWARD = {
    "Airport": "<script>alert(1)</script>",
    "Bridge": r"$5 to $10 \frac",
    "Castle": "東京 & {{ 7*7 }}",
    "University": '"><img src=x>' + "long" * 40,
}


@pytest.fixture(scope="package")
def split():
    table = synthetic_stations().replace({"station": AWKWARD}).rename(columns={"passengers": "<b>riders</b>"})
    return dtucker.read(table, modes=["station", "day", "hour"], value="<b>riders</b>").split(0.2)


@pytest.fixture(scope="package")
def model(split):
    train, test = split
    model = dtucker.complete(train, 3, method="cg", validation=0.1)
    model.evaluate(test, train=train)
    return model


@pytest.fixture(scope="package")
def page(model, split, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    dtucker.report.write_report(model, path, data=split[0])
    return path


@pytest.fixture(scope="package")
def cube():
    """A synthetic array of order 4 with gaps, and its model."""
    rng = np.random.default_rng(0)
    shape = (3, 30, 4, 9)
    array = dtucker.CP(np.ones(2), [rng.random((size, 2)) for size in shape]).to_dense()
    array[rng.random(shape) < 0.4] = np.nan
    return array, dtucker.complete(array, 2, method="cg", tol=1e-3)


@pytest.fixture(scope="package")
def panel():
    """A table of three series in different units, of which one is skewed and one is noise, and its gaps."""
    rng = np.random.default_rng(0)
    size, growth = rng.normal(size=(2, 30, 1))
    trend = np.linspace(0, 1, 40)
    series = {
        POPULATION: 1e7 * np.exp(2.5 * size + 0.3 * growth * trend + rng.normal(0, 0.01, (30, 40))),
        PRICE: 1 + 0.2 * growth + 0.3 * np.sin(5 * trend) + rng.normal(0, 0.01, (30, 40)),
        NOISE: rng.normal(0, 300, (30, 40)),
    }
    countries = [f"{'WM' * 15} {n}" if n % 3 else f"中华人民共和国澳门特别行政区 ${n}$" for n in range(30)]
    cells = pd.MultiIndex.from_product([series, countries, range(1980, 2020)], names=["series", LONG_MODE, "year"])
    table = pd.Series(np.ravel(list(series.values())), cells, name="value")
    return table.mask(rng.random(len(table)) < 0.25)


@pytest.fixture(scope="package")
def panel_split(panel):
    return dtucker.read(panel.dropna().reset_index(), modes=list(panel.index.names), value="value").split(0.2)


@pytest.fixture(scope="package")
def panel_model(panel_split):
    train, test = panel_split
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dtucker.DTuckerWarning)
        model = dtucker.complete(train, series="series", max_iterations=15)
    model.evaluate(test, train=train)
    return model


@pytest.fixture(scope="package")
def panel_page(panel_model, panel_split, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "panel.html"
    dtucker.report.write_report(panel_model, path, data=panel_split[0])
    return path


@pytest.fixture(scope="package")
def sensors():
    """Four hourly series, of which only the third has a gap, late in the second month; and their model."""
    rng = np.random.default_rng(0)
    hours = pd.date_range("2024-01-01", periods=1500, freq="h", name="time")
    wave = 10 + np.sin(np.arange(1500) / 9)
    values = np.outer(wave, [1, 1.1, 1.2, 1.3]) + rng.normal(0, 0.05, (1500, 4))
    table = pd.DataFrame(values, hours, pd.Index(list("abcd"), name="sensor"))
    table.iloc[1200:1230, 2] = np.nan
    data = dtucker.read(table.stack().dropna().rename("level").reset_index(), modes=["time", "sensor"], value="level")
    return table, data, dtucker.complete(data, 1, method="cg", tol=1e-4)
