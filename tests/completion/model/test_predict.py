import numpy as np
import pandas as pd
import pytest

import dtucker
from dtucker import DTuckerError, DTuckerWarning


def test_positions_and_labels_agree_with_the_dense_tensor(model, dense, planted, positions):
    coords = positions(planted.test)
    expected = dense[tuple(coords.T)]
    shuffled = planted.test[["day", "score", "item", "user"]].rename(columns=str.upper).astype(str)
    for queries in (coords, coords.tolist(), planted.test, shuffled):
        predicted = model.predict(queries)
        assert predicted.dtype == np.float64
        np.testing.assert_allclose(predicted, expected, atol=1e-9)


def test_a_single_label_stands_for_a_column(model, dense):
    predicted = model.predict({"user": "user3", "item": [10, 30], "day": "2024-01-02"})
    np.testing.assert_allclose(predicted, dense[3, [0, 2], 1])


def test_no_queries_give_no_predictions(model, planted):
    assert model.predict([]).shape == model.predict(planted.test[:0]).shape == (0,)


def test_an_unseen_label_is_the_average_of_its_mode(model, dense):
    queries = {"user": ["nobody", "user1", "nobody"], "item": 10, "day": "2024-01-01"}
    with pytest.warns(DTuckerWarning, match=r"2 of 3 queries .*\(user: 2\)") as caught:
        predicted = model.predict(queries)
    assert caught[0].filename == __file__
    assert predicted[1] == pytest.approx(dense[1, 0, 0])
    assert predicted[0] == pytest.approx(dense[:, 0, 0].mean(), abs=0.1 * dense[:, 0, 0].std())


def test_a_position_without_training_entries_counts_as_unseen(data):
    coords, values, _ = data.to_coordinates()
    wider = dtucker.Observations.from_coordinates(coords, values, shape=(31, 20, 12))
    model = dtucker.complete(wider, rank=2, method="bayes")
    with pytest.warns(DTuckerWarning, match=r"^1 of 2 queries have a label not seen"):
        assert np.isfinite(model.predict([[30, 0, 0], [0, 0, 0]])).all()


@pytest.mark.parametrize(
    ("queries", "message"),
    [
        ([[30, 0, 0]], "position 30 in mode 0"),
        ([[0, -1, 0]], "position -1 in mode 1"),
        ([[0, 0]], r"integers of shape \(count, 3\), not int64 of shape \(1, 2\)"),
        ([[0, 0, 0], [0]], "Each query needs 3 positions"),
        ([[0.5, 0, 0]], "holds integer positions, not float64"),
        ({"user": ["user1"], "item": [10]}, "no column 'day'"),
        ({"user": ["user1"], "item": [10, 20], "day": "2024-01-01"}, "one label, or a list of the same length"),
    ],
)
def test_bad_queries_are_refused(model, queries, message):
    with pytest.raises(DTuckerError, match=message):
        model.predict(queries)


def test_options_that_would_do_nothing_are_refused(model, planted):
    with pytest.raises(DTuckerError, match="decimal= does not apply to an array of positions"):
        model.predict([[0, 0, 0]], decimal=",")
    with pytest.raises(DTuckerError, match="There is no option 'levl'"):
        model.predict(planted.test, levl=0.9)


def test_intervals_cover_their_share(any_model, planted):
    values = planted.test["score"].to_numpy()
    for level in (0.5, 0.9):
        low, high = any_model.interval(planted.test, level)
        assert np.mean((low <= values) & (values <= high)) == pytest.approx(level, abs=0.05)
    with pytest.raises(DTuckerError, match=r"level of an interval lies between 0 and 1.*got 90"):
        any_model.interval(planted.test, 90)


def test_workers_write_predictions_for_many_files_in_order(model, planted, client, tmp_path):
    for number in range(5):
        planted.test[500 * number : 500 * (number + 1)].to_csv(tmp_path / f"part{number}.csv", index=False)
    out = tmp_path / "out.parquet"
    assert model.write_predictions(str(tmp_path / "part*.csv"), out, level=0.8, client=client) == 2500
    written = pd.read_parquet(out)
    assert list(written) == [*planted.test, "prediction", "low", "high"]
    np.testing.assert_allclose(written["prediction"], model.predict(planted.test[:2500]))
    np.testing.assert_allclose(written["high"], model.interval(planted.test[:2500], 0.8)[1])
    with pytest.raises(DTuckerError, match=r"out\.parquet already exists"):
        model.write_predictions(planted.test, out)


def test_workers_predict_a_store_by_its_labels(model, dense, planted, positions, client, tmp_path, monkeypatch):
    monkeypatch.setattr("dtucker.data.entries.shards.ONE_SHARD_ENTRIES", 100)
    store = dtucker.read(planted.test[2000:], modes=["day", "user", "item"], value="score").to_zarr(tmp_path / "s")
    assert len(store.shards) > 2
    np.testing.assert_allclose(model.predict(store, client=client), dense[tuple(positions(store.to_frame()).T)])
    model.write_predictions(tmp_path / "s", tmp_path / "out.csv", client=client)
    written = pd.read_csv(tmp_path / "out.csv")
    assert len(written) == len(store)
    np.testing.assert_allclose(written["prediction"], dense[tuple(positions(written).T)])
