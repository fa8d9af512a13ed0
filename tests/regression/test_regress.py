import dask.array as da
import numpy as np
import pytest
import zarr
from sklearn.linear_model import Ridge

from dtucker import DTuckerError, DTuckerWarning, regress
from dtucker.geometry import Quotient
from dtucker.solvers import LBFGS, ConjugateGradient, TrustRegion
from dtucker.tensor.ranks import dimension
from tests.decomposition.test_decomposition import assert_same, random_tucker


def planted(shape=(8, 7, 6), rank=(3, 2, 3), noise=0.0):
    rng = np.random.default_rng(1)
    coefficients = random_tucker(shape, rank).to_dense()
    samples = 2 + rng.normal(size=(5 * dimension(shape, rank), *shape))
    targets = np.tensordot(samples, coefficients, len(shape)) + 7 + noise * rng.normal(size=len(samples))
    return samples, targets, coefficients


@pytest.mark.parametrize(
    ("shape", "rank"), [((30, 25), (2, 2)), ((12, 10, 8), (3, 2, 3)), ((6, 5, 7, 4), (2, 1, 3, 2))]
)
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_a_planted_tensor_is_recovered_from_fewer_samples_than_cells(shape, rank, scale):
    samples, targets, coefficients = planted(shape, rank)
    assert len(samples) < coefficients.size
    fit = regress(scale * samples, targets, rank)
    assert fit.converged
    assert_same(fit.coefficients, coefficients / scale, 1e-6)
    assert fit.intercept == pytest.approx(7, abs=1e-3)


@pytest.mark.parametrize("intercept", [True, False])
def test_at_full_rank_it_is_ridge_regression(intercept):
    samples, targets, _ = planted((3, 4, 3), (2, 2, 2), noise=1)
    expected = Ridge(alpha=5, fit_intercept=intercept).fit(samples.reshape(len(samples), -1), targets)
    fit = regress(samples, targets, (3, 4, 3), ridge=5, intercept=intercept, tol=1e-11)
    np.testing.assert_allclose(fit.coefficients.to_dense().ravel(), expected.coef_, atol=1e-6)
    assert fit.intercept == pytest.approx(expected.intercept_, abs=1e-6)
    assert fit.train_rmse == pytest.approx(np.sqrt(np.mean((fit.predict(samples) - targets) ** 2)))


@pytest.mark.parametrize(
    "options",
    [
        {"solver": TrustRegion(hessian="gauss-newton")},
        {"solver": TrustRegion(hessian="finite-difference")},
        {"solver": LBFGS()},
        {"solver": ConjugateGradient(), "geometry": Quotient()},
    ],
)
def test_solvers_agree_on_noisy_targets(options):
    samples, targets, _ = planted(noise=3)
    exact = regress(samples, targets, (3, 2, 3), max_iterations=15)
    assert exact.converged
    assert_same(regress(samples, targets, (3, 2, 3), **options).coefficients, exact.coefficients.to_dense(), 1e-6)


def test_lazy_samples_on_workers_give_the_same_fit(client, tmp_path):
    samples, targets, _ = planted(noise=1)
    expected = regress(samples, targets, (3, 2, 3))
    stored = zarr.create_array(tmp_path / "samples.zarr", data=samples, chunks=(70, 4, 7, 6))
    for lazy in (stored, da.from_array(samples, (100, 8, 3, 6))):
        fit = regress(lazy, targets, (3, 2, 3), client=client)
        assert_same(fit.coefficients, expected.coefficients.to_dense(), 1e-7)
        np.testing.assert_allclose(fit.predict(lazy, client=client), expected.predict(samples), atol=1e-4)


def test_constant_targets_give_the_constant():
    samples, targets, _ = planted()
    fit = regress(samples, np.full_like(targets, 4), 2)
    assert fit.converged
    np.testing.assert_allclose(fit.predict(samples[:3]), 4)


def test_doubtful_fits_warn():
    samples, targets, _ = planted()
    with pytest.warns(DTuckerWarning, match="10 samples cannot determine"):
        regress(samples[:10], targets[:10], 2)
    with pytest.warns(DTuckerWarning, match="did not converge"):
        assert not regress(samples, targets, 2, max_iterations=1).converged


def test_bad_input_is_named():
    samples, targets, _ = planted()
    for arguments, message in [
        ((samples, targets[1:], 2), "one for each of 260 samples"),
        ((samples[:, 0, 0], targets, 1), "at least 3 modes"),
        ((samples, np.r_[np.nan, targets[1:]], 2), "Target 0 is NaN"),
        ((np.where(samples > 5, np.nan, samples), targets, 2), "samples hold NaN"),
        ((samples, targets, (9, 3, 3)), "above the mode's size"),
    ]:
        with pytest.raises(DTuckerError, match=message):
            regress(*arguments)
    with pytest.raises(DTuckerError, match="ridge and tol must be finite and 0 or more, not -1"):
        regress(samples, targets, 2, ridge=-1)
    with pytest.raises(DTuckerError, match="Stack them"):
        regress(samples, targets, 1).predict(samples[0])
