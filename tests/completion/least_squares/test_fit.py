from itertools import pairwise

import numpy as np
import pytest

import dtucker
from benchmarks.problems import kasai_mishra
from dtucker import DTuckerError, DTuckerWarning, Status
from dtucker.completion.options import SOLVERS
from tests.completion.samples import observed, planted, planted_cube

RANK = (3, 2, 2)
VARIANTS = [
    *({"method": method, "geometry": each} for method in SOLVERS for each in ("embedded", "quotient", "euclidean")),
    *({"method": method, "retraction": "hosvd"} for method in SOLVERS),
    *(
        {"method": method, "geometry": geometry, "hessian": hessian}
        for method in ("trust-region", "newton")
        for geometry in ("embedded", "quotient")
        for hessian in ("gauss-newton", "finite-difference")
    ),
]


@pytest.mark.parametrize("options", VARIANTS, ids=lambda options: " ".join(options.values()))
def test_every_pairing_recovers_a_planted_tensor(options):
    sample = planted(share=0.5)
    model = dtucker.complete(sample.data, RANK, tol=1e-6, max_iterations=3000, **options)
    assert model.status is Status.CONVERGED
    assert sample.error(model) < 1e-4


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"method": "cg", "hessian": "gauss-newton"}, "uses no Hessian"),
        ({"geometry": "quotient", "retraction": "hosvd"}, "moves core and factors"),
        ({"method": "bayes", "geometry": "embedded"}, "learns its own priors"),
        ({"feature_weight": 1.0}, "no effect without features"),
        ({"ridge": -1}, "ridge must be a finite number, zero or more, not -1"),
    ],
)
def test_other_pairings_are_refused_with_a_reason(options, reason):
    with pytest.raises(DTuckerError, match=reason):
        dtucker.complete(planted().data, RANK, **options)


@pytest.mark.parametrize(("shape", "rank"), [((40, 30), (3, 3)), ((9, 8, 7, 6), (2, 3, 2, 1)), ((6,) * 5, (2,) * 5)])
def test_any_order(shape, rank):
    sample = planted(shape, rank, 0.5)
    assert sample.error(dtucker.complete(sample.data, rank, "trust-region")) < 1e-6


@pytest.mark.parametrize("method", ["cg", "trust-region"])
def test_the_units_of_the_data_do_not_matter(method):
    truth = planted_cube((24, 20, 16), RANK)
    models = [dtucker.complete(observed(scale * truth, noise=0.1).data, RANK, method) for scale in (1e-9, 1, 1e9)]
    assert len({len(model.history) for model in models}) == 1
    np.testing.assert_allclose(models[0].predict([[1, 2, 3]]) * 1e18, models[2].predict([[1, 2, 3]]), rtol=1e-6)


def test_the_trust_region_converges_superlinearly_on_noisy_data():
    model = dtucker.complete(planted(noise=0.3).data, RANK, "trust-region", tol=1e-13)
    norms = [record.gradient_norm for record in model.history if record.stage == "trust-region"]
    ratios = [after / before for before, after in pairwise(norms) if after > 1e-13]
    assert model.converged
    assert len(norms) <= 8
    assert ratios[-1] < min(1e-2, ratios[0] / 5)


def test_the_default_start_copes_with_five_percent():
    problems = [kasai_mishra((20, 20, 20), (2, 2, 2), 400 / 116, seed) for seed in range(10)]
    models = [dtucker.complete(problem.train(), 2, "trust-region") for problem in problems]
    errors = [p.relative_error(model.predict(p.test_coords)) for p, model in zip(problems, models, strict=True)]
    assert sum(error < 1e-5 for error in errors) >= 9


@pytest.mark.parametrize(("noise", "bound"), [(0.0, 1e-5), (0.01, 0.01)])
def test_a_rank_that_is_too_high_leaves_no_garbage(noise, bound):
    sample = observed(planted_cube((20, 20, 20), (2, 2, 2), mean=0), noise=noise)
    model = dtucker.complete(sample.data, 4, "trust-region")
    assert model.rank == (4, 4, 4)
    assert sample.error(model) < bound


def test_a_ridge_on_full_data_has_a_closed_form():
    truth = planted_cube((8, 7, 6), RANK)
    model = dtucker.complete(truth, RANK, ridge=0.25)
    np.testing.assert_allclose(model.to_xarray(), truth / 1.25, atol=1e-6)


def test_a_nuclear_penalty_on_a_full_matrix_thresholds_its_singular_values():
    truth = planted_cube((12, 10), (3, 3))
    model = dtucker.complete(truth, 3, nuclear=0.01)
    expected = np.linalg.svd(truth, compute_uv=False)[:3] - 0.01 * np.linalg.norm(truth)
    np.testing.assert_allclose(np.linalg.svd(model.core, compute_uv=False), expected, rtol=1e-3)


def test_validation_keeps_the_best_iterate():
    train, validation = planted(share=0.1, noise=1.0).data.split(0.3)
    model = dtucker.complete(train, 5, "cg", validation=validation, nuclear=0)
    errors = [record.validation_rmse for record in model.history]
    assert model.status is Status.EARLY_STOPPED
    assert model.rmse(validation) == pytest.approx(min(errors))
    assert errors[-1] > min(errors)


def test_the_history_is_whole_and_a_fit_that_stops_short_says_so():
    data = planted(noise=0.1).data
    with pytest.warns(DTuckerWarning, match="The fit did not converge: "):
        model = dtucker.complete(data, RANK, "cg", max_iterations=4)
    assert (model.converged, [record.iteration for record in model.history]) == (False, [0, 1, 2, 3, 4])
    for before, after in pairwise(model.history):
        assert (after.cost < before.cost, after.passes > before.passes, after.seconds > before.seconds) == (True,) * 3
    assert model.history[-1].train_rmse == pytest.approx(model.rmse(data))
    assert model.history[-1].cost == pytest.approx(len(data) * model.rmse(data) ** 2 / 2)


@pytest.mark.parametrize("geometry", ["quotient", "embedded"])
def test_features_stand_in_for_missing_entries(geometry):
    truth = planted_cube((150, 10, 8), RANK)
    sample, span = observed(truth, 0.05, 0.02), np.linalg.svd(truth.reshape(150, -1))[0][:, :3]
    features = np.column_stack([span, span[:, 0], np.random.default_rng(0).normal(size=(150, 3))])
    plain = dtucker.complete(sample.data, RANK, "cg")
    informed = dtucker.complete(sample.data, RANK, "cg", features={0: features}, geometry=geometry)
    assert sample.error(informed) < min(0.05, sample.error(plain) / 3)
    assert "feature weight" in [choice.subject for choice in informed.choices]


def test_smoothness_fills_an_empty_slice():
    time = np.linspace(0, 3, 40)
    truth = np.tensordot(np.column_stack([np.sin(time), np.cos(time)]), planted_cube((2, 9, 8), (2, 2, 2)), 1)
    gappy = truth.copy()
    gappy[17] = np.nan
    model = dtucker.complete(gappy, 2, "trust-region", graphs={0: "smooth"})
    assert np.abs(model.fill(gappy)[17] - truth[17]).max() < 0.02 * np.abs(truth).max()
