"""Tables whose rows are events."""

import numpy as np
import pandas as pd
import pytest

import dtucker

ROW = np.arange(240)
USER, ITEM = ROW * 7 % 40, (ROW * ROW + ROW // 9) % 30
LOG = pd.DataFrame(
    {
        "order_id": ROW + 1000,
        "when": pd.Timestamp("2024-01-01") + pd.to_timedelta(ROW * 7, "h"),
        "customer": [f"c{each}" for each in USER],
        "country": np.where(USER % 2, "FR", "DE"),
        "product_id": ITEM,
        "title": [f"thing {each}" for each in ITEM],
        "price": ITEM * 1.5,
        "device": np.where(ROW % 3, "phone", "desk"),
        "quantity": 1 + ROW % 4,
    }
)


@pytest.mark.parametrize(
    ("columns", "options", "modes", "value"),
    [
        (["customer", "product_id"], {}, ["customer", "product_id"], "events"),
        (["customer", "product_id", "price", "when"], {}, ["customer", "product_id"], "events"),
        (list(LOG), {}, ["customer", "product_id", "device"], "quantity"),
        (list(LOG), {"modes": ["country", "title"], "value": "price"}, ["country", "title"], "price"),
        (["when", "customer", "title"], {"bins": {"when": "7D"}}, ["when", "customer", "title"], "events"),
        (
            ["customer", "title", "when"],
            {"modes": "customer,title,when:hour"},
            ["customer", "title", "when:hour"],
            "events",
        ),
    ],
)
def test_the_roles_of_the_columns(columns, options, modes, value, tmp_path):
    LOG[columns].to_csv(tmp_path / "log.csv", index=False)
    for source in (LOG[columns], tmp_path / "log.csv"):
        data = dtucker.read(source, events=True, **options)
        assert ([mode.name for mode in data.modes], data.value_name) == (modes, value)
        assert data.to_frame()[value].sum() == (len(LOG) if value == "events" else LOG[value].sum())


@pytest.mark.parametrize(("columns", "total"), [([USER, ITEM], 240), ([USER, ITEM, 1 + ROW % 4], 600)])
def test_without_a_header_a_third_column_holds_the_values(columns, total, tmp_path):
    np.savetxt(tmp_path / "log.tsv", np.transpose(columns), "%d", "\t")
    data = dtucker.read(tmp_path / "log.tsv", events=True)
    assert data.shape == (len(set(USER)), len(set(ITEM))) and data.to_coordinates()[1].sum() == total


def test_a_table_with_a_column_for_each_item_stays_a_matrix():
    table = pd.crosstab(LOG.customer, LOG.title).reset_index()
    assert dtucker.read(table, events=True).to_coordinates()[1].sum() == len(LOG)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (LOG[["customer", "title"]], {"events": False}, r"If each row is an event, give events=True \(--events\)"),
        (LOG[["customer", "quantity"]], {}, "Events need two columns of labels"),
        (LOG[["customer", "title"]].where(LOG.order_id != 1005, None).fillna({"title": "x"}), {}, "has no label in"),
        (LOG, {"modes": ["customer", "quantity"], "value": "quantity"}, "two roles"),
        (np.ones((3, 3)), {}, r"events= \(--events\) does not apply"),
        (LOG, {"events": "yes"}, "True or False"),
    ],
)
def test_what_cannot_be_events_is_refused(source, options, message):
    with pytest.raises(dtucker.DTuckerError, match=message):
        dtucker.read(source, **{"events": True} | options)
