from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import dtucker


@pytest.fixture(scope="session")
def planted():
    """A labeled tensor of rank (2, 2, 2) with noise 0.05, half of it seen. The last user is kept for later."""
    random = np.random.default_rng(0)
    shape = (31, 20, 12)
    factors = [random.normal(size=(size, 2)) for size in shape]
    truth = np.einsum("abc,ia,jb,kc->ijk", random.normal(size=(2, 2, 2)), *factors)
    labels = [
        [f"user{number}" for number in range(shape[0])],
        10 * np.arange(1, shape[1] + 1),
        pd.date_range("2024-01-01", periods=shape[2]),
    ]
    table = pd.MultiIndex.from_product(labels, names=["user", "item", "day"]).to_frame(index=False)
    table["score"] = truth.ravel() + random.normal(0, 0.05, truth.size)
    late, seen = table["user"] == "user30", random.random(len(table)) < 0.5
    return SimpleNamespace(
        truth=truth,
        reading={"modes": ["user", "item", "day"], "value": "score"},
        user_features=pd.DataFrame(factors[0], labels[0], ["age", "income"]),
        train=table[seen & ~late],
        test=table[~seen & ~late],
        gappy=table.assign(score=table["score"].where(seen))[~late],
        late=table[late],
    )


@pytest.fixture(scope="session")
def data(planted):
    return dtucker.read(planted.train, **planted.reading)


@pytest.fixture(scope="session", params=["bayes", "trust-region"])
def any_model(request, data):
    return dtucker.complete(data, rank=2, method=request.param)


@pytest.fixture(scope="session")
def model(data):
    return dtucker.complete(data, rank=2, method="trust-region")


@pytest.fixture(scope="session")
def dense(model):
    """The model's predictions, worked out from its core and factors alone."""
    return np.einsum("abc,ia,jb,kc->ijk", model.core, *model.factors)


@pytest.fixture(scope="session")
def positions():
    """From a table of the planted labels to positions, without the code under test."""

    def find(table):
        days = (pd.to_datetime(table["day"]) - pd.Timestamp("2024-01-01")).dt.days
        return np.column_stack([table["user"].str[4:].astype(int), table["item"] // 10 - 1, days])

    return find
