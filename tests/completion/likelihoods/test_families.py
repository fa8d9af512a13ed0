"""Each family against SciPy's distributions, and its derivatives against finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import dtucker
from dtucker.completion.least_squares import Settings
from dtucker.completion.least_squares.family_sums import FamilySums
from dtucker.completion.least_squares.objective import Objective
from dtucker.completion.likelihoods import Bernoulli, Implicit, NegativeBinomial, Poisson, likelihood_from_stored
from dtucker.completion.likelihoods.likelihood import CurrentFit, Latent
from dtucker.completion.training.sums import EntrySums
from dtucker.engine import ThreadEngine
from dtucker.geometry import Embedded, Quotient
from dtucker.solvers import check_gradient, check_hessian
from tests.completion.samples import drawn

DISTRIBUTIONS = {
    Poisson(): lambda latent: stats.poisson(np.exp(latent)),
    NegativeBinomial(2.5): lambda latent: stats.nbinom(2.5, 2.5 / (2.5 + np.exp(latent))),
    Bernoulli(): lambda latent: stats.bernoulli(expit(latent)),
}
each_family = pytest.mark.parametrize("family", DISTRIBUTIONS, ids=repr)
LATENT = np.linspace(-4, 5, 40)


def values_of(family):
    return DISTRIBUTIONS[family](LATENT[::-1]).rvs(random_state=0).astype(float)


@pytest.mark.parametrize("likelihood", [*DISTRIBUTIONS, Implicit()], ids=repr)
def test_the_stored_form_gives_it_back(likelihood):
    assert likelihood_from_stored(likelihood.to_stored()) == likelihood


@each_family
def test_the_loss_is_the_log_likelihood_below_that_of_a_perfect_fit(family):
    values = values_of(family)
    perfect = DISTRIBUTIONS[family](family.link(np.clip(values, 1e-12, family.highest - 1e-12))).logpmf(values)
    log_likelihoods = DISTRIBUTIONS[family](LATENT).logpmf(values)
    assert_allclose(family.loss(values, LATENT), perfect - log_likelihoods, atol=1e-3, rtol=1e-6)
    weights = np.linspace(1, 2, len(values))
    assert family.log_likelihoods(values, weights, Latent(LATENT))[0] == pytest.approx(weights @ log_likelihoods)


@each_family
def test_the_derivatives_are_those_of_the_loss(family):
    values, step = values_of(family), 1e-3
    below, here, above = (family.loss(values, LATENT + shift) for shift in (-step, 0, step))
    slope, curvature = family.derivatives(values, LATENT)
    assert_allclose(slope, (above - below) / 2 / step, rtol=1e-5, atol=1e-6)
    assert_allclose(curvature, (above - 2 * here + below) / step**2, rtol=1e-4, atol=1e-6)


@each_family
def test_working_values_keep_the_slope_and_lie_near_the_fit(family):
    values = values_of(family)
    targets, weights, _ = family.working(values, np.ones(len(values)), CurrentFit(LATENT), False)
    assert_allclose(weights * (LATENT - targets), family.derivatives(values, LATENT)[0])
    assert np.abs(targets - LATENT).max() < 3.001


@each_family
@pytest.mark.parametrize("share", [0.025, 0.25, 0.95])
def test_a_certain_mean_has_the_quantiles_of_the_family(family, share):
    moments = family.moments(Latent(LATENT))
    assert_allclose(moments, DISTRIBUTIONS[family](LATENT).stats(), rtol=1e-9)
    assert family.quantile(moments, share).tolist() == DISTRIBUTIONS[family](LATENT).ppf(share).tolist()


@each_family
def test_an_uncertain_mean_has_the_moments_of_simulated_values(family):
    values = DISTRIBUTIONS[family](np.random.default_rng(0).normal(1.0, 0.6, 200_000)).rvs(random_state=1)
    mean, variance = family.moments(Latent(np.array([1.0]), 1.0, 0.36))
    assert (mean[0], variance[0]) == pytest.approx((values.mean(), values.var()), rel=0.03)


@each_family
@pytest.mark.parametrize("geometry", [Embedded(), Quotient()], ids=["embedded", "quotient"])
@pytest.mark.parametrize(("shape", "rank"), [((9, 8), (3, 3)), ((7, 6, 5, 4), (3, 2, 2, 1))])
def test_taylor_remainders_of_the_solvers_problem_fall_as_they_should(family, geometry, shape, rank):
    random = np.random.default_rng(0)
    factors = [random.normal(0, 0.7, sizes) for sizes in zip(shape, rank, strict=True)]
    model = dtucker.Tucker(random.normal(0, 0.5, rank), factors)
    coords = np.argwhere(random.random(shape) < 0.8)
    values = drawn(family.name, np.full(len(coords), 0.4))
    weights = random.uniform(0.5, 2, len(coords))
    with EntrySums(dtucker.Observations.from_coordinates(coords, values, shape, weights), ThreadEngine()) as plain:
        sums = FamilySums(plain, family)
        assert sums.value(model) == pytest.approx(weights @ family.loss(values, model.at(coords)))
        objective = Objective(sums, Settings(rank, ridge=0.01))
        point, problem = objective.scaling.point(model), objective.problem()
        assert check_gradient(problem, point, geometry=geometry).slope > 1.9
        hessian = check_hessian(problem, point, geometry=geometry)
    assert hessian.slope > 2.8 and abs(hessian.asymmetry) < 1e-6
