"""Errors by series, against pandas."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import dtucker
from dtucker import DTuckerWarning

KEYS = ["land", "what", "year"]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def panel():
    """People in millions, a price near two, and a series that is noise. One land has no training price."""
    random = np.random.default_rng(0)
    size, trend = random.uniform(1, 3, (14, 1)), np.linspace(1, 2, 24)
    cube = np.stack([random.normal(50, 5, (14, 24)), 1e7 * size * trend, size + 0.1 * size * trend], axis=1)
    cube[:, 1:] *= random.normal(1, 0.002, (14, 2, 24))
    labels = [[f"land{n:02}" for n in range(14)], ["luck", "people", "price"], range(2000, 2024)]
    table = pd.MultiIndex.from_product(labels, names=KEYS).to_frame(index=False).assign(value=cube.ravel())
    hidden = (random.random(len(table)) < 0.25) | ((table["land"] == "land03") & (table["what"] == "price"))
    with pytest.warns(DTuckerWarning, match="do not trust the fills of 'luck'"):
        model = dtucker.complete(dtucker.read(table[~hidden], modes=KEYS, value="value"))
    return SimpleNamespace(table=table, train=table[~hidden], test=table[hidden], model=model)


def recomputed(panel, weights):
    test, seen = panel.test, panel.train.groupby("what")["value"]
    lines = panel.train["value"].reindex(panel.table.index).groupby([panel.table["land"], panel.table["what"]])
    typical = test["what"].map(seen.median())
    between = lines.transform(lambda line: line.interpolate(limit_direction="both"))[test.index].fillna(typical)
    predicted, (low, high) = pd.Series(panel.model.predict(test), test.index), panel.model.interval(test)

    def mean(terms):
        return (terms * weights).groupby(test["what"]).sum() / weights.groupby(test["what"]).sum()

    columns = {"count": test.groupby("what").size()}
    for prefix, guess in ("", predicted), ("interpolation_", between), ("typical_", typical):
        errors = (guess - test["value"]).abs()
        columns |= {f"{prefix}rmse": mean(errors**2) ** 0.5, f"{prefix}mae": mean(errors)}
    missed = (test["value"] - test["value"].clip(low, high)).abs()
    columns |= {"coverage": mean(missed == 0), "interval_score": mean(high - low + 20 * missed)}
    columns |= {"observed_low": seen.min(), "observed_high": seen.max()}
    fills = predicted.groupby(test["what"])
    return pd.DataFrame(columns | {"fill_low": fills.min(), "fill_high": fills.max()})


def assert_close(table, expected):
    # The typical value is one of the two middle ones, not their mean.
    pd.testing.assert_frame_equal(table.loc[expected.index, list(expected)], expected, rtol=0.01)


def test_each_series_has_the_weighted_errors_that_pandas_finds(panel):
    weights = pd.Series(np.random.default_rng(1).uniform(0.2, 3, len(panel.test)), panel.test.index)
    evaluation = panel.model.evaluate(panel.test.assign(w=weights), train=panel.train.assign(w=1.0), weight="w")
    table, expected = evaluation.by_series, recomputed(panel, weights)
    assert list(table) == [*expected, "trusted", "reason"]
    assert_close(table, expected)
    assert table.index[0] == "luck" and table["reason"].iloc[0].startswith("no better than its typical value")
    assert (table.loc["people", "trusted"], table.loc["people", "reason"]) == (True, "")
    assert set(evaluation.baselines) == {"mean", "biases", "typical", "interpolation"}
    assert evaluation.mixed_units
    assert evaluation.relative_error == pytest.approx((table["rmse"] / table["typical_rmse"]).mean())
    assert evaluation.relative_error > 0.3
    assert evaluation.interval_score == pytest.approx((table["interval_score"] / table["typical_mae"]).mean())


def test_stores_in_another_order_of_modes_give_the_same_on_workers(panel, client, tmp_path, monkeypatch):
    monkeypatch.setattr("dtucker.data.entries.shards.ONE_SHARD_ENTRIES", 100)
    test, train = (
        dtucker.read(table, modes=KEYS[::-1], value="value").to_zarr(tmp_path / name)
        for name, table in (("test", panel.test), ("train", panel.train))
    )
    table = panel.model.evaluate(test, train=train, client=client).by_series
    assert_close(table, recomputed(panel, pd.Series(1.0, panel.test.index)))
    found, expected = panel.model.anomalies(train, 5, client=client), panel.model.anomalies(panel.train, 5)
    pd.testing.assert_frame_equal(found, expected)


def test_training_entries_without_labels_are_positions(panel):
    cube = panel.train["value"].reindex(panel.table.index).to_numpy().reshape(14, 3, 24)
    by_label, by_position = (panel.model.evaluate(panel.test, train=each).by_series for each in (panel.train, cube))
    pd.testing.assert_frame_equal(by_position, by_label)


def test_an_unknown_series_has_a_row_and_is_not_trusted(panel):
    with pytest.warns(DTuckerWarning, match="not seen in training"):
        table = panel.model.evaluate(panel.test.replace({"price": "rent"})).by_series
    assert set(table.index) == {"luck", "people", "(other labels)"}
    assert "too few values" in table.loc["(other labels)", "reason"]


@pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")
@pytest.mark.parametrize("series", ["item", "user", None])
def test_the_table_is_saved_with_its_labels(data, planted, series, tmp_path):
    model = dtucker.complete(data, 2, "bayes", series=series)
    evaluation = model.evaluate(planted.test)
    assert set(evaluation.by_series.index) == (set(planted.test[series]) if series else {"score"})
    model.save(tmp_path / "model")
    loaded = dtucker.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.evaluation.by_series, evaluation.by_series)
    assert loaded.evaluation.interval_score == evaluation.interval_score
    assert loaded.summary["series"] == model.summary["series"]


@pytest.mark.parametrize(("scale", "offset"), [(1e160, 0), (1e-170, 0), (1, 1e9)])
def test_extreme_values_neither_overflow_nor_vanish(planted, scale, offset):
    train, test = (each.assign(score=each["score"] * scale + offset) for each in (planted.train, planted.test))
    model = dtucker.complete(dtucker.read(train, **planted.reading), 3, "bayes")
    errors = (model.predict(test) - test["score"]) / scale
    evaluation = model.evaluate(test, train=train)
    assert [model.rmse(test) / scale, evaluation.rmse / scale] == pytest.approx([np.sqrt(np.mean(errors**2))] * 2)
    spread = planted.test["score"].std()
    assert all(0.9 * spread < rmse / scale < 1.5 * spread for rmse in evaluation.baselines.values())
    assert evaluation.by_series["trusted"].all()
    assert 3 < model.anomalies(test, 1)["score"].abs().item() < 6


def test_a_model_of_format_1_is_one_series():
    model = dtucker.load(Path(__file__).parents[2] / "stored/release1/models/units.zarr")
    saved = replace(model.evaluation)
    assert saved.by_series is None and saved.interval_score is None
    test = dtucker.Observations.from_coordinates(saved.coords, saved.observed, model.shape)
    table = model.evaluate(test, train=test).by_series
    assert table.index.tolist() == ["sales"] and table["interpolation_mae"].isna().all()
    assert table["rmse"].item() == pytest.approx(saved.rmse)
    assert np.isfinite(model.anomalies(test)["score"]).all()


def test_a_few_wild_predictions_put_a_series_behind_interpolation():
    """Five errors of 400 are too few for a t-test, and still several times interpolation's in all."""
    noise = np.random.default_rng(0).normal(0, 1e-3, (400, 3))
    values = (np.sin(np.arange(400) / 40)[:, None] + noise) * [1, 1e3, 1e6]
    swayed = values.copy()
    swayed[200:205, 0] += 1
    model = dtucker.complete(swayed, 3, "bayes", series=1)
    series = model.evaluate(values, train=values).by_series
    assert series["mae"].iloc[0] > 2 * series["interpolation_mae"].iloc[0]
    assert "clearly behind interpolation" in series["reason"].iloc[0]
