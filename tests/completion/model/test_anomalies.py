import numpy as np
import pandas as pd
import pytest

import dtucker
from dtucker import DTuckerError, DTuckerWarning
from tests.completion.samples import observed, planted_cube

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::dtucker.DTuckerWarning")


def cells(table):
    return list(table.iloc[:, :-5].itertuples(index=False, name=None))


def test_scores_are_distances_in_standard_deviations(model, planted):
    test = planted.test
    expected, (low, high) = model.predict(test), model.interval(test)
    score = (test["score"] - expected) / ((high - low) / 2 / 1.6448536)
    whole = test.rename(columns={"score": "value"}).assign(expected=expected, low=low, high=high, score=score)
    worst = whole.sort_values("score", key=abs, ascending=False)[:7].reset_index(drop=True)
    pd.testing.assert_frame_equal(model.anomalies(test, 7), worst, check_dtype=False)
    assert len(model.anomalies(test[:3])) == 3


def test_the_neighbors_of_spikes_are_not_listed():
    random = np.random.default_rng(0)
    walks = random.normal(size=(8, 400)).cumsum(axis=1)
    spikes = {(0, 1): 40, (2, 100): 60, (2, 101): 55, (5, 250): -12, (7, 399): 30}
    for cell, size in spikes.items():
        walks[cell] += size
    gaps = random.random(walks.shape) < 0.1
    gaps[tuple(np.transpose(list(spikes)))] = False
    walks[gaps] = np.nan
    found = dtucker.complete(walks).anomalies(walks, 8)
    assert set(cells(found)[:5]) == set(spikes)
    assert found["score"][5:].abs().max() < 5
    np.testing.assert_allclose(
        (found["value"] - found["expected"])[:5], [spikes[c] for c in cells(found)[:5]], rtol=0.3
    )


def test_each_series_counts_in_its_own_terms_and_strays_come_first():
    random = np.random.default_rng(0)
    level = np.outer(np.exp(random.normal(0, 1.5, 20)), random.uniform(1, 2, 16))
    cube = np.stack([1e6 * level * random.normal(1, 0.1, level.shape), np.log(level), np.full(level.shape, 4.0)], -1)
    cube[..., 1] += random.normal(0, 0.01, level.shape)
    cube[3, 4, 0] = 1e11
    cube[7, 8, 1] += 1
    found = dtucker.complete(cube).anomalies(cube, cube.size)
    assert cells(found)[:2] == [(3, 4, 0), (7, 8, 1)]
    assert np.isfinite(found.to_numpy()).all() and not found.query("mode2 == 2")["score"].any()


@pytest.mark.parametrize("seed", range(3))
def test_an_anomaly_that_the_fit_has_followed_is_found(seed):
    truth, random = planted_cube((40, 30), (3, 3), seed), np.random.default_rng(seed)
    values = np.where(random.random(truth.shape) < 0.2, np.nan, random.normal(truth, 0.02 * truth.std()))
    values[5, 5] = truth[5, 5] + (spike := 2 * truth.std())
    model = dtucker.complete(values)
    assert model.predict([[5, 5]]) == pytest.approx(values[5, 5], abs=0.05 * spike)
    found = model.anomalies(values, 1)
    assert cells(found) == [(5, 5)] and found["expected"][0] == pytest.approx(truth[5, 5], abs=0.25 * spike)


def test_rows_of_few_entries_are_no_anomalies():
    data = observed(planted_cube((300, 12), (3, 3)), share=0.35, noise=0.02).data
    assert abs(dtucker.complete(data).anomalies(data, 1)["score"][0]) < 4.5


def test_values_at_a_bound_are_not_surprising():
    random = np.random.default_rng(0)
    shares = np.clip(
        np.outer(random.uniform(5, 11, 30), random.uniform(5, 11, 20)) + random.normal(0, 1, (30, 20)), 0, 100
    )
    found = dtucker.complete(shares, bounds=(0, 100)).anomalies(shares, shares.size)
    assert np.isfinite(found["score"]).all() and found["high"].max() == 100
    assert (found.query("value == 100 and expected == 100")["score"] == 0).all()


def test_unknown_labels_are_left_out_and_counted(model, planted):
    with pytest.warns(DTuckerWarning, match="240 entries have a label that the model lacks") as caught:
        assert len(model.anomalies(pd.concat([planted.late, planted.test[:4]]))) == 4
    assert caught[0].filename == __file__
    with pytest.raises(DTuckerError, match="fold_in"):
        model.anomalies(planted.late)


@pytest.mark.parametrize("k", [0, 2.5, "3"])
def test_k_is_checked(model, planted, k):
    with pytest.raises(DTuckerError, match="whole number from 1 up"):
        model.anomalies(planted.test, k)
