import numpy as np
import pytest

import dtucker
from dtucker.synthetic import synthetic_stations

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
