import numpy as np
import pandas as pd
import pytest

import dtucker
from dtucker import DTuckerError, DTuckerWarning


def test_a_new_user_is_learned_and_nothing_else_moves(any_model, planted):
    larger = any_model.fold_in(planted.late[::17])
    assert (any_model.shape, larger.shape) == ((30, 20, 12), (31, 20, 12))
    assert larger.rmse(planted.late) < 0.07 < planted.late["score"].std() / 3
    np.testing.assert_array_equal(larger.predict(planted.test), any_model.predict(planted.test))
    np.testing.assert_allclose(larger.factors[0].T @ larger.factors[0], np.eye(2), atol=1e-12)


def test_new_labels_in_two_modes(model, planted):
    new_item = planted.test[planted.test["item"] == 10].assign(item=5)
    larger = model.fold_in(pd.concat([planted.late[::10], new_item[::4]]))
    assert larger.shape == (31, 21, 12)
    assert larger.rmse(new_item) < 0.08
    assert larger.rmse(planted.late) < 0.08
    with pytest.warns(DTuckerWarning, match=r"\d+ of \d+ entries have no new label, and were not used"):
        assert model.fold_in(pd.concat([planted.late, new_item]), mode="item").shape == (30, 21, 12)


@pytest.mark.parametrize("size", [30, 31])
def test_a_new_or_empty_position(planted, positions, size):
    train = dtucker.Observations.from_coordinates(positions(planted.train), planted.train["score"], (size, 20, 12))
    late = dtucker.Observations.from_coordinates(positions(planted.late), planted.late["score"])
    larger = dtucker.complete(train, rank=2, method="bayes").fold_in(late.split(0.1)[1])
    assert larger.rmse(late) < 0.07


def test_a_row_from_its_features_alone(data, planted):
    features = planted.user_features
    model = dtucker.complete(data, rank=2, method="bayes", features={"user": features[:30]})
    larger = model.fold_in(features={"user": features.loc[["user30"], ["income", "age"]]})
    assert larger.rmse(planted.late) < planted.late["score"].std() / 3
    with pytest.raises(DTuckerError, match="lack the column 'age'"):
        model.fold_in(features={"user": features[["income"]]})


def test_refusals(model, planted):
    with pytest.raises(DTuckerError, match=r"nothing to fold in.*Give entries of the new labels"):
        model.fold_in()
    with pytest.raises(DTuckerError, match=r"knows all these labels of user, item, day.*continue the fit"):
        model.fold_in(planted.test)
    with pytest.raises(DTuckerError, match="was fitted without features"):
        model.fold_in(features={"user": planted.user_features})
