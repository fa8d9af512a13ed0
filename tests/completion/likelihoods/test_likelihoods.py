from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dtucker
from dtucker.completion.auto.context import FitContext
from dtucker.completion.auto.rank_search import ModelSpec, RankSearch
from dtucker.completion.bayes.export import posterior_estimate
from dtucker.completion.bayes.run import Stopping
from dtucker.completion.likelihoods import Gaussian, Likelihood, SquareRoot, StudentT, likelihood_from_stored
from dtucker.completion.likelihoods.likelihood import CurrentFit, Latent
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.survey import Request, survey
from dtucker.completion.training.monitor import FitMonitor
from dtucker.completion.training.split import GapPattern
from dtucker.engine import ThreadEngine
from tests.completion.samples import observed, planted_cube

ALL = [Gaussian(), StudentT(4.0), SquareRoot(Gaussian()), SquareRoot(StudentT(4.0))]


@pytest.mark.parametrize("likelihood", ALL, ids=repr)
def test_the_stored_form_gives_the_likelihood_back(likelihood):
    assert likelihood_from_stored(likelihood.to_stored()) == likelihood


@pytest.mark.parametrize("likelihood", ALL, ids=repr)
def test_the_jacobian_is_that_of_the_transform(likelihood):
    values = np.array([0.5, 2.0, 30.0])
    slopes = (likelihood.transform(values + 1e-6) - likelihood.transform(values - 1e-6)) / 2e-6
    assert_allclose(likelihood.log_jacobian(values, 1.0), -np.log(slopes), atol=1e-7)
    squares = likelihood.transformed_squares(values.sum(), values @ values)
    assert squares == pytest.approx(np.sum(likelihood.transform(values) ** 2))


@pytest.mark.parametrize(("likelihood", "power"), [(Gaussian(), 1), (SquareRoot(Gaussian()), 2)], ids=repr)
def test_means_and_intervals_are_those_of_simulated_values(likelihood, power):
    values = np.random.default_rng(0).normal(3.0, 0.5, 400_000) ** power
    latent = Latent(np.array([3.0]), 0.25)
    assert likelihood.mean(latent) == pytest.approx(values.mean(), rel=2e-3)
    (width,) = likelihood.widths(np.array([0.9]))
    assert np.ravel(likelihood.interval(latent, width)) == pytest.approx(np.quantile(values, [0.05, 0.95]), rel=5e-3)


def test_students_weights_make_the_elbo_equal_to_its_log_density():
    values, precision, noise = np.array([0.1, -2.0, 40.0]), 2.5, StudentT(4.0)
    fitted = CurrentFit(np.zeros(3), np.full(3, precision), 0.0)
    working, weights, nats = noise.working(values, np.ones(3), fitted, True)
    gaussian = np.sum(np.log(precision / (2 * np.pi)) - precision * weights * working**2) / 2
    assert gaussian + nats == pytest.approx(stats.t.logpdf(values, 4, scale=precision**-0.5).sum())
    assert noise.widths(np.array([0.9])) == pytest.approx(stats.t.ppf(0.95, 4))


def test_square_roots_refuse_negative_values():
    assert SquareRoot(Gaussian()).refuses(np.array([1.0, 0.0, -1.0])).tolist() == [False, False, True]


@dataclass(frozen=True)
class LogNormal(Likelihood):
    def transform(self, values):
        return np.log(values)

    def log_jacobian(self, values, mean):
        return np.log(values)

    def mean(self, latent):
        return np.exp(latent.mean)

    def interval(self, latent, width):
        return tuple(np.exp(super().interval(latent, width)))

    def to_stored(self):
        return {}


@dataclass(frozen=True)
class Censored(Likelihood):
    """Values are capped at 1. Expectation-maximization replaces a capped one with its conditional mean."""

    linear = reweights = True

    def working(self, values, weights, fitted, with_elbo):
        spread = fitted.noise_precision**-0.5
        cap = (1 - fitted.mean) / spread
        beyond = fitted.mean + spread * np.exp(stats.norm.logpdf(cap) - stats.norm.logsf(cap))
        return np.where(values < 1, values, beyond), weights, 0.0

    def to_stored(self):
        return {}


def fitted_with(likelihood, cube, stopping):
    found = survey(dtucker.read(cube), Request(plain=True), SearchSettings(), None)
    context = FitContext(found, GapPattern(), Options((2, 2, 2)), SearchSettings(), FitMonitor(), ThreadEngine())
    with context.holding(context.split(needed=False)) as (training, _):
        best = RankSearch(context, training, None, stopping, ModelSpec(likelihood)).best
        return posterior_estimate(best.posterior, training.sides), best.elbo


def test_a_new_transform_needs_nothing_but_its_class():
    truth = planted_cube((20, 16, 12), (2, 2, 2))
    known = observed(truth, 0.5).known
    logs = np.where(known, np.random.default_rng(0).normal(truth, 0.1), np.nan)
    (plain, plain_elbo), (new, new_elbo) = (
        fitted_with(*pair, Stopping(0.0, 10)) for pair in ((Gaussian(), logs), (LogNormal(), np.exp(logs)))
    )
    gaps = np.argwhere(~known)
    assert_allclose(new.predict(gaps), np.exp(plain.predict(gaps)), rtol=1e-6)
    assert_allclose(new.interval(gaps, 0.9), np.exp(plain.interval(gaps, 0.9)), rtol=1e-6)
    assert new_elbo == pytest.approx(plain_elbo - np.nanmean(logs))


def test_new_working_values_need_nothing_but_their_class():
    truth = planted_cube((14, 12, 10), (2, 2, 2))
    truth = truth / truth.std() + 1 - np.quantile(truth / truth.std(), 0.9)
    capped = np.minimum(np.random.default_rng(0).normal(truth, 0.05), 1.0)
    hidden = np.argwhere(capped == 1)
    plain, new = (
        np.abs(fitted_with(each, capped, Stopping(-np.inf, 15))[0].predict(hidden) - truth[capped == 1]).mean()
        for each in (Gaussian(), Censored())
    )
    assert new < plain / 2
