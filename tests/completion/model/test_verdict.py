import json
import warnings

import numpy as np
import pytest

import dtucker
from dtucker import DTuckerWarning
from dtucker.completion.model.checking.verdict import with_fill_ranges
from dtucker.completion.model.model import fitted_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def low_rank(shape=(18, 14, 10), noise=0.05, seed=0):
    """Of unit spread, with NaN in three cells of ten."""
    random = np.random.default_rng(seed)
    cube = dtucker.Tucker(random.normal(size=[2] * len(shape)), [random.normal(size=(n, 2)) for n in shape]).to_dense()
    return np.where(random.random(shape) < 0.3, np.nan, cube / cube.std() + random.normal(0, noise, shape))


def in_three_units():
    random = np.random.default_rng(0)
    cube = random.uniform(1, 2, (18, 1, 1)) * random.uniform(1, 2, (14, 1)) + random.normal(0, 0.02, (18, 14, 3))
    return np.where(random.random(cube.shape) < 0.3, np.nan, cube * [1, 1e3, 1e6])


def judged(cube, *arguments, **options):
    """The reasons by series, and the warnings about them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DTuckerWarning)
        model = dtucker.complete(cube, *arguments, **options)
    said = [each for each in caught if "trust the fills" in str(each.message) or "no better" in str(each.message)]
    assert len(said) <= 1 and all(each.filename == __file__ for each in said)
    json.dumps(model.summary["series"], allow_nan=False)
    reasons = {row["series"]: row["reason"] for row in model.summary["series"] if not row["trusted"]}
    return reasons, "".join(str(each.message) for each in said)


@pytest.mark.parametrize("shape", [(40, 12), (18, 14, 10), (6, 7, 5, 6)])
@pytest.mark.parametrize("noise", [0, 0.4])
def test_planted_data_raises_no_alarm(shape, noise):
    assert judged(low_rank(shape, noise)) == ({}, "")


@pytest.mark.parametrize("constant", [0.0, 7.3])
def test_constants_raise_no_alarm(constant):
    cube = low_rank((18, 14, 3)) * [1, 1e4, 0] + [0, 0, constant]
    assert judged(cube) == judged(0 * cube + constant) == ({}, "")


def test_spikes_are_not_blamed_on_the_model():
    cube = low_rank()
    cube[np.random.default_rng(1).random(cube.shape) < 0.02] += 40
    assert judged(cube) == ({}, "")


@pytest.mark.parametrize("units", [1, [1, 1e3, 1e6]])
def test_noise_is_no_better_than_the_mean(units):
    reasons, said = judged(np.random.default_rng(0).exponential(size=(25, 20, 3)) * units)
    assert reasons and said.startswith("The model is no better than the mean: its held-out RMSE")


def test_a_loud_broken_sensor_stands_out_among_its_like():
    cube = low_rank((12, 12, 12))
    model = dtucker.complete(cube, 2, "bayes")
    sensors = int(model.summary["series_mode"][-1])
    np.moveaxis(cube, sensors, 0)[5] = np.random.default_rng(1).normal(size=(12, 12))
    evaluation = model.evaluate(cube)
    by_series = evaluation.by_series
    assert not evaluation.mixed_units and by_series.index[~by_series["trusted"]].tolist() == [5]
    assert by_series.loc[5, "reason"] == "no better than its typical value; its 90% intervals cover too little"


def test_a_small_series_that_least_squares_swamps_is_named():
    cube = low_rank((18, 14, 3)) * [1e6, 1e6, 0] + [0, 0, 2] + np.random.default_rng(1).normal(0, 0.1, (18, 14, 3))
    reasons, said = judged(cube, (2, 2, 2), "cg", max_iterations=3)
    assert "no better" in reasons["2"] and "do not trust the fills of '2'" in said


def test_without_validation_the_training_entries_judge():
    _, said = judged(np.random.default_rng(0).normal(size=(20, 20, 20)), 1, "bayes")
    assert "no better than the mean: its training RMSE" in said


def test_a_model_behind_interpolation_is_named():
    walks = np.random.default_rng(0).normal(size=(6, 300)).cumsum(axis=1)
    reasons, said = judged(walks, 1, "cg", validation=0.2)
    assert "clearly behind interpolation" in said and "held-out" in said and reasons


def test_a_series_with_a_few_values_cannot_be_judged():
    cube = in_three_units()
    cube[1:, :, 0] = cube[:, 5:, 0] = np.nan
    assert "too few values to tell" in judged(cube, series=2)[0]["0"]


@pytest.mark.parametrize("shard", [100, 50_000])
def test_the_range_of_fills_is_that_of_the_gaps(shard, monkeypatch):
    monkeypatch.setattr("dtucker.data.entries.shards.ONE_SHARD_ENTRIES", shard)
    cube = in_three_units()
    model = dtucker.complete(cube, 2, "bayes")
    fills = np.where(np.isnan(cube), model.to_xarray(), np.nan)
    for row in model.summary["series"]:
        own, seen = fills[..., int(row["series"])], cube[..., int(row["series"])]
        assert [row["fill_low"], row["fill_high"]] == pytest.approx([np.nanmin(own), np.nanmax(own)])
        assert [row["observed_low"], row["observed_high"]] == [np.nanmin(seen), np.nanmax(seen)]


def test_real_fills_replace_the_sampled_ones():
    model = dtucker.complete(in_three_units(), 2, "bayes")
    model.summary |= with_fill_ranges(fitted_of(model), np.array([2, -1e6, np.inf]), np.array([3, 5, -np.inf]))
    rows = {row["series"]: (row["fill_low"], row["reason"]) for row in model.summary["series"]}
    assert rows == {"1": (-1e6, "fills far outside the observed range"), "0": (2, ""), "2": (None, "")}
    assert next(iter(rows)) == "1"
    usual = np.array([2, 2e3, 2e6])
    assert all(row["trusted"] for row in with_fill_ranges(fitted_of(model), usual, usual)["series"])
