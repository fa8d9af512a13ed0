import numpy as np
import pytest

from dtucker import DTuckerError, DTuckerWarning


def test_the_best_labels_come_first(model, dense):
    best = model.top("item", {"user": ["user2", "user5"], "day": "2024-01-03"}, k=4)
    assert list(best) == ["user", "day", "place", "item", "prediction"]
    assert best["place"].tolist() == [1, 2, 3, 4] * 2
    expected = np.argsort(-dense[[2, 5], :, 2])[:, :4]
    assert best["item"].tolist() == (10 * (expected.ravel() + 1)).tolist()
    np.testing.assert_allclose(best["prediction"][:4], dense[2, expected[0], 2])
    assert model.top(1, [[2, 2], [5, 2]], k=4)["item"].equals(best["item"])


def test_known_entries_are_left_out_on_workers(model, dense, planted, positions, client, tmp_path, monkeypatch):
    monkeypatch.setattr("dtucker.completion.model.highest._CELLS", 1000)
    planted.gappy.to_csv(tmp_path / "known.csv", index=False)
    queries = planted.gappy[["user", "day"]]
    best = model.top("item", queries, k=99, exclude=tmp_path / "known.csv", client=client)
    # With no limit, what is left is exactly the blank cells.
    assert sorted(positions(best).tolist()) == sorted(positions(planted.test).tolist())
    np.testing.assert_allclose(best["prediction"], dense[tuple(positions(best).T)])
    assert best.groupby(["user", "day"])["prediction"].is_monotonic_decreasing.all()


def test_a_mode_left_out_excludes_entries_at_any_of_its_labels(model, planted):
    known = planted.train[planted.train["item"] <= 150]
    best = model.top("item", {"user": "user0"}, k=20, exclude=known)
    assert sorted(best["item"]) == [160, 170, 180, 190, 200]


def test_an_unseen_label_gets_the_average_list(model):
    with pytest.warns(DTuckerWarning, match=r"^1 of 1 queries have a label not seen"):
        assert model.top("item", {"user": "nobody"})["item"].equals(model.top("item")["item"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("film",), "no mode 'film'"),
        (("item", {"item": 10}), "'item' is the mode to rank"),
        (("item", {"usr": "user1"}), "no mode 'usr'"),
        (("item", None, 0), "labels to list, at least 1; got 0"),
    ],
)
def test_bad_requests_are_refused(model, arguments, message):
    with pytest.raises(DTuckerError, match=message):
        model.top(*arguments)
