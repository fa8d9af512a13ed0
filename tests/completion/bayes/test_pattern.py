"""Features from which entries exist."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles

import dtucker
from dtucker.completion.bayes.features import Features
from dtucker.completion.bayes.pattern import Pattern, find_pattern
from dtucker.completion.training.sums import EntrySums
from dtucker.engine import ThreadEngine, engine_for
from tests.completion.samples import chosen, ratings_by_taste

PATTERN = ("features", "which entries exist, for user and film")


@pytest.mark.parametrize(("mode", "partner"), [(0, 2), (2, 0)])
def test_the_vectors_span_those_of_a_dense_svd_also_on_workers(mode, partner, client, tmp_path):
    random = np.random.default_rng(0)
    chances = 0.02 + 0.5 * np.equal.outer(np.arange(90) % 3, np.arange(60) % 3)
    known = random.random((90, 4, 60)) < chances[:, None]
    weights = random.uniform(0, 2, known.sum()) * (random.random(known.sum()) < 0.9)
    data = dtucker.Observations.from_coordinates(np.argwhere(known), random.normal(size=known.sum()), weights=weights)
    known[known] = weights > 0
    counts = np.moveaxis(known.sum(axis=1), mode // 2, 0)
    scaled = counts / np.sqrt(counts.sum(axis=1, keepdims=True))
    leading = np.linalg.svd(scaled / counts.sum(axis=0) ** 0.25)[0][:, :3]
    for entries, engine in ((data, ThreadEngine()), (data.to_zarr(tmp_path / "store"), engine_for(client))):
        with EntrySums(entries, engine) as sums:
            pattern = find_pattern(sums, mode, partner, 6, seed=0)
        assert_allclose(pattern.coordinates, scaled @ pattern.basis, atol=1e-12)
        assert_allclose(pattern.log_counts[:, 0], np.log1p(counts.sum(axis=1)))
        assert subspace_angles(pattern.coordinates, leading).max() < 0.01


def test_the_stored_maps_give_the_rows_that_the_fit_expects():
    random = np.random.default_rng(0)
    counts = random.poisson(0.3, (50, 12)) * (np.arange(50) > 4)[:, None]
    totals, basis, given = counts.sum(axis=1, keepdims=True), random.normal(size=(12, 4)), random.normal(2, 3, (50, 3))
    scaled, active = counts / np.sqrt(np.maximum(totals, 1)), totals[:, 0] > 0
    given[::7] = np.nan
    features = Features(given, active, Pattern(1, basis, scaled @ basis, np.log1p(totals)))
    coefficients, mean = random.normal(size=(8, 2)), random.normal(size=2)
    by_pattern, by_feature = features.pattern_maps(coefficients)
    with_one = np.column_stack([given, np.ones(50)])
    own = np.where(features.known[:, None], with_one @ features.affine_map(coefficients, mean), mean)
    added = np.hstack([scaled, np.log1p(totals), np.ones((50, 1))]) @ by_pattern + np.nan_to_num(with_one @ by_feature)
    assert_allclose(own + added * active[:, None], mean + features.columns @ coefficients)


@pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")
def test_a_new_user_is_known_by_the_films_rated_even_if_the_ratings_say_nothing(tmp_path):
    train, _ = ratings_by_taste()
    numbers = pd.DataFrame({"length": np.arange(60.0)}, [f"f{film}" for film in range(60)])
    model = dtucker.complete(train, features={"film": numbers})
    assert PATTERN in chosen(model)
    model.save(tmp_path / "model")
    films = [f"f{film}" for film in range(20)]
    twins = pd.DataFrame({"user": ["kind", "harsh"] * 10, "film": films, "rating": 3.0, "weight": 1e-6})
    folded = dtucker.load(tmp_path / "model").fold_in(twins, weight="weight")
    harsh, kind = (folded.predict({"user": name, "film": train.film.unique()}).mean() for name in ("harsh", "kind"))
    assert harsh < 2.7 and kind > 3.3


@pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")
def test_a_pattern_that_says_nothing_is_left_out():
    train, _ = ratings_by_taste()
    effects = train.user.str[1:].astype(int) % 5 + train.film.str[1:].astype(int) % 3
    assert PATTERN not in chosen(dtucker.complete(train.assign(rating=np.random.default_rng(0).normal(effects))))
