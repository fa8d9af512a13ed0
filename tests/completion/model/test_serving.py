"""Lists for many queries at once, lists among some labels, and similar labels."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import dtucker
from dtucker.completion.model.highest import Queries, selected
from tests.completion.samples import counted, planted


@cache
def fitted(kind):
    if kind == "poisson":
        return dtucker.complete(counted(kind).data, 3, "bayes", likelihood=kind)
    return dtucker.complete(planted((9, 30, 7, 5), (3, 4, 2, 2), 0.5).data, (3, 4, 2, 2), "cg")


@given(st.integers(0, 99), st.integers(1, 150), st.integers(1, 160), st.integers(1, 200))
def test_tiles_give_what_a_stable_sort_of_whole_rows_does(seed, size, count, width):
    random = np.random.default_rng(seed)
    scores, hidden = random.integers(0, 12, (7, size)).astype(float), random.random((7, size)) < 0.3
    queries = Queries(np.arange(7), sparse.csr_array(hidden))
    best, found = selected(lambda rows: lambda run: scores[rows, run], queries, min(count, size), 3, width)
    scores[hidden] = -np.inf
    order = np.argsort(-scores, axis=1, kind="stable")[:, :count]
    assert np.array_equal(found, np.take_along_axis(scores, order, 1))
    assert np.array_equal(best, np.where(found > -np.inf, order, -1))


@pytest.mark.parametrize("kind", ["least squares", "poisson"])
def test_lists_among_some_labels_are_those_of_the_dense_predictions(kind):
    model, among = fitted(kind), [17, 2, 5, 11, 5, 8]
    cube = np.moveaxis(model.to_xarray().values, 1, -1)
    queries = np.argwhere(np.ones(cube.shape[:-1]))
    top = model.top(1, queries, k=3, among=among)
    allowed = np.where(np.isin(np.arange(cube.shape[-1]), among), cube.reshape(len(queries), -1), -np.inf)
    assert np.array_equal(top["mode1"], np.argsort(-allowed)[:, :3].ravel())
    assert top["prediction"].to_numpy() == pytest.approx(-np.sort(-allowed)[:, :3].ravel())


def test_labels_to_choose_among_must_be_the_models():
    model = fitted("least squares")
    with pytest.warns(dtucker.DTuckerWarning, match="1 of the 3 labels to choose among are no 'mode1' of the model"):
        assert sorted(model.top(1, among={3, 4, 99})["mode1"]) == [3, 4]
    for among, message in [([99], "It has 99"), ([], "It is empty"), (3, "takes a list of labels")]:
        with pytest.raises(dtucker.DTuckerError, match=message):
            model.top(1, among=among)


def test_similarity_is_the_cosine_between_dense_slices_about_their_mean():
    model = fitted("least squares")
    slices = np.moveaxis(model.to_xarray().values, 1, 0).reshape(30, -1)
    slices = slices - slices.mean(axis=0)
    slices /= np.linalg.norm(slices, axis=1, keepdims=True)
    found = model.similar("mode1", [4, 9], k=99)
    assert list(found) == ["like", "place", "mode1", "similarity"] and len(found) == 2 * 29
    for label, own in found.groupby("like"):
        cosines = pd.Series(slices @ slices[label]).drop(label).sort_values(ascending=False)
        assert own["mode1"].tolist() == cosines.index.tolist() and own.similarity.tolist() == pytest.approx(
            cosines.tolist()
        )
    assert set(model.similar(1, 4, among=[4, 5, 6])["mode1"]) == {5, 6}
    with pytest.raises(dtucker.DTuckerError, match="knows nothing of the mode1 30"):
        model.similar(1, 30)


def test_a_label_with_one_entry_is_not_called_very_similar():
    sample = planted(noise=0.3)
    coords, values, _ = sample.data.to_coordinates()
    kept = (coords[:, 0] > 0) | (np.arange(len(values)) == np.argmax(coords[:, 0] == 0))
    model = dtucker.complete(dtucker.Observations.from_coordinates(coords[kept], values[kept]), 3, "bayes")
    assert model.similar(0, 0).similarity.max() < 0.8 < model.similar(0, 1).similarity.max()
