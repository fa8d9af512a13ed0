import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from dtucker import DTuckerError, DTuckerWarning, Observations
from dtucker.completion.training.side_information import feature_matrix, match_features, match_graphs, similarity_matrix
from dtucker.data.modes import Mode, mode_from_labels

FILMS = mode_from_labels("film", [1, 7, 30])
TOWNS = mode_from_labels("town", ["Ayr", "Bath", "Cork"])
PATH = [[0, 2, 0], [2, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize(
    "given",
    [
        pd.DataFrame({"a": [3, 1, 9], "b": [True, False, True]}, index=[30, 1, 99]),
        pd.DataFrame({"a": ["3", "1"], "b": ["1", "0"]}, index=["30", "1"]),
        pd.DataFrame({"Film": [30, 7, 1], "a": pd.array([3, None, 1]), "b": [1, np.nan, 0]}),
        [[1, 0], [np.nan, np.nan], [3, 1]],
        sparse.csr_array([[1, 0], [np.nan, np.nan], [3, 1]]),
    ],
)
def test_features_land_on_their_labels(given):
    np.testing.assert_array_equal(feature_matrix(given, FILMS), [[1, 0], [np.nan, np.nan], [3, 1]])


def test_row_numbers_serve_as_labels_only_for_a_mode_of_positions():
    frame = pd.DataFrame({"a": np.arange(40)})
    np.testing.assert_array_equal(feature_matrix(frame, Mode("mode0", 40)), frame)
    with pytest.raises(DTuckerError, match="indexed by row number"):
        feature_matrix(frame, FILMS)


def test_doubtful_features_warn():
    with pytest.warns(DTuckerWarning, match="1 empty cells"):
        assert feature_matrix([[1, 2], [np.nan, 4], [3, 6]], FILMS)[1, 0] == 2
    with pytest.warns(DTuckerWarning, match="1 of the mode's 3 labels"):
        feature_matrix(pd.Series([1, 2, 3], ["Ayr", "BATH", "CORK"]), TOWNS)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.ones((2, 4)), "the mode has 3 positions"),
        (np.ones((3, 0)), "hold no numbers. Give at least one column"),
        ([1, np.inf, 2], "hold an infinite value"),
        (pd.Series([1, 2], ["x", "y"]), "like 'Ayr', and the table like 'x'"),
        (pd.Series([1, 2, 3], ["Ayr", "Bath", "Bath"]), "more than one row for 'Bath'"),
        (pd.Series(["wet", "dry"], ["Ayr", "Bath"], name="sky"), "'sky' does not hold numbers.*text_features"),
        ("features.csv", "real numbers"),
    ],
)
def test_bad_features_are_named(given, message):
    with pytest.raises(DTuckerError, match=message):
        feature_matrix(given, TOWNS)


@pytest.mark.parametrize(
    "given",
    [
        PATH,
        sparse.coo_matrix(np.triu(PATH) + np.eye(3)),
        pd.DataFrame({"a": ["Bath", "Bath", "Ayr", "Oslo"], "b": ["Ayr", "Cork", "Bath", "Ayr"], "w": [2, 1, 1, 5]}),
        pd.DataFrame(PATH, TOWNS.labels, TOWNS.labels).iloc[::-1, ::-1],
    ],
)
def test_graphs_become_symmetric_matrices(given):
    np.testing.assert_array_equal(similarity_matrix(given, TOWNS).toarray(), PATH)


def test_smooth_joins_neighbors_in_the_order_of_the_labels():
    np.testing.assert_array_equal(similarity_matrix("smooth", Mode("hour", 3)).toarray(), np.sign(PATH))
    extended = FILMS.extended([3])
    assert np.argwhere(np.triu(similarity_matrix("smooth", extended).toarray())).tolist() == [[0, 3], [1, 2], [1, 3]]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("smooth", "have no order"),
        ("chain", "only shorthand"),
        (np.eye(2), "has 3 positions"),
        (np.eye(3), "joins no two"),
        (np.eye(3) - PATH, "not a Laplacian"),
        (pd.DataFrame({"a": ["Ayr"]}), "one row per edge"),
    ],
)
def test_bad_graphs_are_named(given, message):
    with pytest.raises(DTuckerError, match=message):
        similarity_matrix(given, TOWNS)


def test_modes_are_named_or_numbered():
    data = Observations.from_coordinates([[1, 2]], [1.0])
    assert match_features(None, data) == {}
    assert list(match_graphs({"mode1": "smooth", 0: "smooth"}, data)) == [0, 1]
    for given, message in [
        (np.ones(3), "features= must be a dict"),
        ({5: 0}, "no mode 5"),
        ({0: [1, 2], "mode0": 0}, "names the mode 'mode0' twice"),
    ]:
        with pytest.raises(DTuckerError, match=message):
            match_features(given, data)
