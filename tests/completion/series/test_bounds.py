import numpy as np
import pandas as pd
import pytest

import dtucker
from dtucker import DTuckerError, DTuckerWarning
from tests.completion.samples import planted_cube

SIGNAL = planted_cube((20, 15, 12), (2, 2, 2), mean=0)
SIGNAL /= SIGNAL.std()
NOISY = np.random.default_rng(0).normal(SIGNAL, 0.3)
GAPS = np.random.default_rng(1).random(SIGNAL.shape) < 0.3


def reach(values, **options):
    """The least and the greatest of the predictions in the gaps, and of their intervals' limits."""
    model = dtucker.complete(np.where(GAPS, np.nan, values), 3, **options)
    cells = np.argwhere(GAPS)
    fills, (low, high) = model.predict(cells), model.interval(cells)
    assert (low <= fills).all() and (fills <= high).all()
    return fills.min(), fills.max(), low.min(), high.max()


def test_what_is_never_negative_stays_so_unless_the_user_says_otherwise():
    rain = np.maximum(SIGNAL + 0.05 * NOISY, 0) + 3 * (SIGNAL > -0.5) * 0.1
    fill, _, low, _ = reach(rain)
    assert fill >= 0 and low == 0
    assert reach(np.maximum(NOISY + 2.5, 0), bounds=None)[2] < 0


@pytest.mark.parametrize(("step", "lowest"), [(1, 1), (0.5, 0.5), (1, -2)])
def test_a_rating_scale_keeps_its_ends(step, lowest):
    stars = np.clip(np.round((lowest + 2 + NOISY) / step) * step, lowest, lowest + 4)
    assert reach(stars) == (lowest, lowest + 4) * 2


def test_top_ranks_labels_that_are_all_at_the_bound():
    values = np.where(GAPS, np.nan, NOISY)
    free = dtucker.complete(values, 2, bounds=None)
    with pytest.warns(DTuckerWarning, match="beyond the bounds -inf and -10"):
        capped = dtucker.complete(values, 2, bounds=(None, -10))
    best, expected = (model.top(1, np.array([[0, 0], [4, 7]]), k=5) for model in (capped, free))
    assert best["mode1"].equals(expected["mode1"]) and (best["prediction"] == -10).all()


def test_least_squares_is_bounded_only_on_request():
    values = np.maximum(NOISY, 0)
    assert reach(values, method="cg")[0] < 0
    assert reach(values, method="cg", bounds=(0, None))[0] == 0


def test_each_series_has_its_own_and_they_are_saved(tmp_path):
    names = ["share", "rain", "temperature"]
    values = np.stack([np.clip(80 + 30 * NOISY[..., 0], 0, 100), np.maximum(NOISY[..., 1], 0), NOISY[..., 2]], axis=-1)
    index = pd.MultiIndex.from_product([range(20), range(15), names], names=["site", "visit", "measure"])
    table = pd.DataFrame({"value": values.ravel()}, index).reset_index()
    dtucker.complete(table, bounds={"share": (0, 100)}).save(tmp_path / "model")
    model = dtucker.load(tmp_path / "model")
    limits = table.assign(**dict(zip(("low", "high"), model.interval(table), strict=True))).groupby("measure")
    assert limits["high"].max()["share"] == 100
    assert limits["low"].min()["rain"] == 0 > limits["low"].min()["temperature"]
    with pytest.raises(DTuckerError, match=r"names the series 'snow'.*'measure' begin with rain, share"):
        dtucker.complete(table, bounds={"share": (0, 100), "snow": (0, None)})
    with pytest.raises(DTuckerError, match="labels of another mode, but the series are 'site'"):
        dtucker.complete(table, bounds={"share": (0, 100)}, series="site")


def test_an_export_says_that_it_lacks_the_bounds():
    model = dtucker.complete(np.where(GAPS, np.nan, np.clip(NOISY, -1, 1)), 2, "cg", bounds=(-1, 1))
    with pytest.warns(DTuckerWarning, match="before blending and bounds"):
        assert model.to_tensorly().to_tensor().max() > 1


@pytest.mark.parametrize("bounds", [(5, 1), (0,), 3, "positive", (0, np.nan), {"a": (1, "2")}])
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(DTuckerError, match="must be a low and a higher number"):
        dtucker.complete(NOISY, bounds=bounds)
