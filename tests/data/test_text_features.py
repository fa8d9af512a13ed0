import numpy as np
import pandas as pd
import pytest
from sklearn.feature_extraction.text import TfidfVectorizer

from dtucker import DTuckerError, text_features


@pytest.mark.parametrize("dimensions", [4, 25])
def test_features_agree_with_scikit_learn(dimensions):
    rng = np.random.default_rng(0)
    texts = pd.Series([" ".join(f"word{n}" for n in rng.integers(0, 40, 6)) for _ in range(80)])
    left, values, _ = np.linalg.svd(TfidfVectorizer(min_df=2).fit_transform(texts).toarray())
    expected = left[:, :dimensions] * values[:dimensions]
    np.testing.assert_allclose(text_features(texts, dimensions=dimensions).abs(), abs(expected), atol=1e-8)


def test_words_are_pooled_by_label_whatever_their_case():
    genres = pd.Series(["Sci-Fi|Drama", "sci-fi", "Drama", "Western", None], list("abcde")).rename_axis("film")
    features = text_features([genres, pd.Series(["DRAMA"], pd.Index(["b"], name="film"))])
    assert (features.index.name, list(features.index), features.shape[1]) == ("film", ["a", "b", "c"], 2)
    np.testing.assert_allclose(features.loc["a"], features.loc["b"])


def test_a_label_is_the_same_as_a_number_and_as_text():
    features = text_features([pd.Series(["a b", "a c"], [7, 8]), pd.Series(["c", "b"], ["7", "x"])])
    assert list(features.index) == ["7", "8", "x"]


def test_films_of_one_kind_are_close(public_data):
    movies, tags = (
        pd.read_csv(public_data / "ml-latest-small" / name, index_col="movieId") for name in ("movies.csv", "tags.csv")
    )
    features = text_features([movies.genres, tags.tag])
    toy_story, antz, the_shining = features.loc[[1, 2294, 1258]].to_numpy()
    assert features.shape == (9742, 20)
    assert toy_story @ antz > 10 * abs(toy_story @ the_shining)


@pytest.mark.parametrize(
    ("texts", "dimensions", "message"),
    [
        (pd.Series(["one", "two"]), 2, "No two labels share a word"),
        (pd.Series([], dtype=str), 2, "No two labels share a word"),
        (["one", "one"], 2, "takes a pandas Series"),
        (pd.Series(["one", "one"]), 0, "dimensions must be a positive whole number, not 0"),
    ],
)
def test_bad_input_is_named(texts, dimensions, message):
    with pytest.raises(DTuckerError, match=message):
        text_features(texts, dimensions=dimensions)
