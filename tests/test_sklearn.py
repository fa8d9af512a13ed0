import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import dtucker
from dtucker.sklearn import TuckerCompleter
from dtucker.synthetic import synthetic_stations
from tests.completion.samples import walks

pytestmark = pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")

FOLDS = KFold(2, shuffle=True, random_state=0)
NOT_APPLICABLE = {"check_sample_weight_equivalence_on_dense_data": "its 30 columns would be 30 modes"}


@pytest.fixture(scope="module")
def stations():
    table = synthetic_stations().dropna()
    return table[["station", "day", "hour"]], table["passengers"]


@parametrize_with_checks(
    [TuckerCompleter(1, method="cg", max_iterations=10)], expected_failed_checks=lambda _: NOT_APPLICABLE
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_a_grid_search_finds_the_planted_rank(stations):
    estimator = TuckerCompleter(method="cg", tol=1e-4)
    search = GridSearchCV(estimator, {"rank": [1, (2, 2, 2), 3]}, cv=FOLDS, error_score="raise").fit(*stations)
    assert search.best_params_ == {"rank": 3}
    assert search.best_score_ > 0.99


def test_it_is_the_model_of_complete(stations):
    labels, values = stations
    weights = 1.0 + np.arange(len(values)) % 3
    estimator = pickle.loads(pickle.dumps(TuckerCompleter(3, method="cg").fit(labels, values, weights)))
    data = dtucker.read(labels.assign(count=values, trust=weights), value="count", weight="trust")
    model = dtucker.complete(data, 3, method="cg")
    np.testing.assert_allclose(estimator.predict(labels), model.predict(labels))
    np.testing.assert_allclose(estimator.predict_interval(labels, 0.8), model.interval(labels, 0.8))


@pytest.mark.parametrize("option", [{"series": 1}, {"bounds": (-0.2, 0.2)}, {"local": False}])
def test_series_bounds_and_local_reach_the_fit(option):
    cells = np.argwhere(np.random.default_rng(0).random((50, 20)) < 0.7)
    values = walks((50, 20))[tuple(cells.T)]
    predicted = TuckerCompleter(2, **option).fit(cells, values).predict(cells)
    model = dtucker.complete(dtucker.Observations.from_coordinates(cells, values), 2, **option)
    np.testing.assert_allclose(predicted, model.predict(cells), atol=1e-8)
    assert not np.allclose(predicted, TuckerCompleter(2).fit(cells, values).predict(cells))


def test_a_weight_counts_as_repeats():
    rng = np.random.default_rng(0)
    labels, values, weights = np.argwhere(np.ones((6, 5))), 3 + rng.random(30), rng.integers(1, 4, 30)
    weighted = TuckerCompleter(1, method="trust-region").fit(labels, values, weights)
    repeated = TuckerCompleter(1, method="trust-region").fit(labels.repeat(weights, 0), values.repeat(weights))
    np.testing.assert_allclose(weighted.predict(labels), repeated.predict(labels), rtol=1e-6)


def test_with_a_shape_every_fold_has_the_same_positions():
    rng = np.random.default_rng(0)
    traits = rng.normal(size=(60, 2))
    coords = np.column_stack([rng.integers(0, 60, 300), rng.integers(0, 5, 300)])
    values = (traits @ rng.normal(size=(2, 5)))[*coords.T] + 0.01 * rng.normal(size=300)
    estimator = TuckerCompleter(2, method="bayes", shape=(60, 5), features={0: traits})
    assert cross_val_score(estimator, coords, values, cv=FOLDS, error_score="raise").min() > 0.9
    with pytest.raises(dtucker.DTuckerError, match="bins applies to labels"):
        estimator.set_params(bins={"mode1": "7D"}).fit(coords, values)


def test_times_are_binned_and_a_mode_may_be_called_value():
    days = pd.date_range("2024-01-01", "2024-03-31")
    labels = pd.DataFrame({"value": np.repeat(["a", "b"], len(days)), "time": days.append(days)})
    values = np.where(labels["value"] == "a", 1, 2) * labels["time"].dt.month
    estimator = TuckerCompleter(1, method="cg", bins={"time": "MS"}).fit(labels, values)
    assert estimator.model_.shape == (2, 3)
    np.testing.assert_allclose(estimator.predict(labels), values, atol=1e-5)


def test_a_missing_scikit_learn_names_its_extra():
    script = "import sys; sys.modules['sklearn'] = None; import dtucker.sklearn"
    assert (
        'pip install ".[sklearn]"'
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    )
