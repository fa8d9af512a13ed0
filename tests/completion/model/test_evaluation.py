import numpy as np
import pandas as pd
import pytest

import dtucker
from dtucker import DTuckerError, DTuckerWarning


def rms(errors, weights=None):
    return np.sqrt(np.average(np.square(errors), weights=weights))


def test_every_route_gives_the_recomputed_error(model, dense, planted, positions, client, tmp_path, monkeypatch):
    monkeypatch.setattr("dtucker.data.entries.shards.ONE_SHARD_ENTRIES", 100)
    coords, values = positions(planted.test), planted.test["score"].to_numpy()
    expected = rms(dense[tuple(coords.T)] - values)
    assert expected < 0.06
    planted.test.to_csv(tmp_path / "test.csv", index=False)
    labeled = dtucker.read(planted.test, modes=["item", "day", "user"], value="score")
    cube = np.full(model.shape, np.nan)
    cube[tuple(coords.T)] = values
    for test in (planted.test, labeled, cube, dtucker.Observations.from_coordinates(coords, values)):
        assert model.rmse(test) == pytest.approx(expected)
    for test in (tmp_path / "test.csv", labeled.to_zarr(tmp_path / "test.zarr")):
        assert model.rmse(test, client=client) == pytest.approx(expected)
        assert model.evaluate(test, client=client).rmse == pytest.approx(expected)


def test_the_training_error_is_the_recomputed_one(any_model, data):
    assert any_model.summary["train_rmse"] == pytest.approx(any_model.rmse(data))


def test_an_evaluation_is_weighted(model, planted):
    test = planted.test.assign(trust=np.random.default_rng(1).uniform(0.1, 3, len(planted.test)))
    values, weights = test["score"].to_numpy(), test["trust"].to_numpy()
    errors, (low, high) = model.predict(test) - values, model.interval(test, 0.8)
    evaluation = model.evaluate(test, weight="trust")
    assert evaluation is model.evaluation
    assert (evaluation.count, evaluation.unseen) == (len(test), 0)
    assert evaluation.rmse == pytest.approx(rms(errors, weights))
    assert evaluation.mae == pytest.approx(np.average(abs(errors), weights=weights))
    assert evaluation.relative_error == pytest.approx(rms(errors, weights) / rms(values, weights))
    assert evaluation.baselines["mean"] == pytest.approx(rms(values - planted.train["score"].mean(), weights))
    assert "biases" not in evaluation.baselines and not evaluation.mixed_units
    assert evaluation.coverage[0.8] == pytest.approx(np.average((low <= values) & (values <= high), weights=weights))
    assert len(evaluation.observed) == 2000
    np.testing.assert_allclose(evaluation.predicted, model.predict(evaluation.coords))


def test_the_baseline_of_biases_is_ridge_regression_on_the_labels(model, planted):
    both = pd.concat([planted.train, planted.test])
    both["score"] += both["item"] / 50
    design, values = pd.get_dummies(both[["user", "item", "day"]].astype(str)).to_numpy(float), both["score"]
    count, mean = len(planted.train), model.summary["mean"]
    gram = design[:count].T @ design[:count] + 5 * np.eye(design.shape[1])
    biases = np.linalg.solve(gram, design[:count].T @ (values[:count] - mean))
    baselines = model.evaluate(both[count:], train=both[:count]).baselines
    assert baselines["biases"] == pytest.approx(rms(mean + design[count:] @ biases - values[count:]), rel=1e-3)
    assert baselines["biases"] < 0.8 * baselines["mean"]


def test_unseen_labels_are_counted_not_dropped(model, planted):
    with pytest.warns(DTuckerWarning, match="240 of 250 test entries"):
        evaluation = model.evaluate(pd.concat([planted.late, planted.test[:10]]))
    assert (evaluation.count, evaluation.unseen) == (250, 240)


def test_a_test_set_without_values_is_refused(model, planted):
    with pytest.raises(DTuckerError, match="test data has no entries with a value"):
        model.rmse(planted.test.assign(score=np.nan))


@pytest.mark.filterwarnings("error::dtucker.DTuckerWarning")
@pytest.mark.parametrize(
    "measure", [dtucker.Model.rmse, lambda *given, **reading: dtucker.Model.evaluate(*given, **reading).rmse]
)
def test_a_marker_in_a_test_table_is_warned_of(model, planted, measure):
    test = planted.test.copy()
    test.iloc[:3, -1] = -999
    with pytest.warns(DTuckerWarning, match=r"-999 \(3 times\).*missing=-999"):
        assert measure(model, test) > 10
    assert measure(model, test, missing=-999) < 0.06
