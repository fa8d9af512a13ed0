import numpy as np
import pytest

import dtucker
from tests.completion.samples import observed, planted, planted_cube


@pytest.mark.parametrize(
    ("shape", "rank"),
    [((60, 50), (3, 3)), ((24, 20, 16), (3, 2, 2)), ((10, 9, 8, 7), (2, 3, 2, 1)), ((6,) * 5, (2,) * 5)],
)
def test_any_order_gives_errors_under_the_noise_and_honest_intervals(shape, rank):
    sample = planted(shape, rank, 0.5, noise=0.3)
    model = dtucker.complete(sample.data, rank, "bayes")
    assert (model.converged, model.rank) == (True, rank)
    assert sample.error(model) < 0.6 * 0.3
    assert sample.coverage(model) == pytest.approx(0.9, abs=0.03)
    for factor in model.factors:
        np.testing.assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-12)


def test_a_generous_rank_is_harmless():
    sample = planted(share=0.2, noise=0.3)
    right, generous = (sample.error(dtucker.complete(sample.data, rank, "bayes")) for rank in ((3, 2, 2), 10))
    assert generous < 1.15 * right


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_it_does_not_matter_which_modes_interact(order):
    random = np.random.default_rng(0)
    ratings = 3 + random.normal(0, 0.5, (150, 4)) @ random.normal(0, 0.5, (4, 120)) + random.normal(0, 0.4, (150, 1))
    sample = observed(np.repeat(ratings[..., None], 20, axis=2).transpose(order), 0.02, noise=0.7)
    assert sample.error(dtucker.complete(sample.data, 6, "bayes")) < 0.35


def test_weights_say_how_far_to_trust_an_entry():
    sample = planted(share=0.4)
    coords, values, _ = sample.data.to_coordinates()
    spreads = np.where(np.arange(len(values)) % 2, 0.02, 1.0) * values.std()
    values = np.random.default_rng(0).normal(values, spreads)
    plain, weighted = (
        sample.error(dtucker.complete(dtucker.Observations.from_coordinates(coords, values, None, w), 3, "bayes"))
        for w in (None, spreads**-2)
    )
    assert weighted < plain / 5


def test_features_predict_rows_that_have_no_entries():
    truth = planted_cube((120, 12, 10), (3, 2, 2))
    gappy = np.where(observed(truth).known, truth + np.random.default_rng(0).normal(0, 0.2, truth.shape), np.nan)
    gappy[:10] = np.nan
    features = np.linalg.svd(truth.reshape(120, -1))[0][:, :6]
    filled = dtucker.fill(gappy, features={0: features})
    assert np.std(filled[:10] - truth[:10]) < 0.1 * truth.std()


def test_a_graph_predicts_rows_that_have_no_entries():
    groups = np.random.default_rng(0).integers(0, 8, 120)
    truth = planted_cube((8, 12, 10), (3, 2, 2))[groups]
    gappy = np.where(observed(truth).known, truth + np.random.default_rng(0).normal(0, 0.2, truth.shape), np.nan)
    gappy[:10] = np.nan
    filled = dtucker.fill(gappy, graphs={0: (groups[:, None] == groups) - np.eye(120)})
    assert np.std(filled[:10] - truth[:10]) < 0.1 * truth.std()
