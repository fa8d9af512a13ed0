import numpy as np
import pytest

import dtucker
from benchmarks import problems
from dtucker import DTuckerWarning
from dtucker.completion.auto import fit
from dtucker.completion.bayes.noise import learn_precisions
from dtucker.completion.complete import fit as complete_with
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from tests.completion.samples import chosen, observed, planted, planted_cube


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("condition", [1, 100])
def test_a_planted_rank_is_found(condition, seed):
    problem = problems.planted((2, 5, 3), condition, seed)
    model = dtucker.complete(problem.train())
    assert model.rank == (2, 5, 3)
    assert ("rank", "(2, 5, 3)") in chosen(model)
    assert problem.relative_error(model.predict(problem.test_coords)) < 0.003


def test_the_rank_grows_past_the_first_guess():
    sample = planted((40, 35, 12), (14, 11, 3), 0.5, noise=0.02)
    assert dtucker.complete(sample.data).rank == (14, 11, 3)


@pytest.mark.parametrize("rank", [None, 4])
def test_clean_data_goes_on_to_full_precision(rank):
    problem = problems.kasai_mishra((300,) * 3, (4,) * 3)
    model = dtucker.complete(problem.train(), rank)
    assert (model.summary["method"], model.rank, model.converged) == ("trust-region", (4, 4, 4), True)
    assert problem.relative_error(model.predict(problem.test_coords)) < 1e-7


def test_a_solver_without_a_rank_gets_the_one_that_is_found():
    sample = planted(noise=0.05)
    model = dtucker.complete(sample.data, method="lbfgs")
    assert (model.summary["method"], model.rank) == ("lbfgs", (3, 2, 2))
    assert sample.coverage(model) == pytest.approx(0.9, abs=0.05)


def test_a_final_fit_that_goes_wrong_is_not_kept(monkeypatch):
    finish, sample = fit._finish_bayes, planted(noise=0.1)

    def spoiled(*arguments):
        estimate, status = finish(*arguments)
        return estimate.with_low_rank(core=0.5 * estimate.low_rank.core), status

    monkeypatch.setattr(fit, "_finish_bayes", spoiled)
    model = dtucker.complete(sample.data)
    assert ("entries", "all but those held out") in chosen(model) and sample.error(model) < 0.05


def test_a_slice_without_residuals_does_not_outweigh_all_others():
    precisions = learn_precisions(np.full(5, 1000.0), np.array([1e-12, 500, 1000, 1000, 4000]), 1.0)[0]
    assert 1e3 < precisions[0] / precisions[2] <= 1e4 and precisions[1] / precisions[4] == pytest.approx(8, rel=0.05)


def test_the_final_fit_takes_in_the_validation_entries():
    data = planted(noise=0.3).data
    model = dtucker.complete(data)
    assert model.history[-1].stage.endswith("all entries")
    assert model.history[-1].train_rmse == pytest.approx(model.rmse(data))


def test_counts_are_fitted_on_their_square_roots():
    random = np.random.default_rng(0)
    roots = dtucker.CP(np.ones(3), [random.gamma(2, 1, (size, 3)) for size in (30, 25, 20)]).to_dense()
    sample = observed(random.poisson(roots**2).astype(float))
    model = dtucker.complete(sample.data)
    assert ("transform", "square root") in chosen(model)
    assert sample.coverage(model) == pytest.approx(0.9, abs=0.03)


def test_series_in_different_units_are_each_fitted_well():
    units = np.geomspace(1e-3, 1e6, 10)
    truth = planted_cube((30, 25, 10), (3, 3, 3))
    noisy = np.random.default_rng(0).normal(truth, 0.05 * truth.std()) * units
    known = observed(truth, 0.5).known
    filled = dtucker.fill(np.where(known, noisy, np.nan)) / units
    assert np.std(filled - truth, axis=(0, 1), where=~known).max() < 0.06 * truth.std()


def test_outliers_are_set_aside():
    sample = planted((30, 25, 20), noise=0.05)
    coords, values, _ = sample.data.to_coordinates()
    values[::30] += np.random.default_rng(0).normal(0, 5 * values.std(), len(values[::30]))
    model = dtucker.complete(dtucker.Observations.from_coordinates(coords, values))
    assert ("noise", "heavy tails") in chosen(model)
    assert sample.error(model) < 0.03


def test_noisy_slices_get_wider_intervals():
    truth = planted_cube((30, 25, 20), (3, 2, 2))
    spreads = np.where(np.arange(30) < 15, 0.05, 0.5)[:, None, None] * truth.std()
    model = dtucker.complete(observed(np.random.default_rng(0).normal(truth, spreads)).data)
    low, high = model.interval([[0, 0, 0], [29, 0, 0]])
    assert (high - low)[1] / (high - low)[0] == pytest.approx(10, rel=0.4)


def test_whole_missing_days_follow_their_neighbors():
    days = np.linspace(0, 4, 60)
    truth = np.tensordot(np.column_stack([np.sin(days), np.cos(days)]), planted_cube((2, 9, 8), (2, 2, 2)), 1)
    gappy = np.random.default_rng(0).normal(truth, 0.05 * truth.std())
    gappy[[7, 30, 31]] = np.nan
    assert np.std((dtucker.fill(gappy) - truth)[[7, 30, 31]]) < 0.05 * truth.std()


def test_validation_entries_come_in_runs_if_the_gaps_do():
    cube = observed(planted_cube((20, 20, 30), (3, 2, 2)), 1.0, 0.1).data.to_coordinates()[1].reshape(20, 20, 30)
    model = dtucker.complete(np.where(np.random.default_rng(0).random((20, 20, 1)) < 0.3, np.nan, cube))
    assert model.choices[0].chosen.endswith("whole runs along mode2")


def test_pure_noise_is_said_to_be_no_better_than_the_mean():
    sample = observed(np.random.default_rng(0).normal(size=(20, 20, 20)))
    with pytest.warns(DTuckerWarning, match="no better than the mean"):
        assert sample.error(dtucker.complete(sample.data)) < 1.01


def test_real_ratings_beat_a_tuned_matrix_factorization(public_data):
    problem = problems.movielens_small()
    model = dtucker.complete(problem.train())
    with pytest.warns(DTuckerWarning, match="not seen in training"):
        assert model.rmse(problem.test()) < 0.84


@pytest.mark.parametrize(("rank", "catches_up"), [((3, 3, 2), True), ((12, 11, 3), False)])
def test_a_second_search_with_heavy_tails_is_dropped_unless_it_catches_up(rank, catches_up):
    sample = planted((40, 35, 12), rank, 0.6, noise=0.02)
    coords, values = sample.data.to_coordinates()[:2]
    spikes = 3 * values.std() * np.random.default_rng(0).choice([-1, 0, 1], len(values), p=[0.01, 0.98, 0.01])
    data = dtucker.Observations.from_coordinates(coords, values + spikes, sample.data.shape)
    model = complete_with(data, Options(), SearchSettings(comparison_work=0, restart_share=0))
    second = {record.stage for record in model.history if "heavy tails, bayes at rank" in record.stage}
    assert second and ((model.rank == rank) if catches_up else (len(second) == 1 and model.rank[0] >= rank[0]))
    assert np.std(model.predict(coords) - values) < 0.05 * values.std()
