"""likelihood="implicit", as users meet it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import ndcg_score

import dtucker
from dtucker.completion.training.pairs import users_and_items
from dtucker.data.modes import Mode
from dtucker.report import write_report
from tests.completion.samples import chosen, in_group, purchases
from tests.stored.make import interrupt

pytestmark = pytest.mark.filterwarnings("error::dtucker.DTuckerWarning")
TABLE = purchases()
EVERYONE = {"user": TABLE.user.unique()}


@cache
def fitted():
    return dtucker.complete(TABLE, likelihood="implicit")


def test_purchases_without_values_are_ranked_by_taste():
    top = fitted().top("item", EVERYONE, k=3, exclude=TABLE)
    assert in_group(top) == 1 and len(top) == 300 and top.merge(TABLE).empty
    assert (fitted().similar("item", "i3", 19)["item"].str[1:].astype(int) < 20).all()


def test_values_that_are_all_equal_get_a_warning_that_names_the_option():
    with pytest.warns(dtucker.DTuckerWarning, match="All values are 1, .*likelihood='implicit'"):
        model = dtucker.complete(TABLE.assign(bought=1))
    with pytest.warns(dtucker.DTuckerWarning, match="rankings mean nothing.*likelihood='implicit'"):
        model.top("item", EVERYONE, k=3)
    with pytest.warns(dtucker.DTuckerWarning, match="nothing that sets one item apart"):
        model.similar("item", "i1")


def test_evaluate_agrees_with_scikit_learn_and_is_saved(tmp_path):
    train, test = dtucker.read(purchases(60), events=True).split(0.25)
    model = dtucker.complete(train, 4, likelihood="implicit")
    found = model.evaluate(test, train=train)
    known, wanted = np.zeros((2, *train.shape))
    for cells, data in ((known, train), (wanted, test)):
        cells[tuple(data.to_coordinates()[0].T)] = 1
    asked = wanted.any(axis=1)
    popular = known.sum(axis=0) - 1e-6 * np.arange(40)  # Ties go to the earlier item.
    for scores, ndcg, recall in [
        (model.to_xarray().values, found.ndcg, found.recall),
        (popular, found.popularity_ndcg, found.popularity_recall),
    ]:
        scores = (scores - 1e3 * known)[asked]
        assert ndcg == pytest.approx(ndcg_score(wanted[asked], scores, k=10))
        hits = np.take_along_axis(wanted[asked], np.argsort(-scores)[:, :10], 1)
        assert recall == pytest.approx(np.mean(hits.sum(axis=1) / wanted[asked].sum(axis=1)))
    assert (found.queries, found.count, model.rank) == (asked.sum(), len(test), (4, 4))
    model.save(tmp_path / "model")
    loaded = dtucker.load(tmp_path / "model")
    assert loaded.evaluation.ndcg == found.ndcg and np.isnan(loaded.evaluation.rmse) and "NDCG" in loaded._repr_html_()
    write_report(loaded, tmp_path / "page.html", data=train)
    assert "Held-out NDCG@10" in (tmp_path / "page.html").read_text()


def test_evaluate_says_what_it_leaves_out():
    test = pd.DataFrame({"user": ["u0", "u0", "stranger"], "item": ["i1", "unheard of", "i1"]})
    with pytest.warns(dtucker.DTuckerWarning, match="1 test entries are left out.*Without train="):
        assert fitted().evaluate(test).recall <= 0.5
    with pytest.raises(dtucker.DTuckerError, match="no event to rank"):
        fitted().evaluate(TABLE, train=TABLE)


def test_a_context_that_changes_taste_is_used_and_one_that_does_not_is_not():
    random = np.random.default_rng(0)
    user, weekday, till = (random.integers(0, size, 5000) for size in (80, 3, 4))
    item = 12 * ((user + weekday) % 3) + random.integers(0, 12, 5000)
    table = pd.DataFrame({"weekday": weekday, "item": item, "till": till, "user": user})
    model = dtucker.complete(table, likelihood="implicit")
    assert {("context", "with weekday"), ("context", "without till")} <= chosen(model)
    top = model.top("item", table[["user", "weekday"]], k=5)
    assert np.mean(top["item"] // 12 == (top.user + top.weekday) % 3) > 0.98
    with pytest.warns(dtucker.DTuckerWarning, match="ranks item for each user, and predicts the same for every till"):
        model.top("till", {"user": 1})


def test_values_are_confidences_and_a_zero_is_no_event():
    random = np.random.default_rng(0)
    liked = np.equal.outer(np.arange(120) % 2, np.arange(40) % 2)
    plays = (random.random(liked.shape) < 0.3) * np.where(liked, 20.0, 1.0)
    model = dtucker.complete(plays, likelihood="implicit")
    top = model.top(1, np.arange(120)[:, None], k=3, exclude=plays)
    cells = top["mode0"], top["mode1"]
    assert len(top) == 360 and liked[cells].mean() > 0.95 and not plays[cells].any()


def test_new_users_and_items_are_folded_in():
    new = pd.DataFrame({"user": ["u100"] * 3 + ["u101"] * 3, "item": ["i1", "i2", "i3", "i21", "i22", "i23"]})
    model = fitted().fold_in(new)
    assert in_group(model.top("item", new[["user"]], k=5, exclude=new)) == 1
    model = model.fold_in(pd.DataFrame({"user": [f"u{user}" for user in range(1, 60, 2)], "item": "novelty"}))
    assert (model.similar("item", "novelty")["item"].str[1:].astype(int) >= 20).all()


def test_workers_fit_a_store_as_threads_do(client, tmp_path):
    # Enough entries for several shards, one of which ends within a user's.
    random = np.random.default_rng(0)
    user = random.integers(0, 901, 60_000)
    coords = np.column_stack(
        [user, 100 * (user % 4) + random.integers(0, 100, len(user)), random.integers(0, 2, len(user))]
    )
    train, test = dtucker.Observations.from_coordinates(coords, np.ones(len(user))).split(0.05)
    store, options = train.to_zarr(tmp_path / "store"), {"likelihood": "implicit", "max_iterations": 4, "tol": 0.5}
    here, there = (
        dtucker.complete(data, (6, 6, 1), client=each, **options) for data, each in ((train, None), (store, client))
    )
    assert len(store.shards) > 1 and there.predict(test) == pytest.approx(here.predict(test), abs=2e-3)
    found = there.evaluate(test, train=store, client=client)
    assert found.ndcg > 2 * found.popularity_ndcg


def test_an_interrupted_fit_resumes_to_the_same_model(tmp_path):
    with pytest.warns(dtucker.DTuckerWarning):
        assert not dtucker.complete(TABLE, likelihood="implicit", checkpoint=tmp_path, progress=interrupt).converged
    records = []
    resumed = dtucker.complete(TABLE, likelihood="implicit", checkpoint=tmp_path, progress=records.append)
    assert records[0].iteration == 4 and resumed.predict(TABLE) == pytest.approx(fitted().predict(TABLE), abs=1e-5)


def test_events_without_tastes_get_a_warning():
    coords = np.random.default_rng(0).integers(0, (80, 50), (600, 2))
    with pytest.warns(dtucker.DTuckerWarning, match="no better than popularity"):
        dtucker.complete(dtucker.Observations.from_coordinates(coords, np.ones(600)), likelihood="implicit")
    with pytest.warns(dtucker.DTuckerWarning, match="too few events to hold any out"):
        dtucker.complete(TABLE[:40], likelihood="implicit")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fitted().interval(TABLE), "has no intervals"),
        (lambda: fitted().rmse(TABLE), "has no RMSE"),
        (lambda: fitted().anomalies(TABLE), "has no anomalies"),
        (lambda: fitted().fill(TABLE.assign(events=1)), "has no values to fill"),
        (lambda: dtucker.fill(TABLE, likelihood="implicit"), "has no values to fill"),
        (lambda: dtucker.complete(TABLE.assign(events=1), start=fitted()), "no fit that start= could continue"),
        (lambda: dtucker.complete(TABLE, method="cg", likelihood="implicit"), "method does not apply"),
        (lambda: dtucker.complete(TABLE, ridge=1.0, likelihood="implicit"), "ridge does not apply"),
        (lambda: dtucker.complete(TABLE, series=0, likelihood="implicit"), "series does not apply"),
        (lambda: dtucker.complete(TABLE.assign(count=-1), likelihood="implicit"), "at user u0, item i.* is -1"),
        (lambda: dtucker.complete(TABLE.assign(count=0), likelihood="implicit"), "There are no events"),
        (lambda: dtucker.complete(TABLE, likelihood="implicit", validation=TABLE), "no new event to rank"),
    ],
)
def test_what_events_cannot_do_is_refused(call, message):
    with pytest.raises(dtucker.DTuckerError, match=message):
        call()


@pytest.mark.parametrize(
    ("sizes", "pair"),
    [
        ({"a": 600, "b": 9000, "c": 1200}, (0, 1)),
        ({"a": 7, "b": 500, "c": 300}, (1, 2)),
        ({"week": 700, "a": 90, "b": 50}, (1, 2)),
        ({"product_id": 30, "shop": 400, "CustomerID": 20}, (2, 0)),
        ({"film": 50, "b": 60}, (1, 0)),
    ],
)
def test_users_and_items_go_by_name_then_by_size_and_order(sizes, pair):
    assert users_and_items([Mode(*each) for each in sizes.items()]) == pair
