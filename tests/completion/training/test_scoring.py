from dataclasses import dataclass

import numpy as np
import pytest

import dtucker
from dtucker.completion.likelihoods import Gaussian, SquareRoot
from dtucker.completion.likelihoods.likelihood import Latent
from dtucker.completion.model.model import estimate_of
from dtucker.completion.predictors.estimate import LEVELS, Estimate
from dtucker.completion.predictors.predictor import Predictor
from dtucker.completion.training.scoring import Validation, rmse_on
from dtucker.completion.training.sums import EntrySums
from dtucker.engine import ThreadEngine, engine_for
from tests.completion.samples import observed, planted_cube


@dataclass(frozen=True)
class Tilted(Predictor):
    """A second kind of predictor: another's mean, plus a slope along the first mode."""

    base: Predictor

    def at(self, coords, detail):
        mean, *variances = self.base.at(coords, detail)
        return Latent(mean + 0.05 * coords[:, 0], *variances)


class TiltedEstimate(Estimate):
    @property
    def predictor(self):
        return Tilted(self.low_rank)


@pytest.fixture(scope="module")
def fitted():
    # The longest mode is not the first, so the trees' order is not the data's.
    sample = observed(planted_cube((8, 30, 12), (2, 2, 2)) + 12, 0.8, noise=0.2)
    return sample.data, estimate_of(dtucker.complete(sample.data, 3, "bayes"))


@pytest.mark.parametrize("likelihood", [Gaussian(), SquareRoot(Gaussian())], ids=repr)
@pytest.mark.parametrize("kind", [Estimate, TiltedEstimate])
def test_validation_scores_what_users_get(fitted, kind, likelihood):
    data, base = fitted
    estimate, (coords, values, _) = kind(base.low_rank, likelihood, base.widths), data.to_coordinates()
    expected = np.sqrt(np.mean((estimate.predict(coords) - values) ** 2))
    with EntrySums(data, ThreadEngine()) as sums:
        assert sums.nesting[0] != 0
        assert Validation(sums).errors(estimate).rmse == pytest.approx(expected)
        assert rmse_on(sums, estimate) == pytest.approx(expected)
        calibrated = Validation(sums).calibrated(estimate, prior_entries=0)
    if likelihood.linear:
        for level in LEVELS:
            low, high = calibrated.interval(coords, level)
            assert np.mean((low <= values) & (values <= high)) == pytest.approx(level, abs=0.005)


def test_workers_score_as_threads_do(fitted, client):
    data, base = fitted
    estimate, scores = Estimate(base.low_rank, SquareRoot(Gaussian()), base.widths), []
    for engine in (ThreadEngine(), engine_for(client)):
        with EntrySums(data, engine) as sums:
            scores.append(
                [*Validation(sums).errors(estimate).groups[0], *Validation(sums).calibrated(estimate, 0).widths]
            )
    assert scores[1] == pytest.approx(scores[0])
