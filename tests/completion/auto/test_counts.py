"""Fits under a family, from planted tensors."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, kl_div

import dtucker
from tests.completion.samples import chosen, counted, drawn, planted, walks

FAMILIES = {"poisson": 1.0, "negative-binomial": 2.0, "bernoulli": 0.5}
each_family = pytest.mark.parametrize("family", FAMILIES)
pytestmark = pytest.mark.filterwarnings("error::dtucker.DTuckerWarning")


@cache
def fitted(family):
    sample = counted(family, FAMILIES[family])
    return sample, dtucker.complete(sample.data, likelihood=family)


@each_family
def test_a_planted_tensor_is_recovered_with_intervals_of_whole_numbers(family):
    sample, model = fitted(family)
    assert sample.error(model) < 0.35 and model.summary["likelihood"] == family
    gaps, new = np.argwhere(~sample.known), drawn(family, sample.truth[~sample.known], seed=1)
    low, high = model.interval(gaps)
    assert (low % 1 == 0).all() and (high % 1 == 0).all() and np.mean((low <= new) & (new <= high)) > 0.89
    # Ends that are whole numbers cover more than the level, but one step less covers less.
    assert np.mean((low < new) & (new < high)) < 0.9


@each_family
def test_auto_finds_the_family(family):
    sample = fitted(family)[0]
    model = dtucker.complete(sample.data)
    assert ("likelihood", family) in chosen(model) and sample.error(model) < 0.35


def test_auto_keeps_gaussian_noise_for_whole_numbers_that_are_no_counts():
    coords, values, _ = planted(noise=0.02).data.to_coordinates()
    model = dtucker.complete(dtucker.Observations.from_coordinates(coords, np.rint(10 * (values - values.min()))))
    assert any("negative binomial" in record.stage for record in model.history)
    assert model.summary["likelihood"] == "gaussian"


@pytest.mark.parametrize("from_store", [False, True])
def test_rare_and_common_items_get_a_family_in_place_of_units(from_store, client, tmp_path):
    warnings.simplefilter("ignore", dtucker.DTuckerWarning)  # Little can be said of the rarest.
    random = np.random.default_rng(1)
    latent = np.einsum("ia,ja,ka->ijk", *(random.normal(0, 0.7, (size, 2)) for size in (50, 30, 20)))
    rates, known = np.exp(latent + random.normal(-1, 2, (30, 1))), random.random(latent.shape) < 0.5
    data, gaps = dtucker.read(np.where(known, random.poisson(rates), np.nan)), np.argwhere(~known)
    source, engine = (data.to_zarr(tmp_path / "store"), client) if from_store else (data, None)
    model, in_units = dtucker.complete(source, client=engine), dtucker.complete(data, likelihood="gaussian")
    assert "scaling" in dict(chosen(in_units)) and "scaling" not in dict(chosen(model))
    errors = [kl_div(rates[~known], np.maximum(each.predict(gaps), 1e-3)).mean() for each in (model, in_units)]
    assert model.summary["likelihood"] == "poisson" and errors[0] < errors[1] / 2
    assert model.predict(gaps).sum() == pytest.approx(rates[~known].sum(), rel=0.03)
    if not from_store:
        assert "scaling" in dict(chosen(dtucker.complete(data, series=1)))


def test_large_whole_numbers_in_different_units_get_no_family():
    values = np.rint(np.exp(walks((60, 4), step=0.1) + np.array([4, 8, 12, 16])))
    values[np.random.default_rng(0).random(values.shape) < 0.2] = np.nan
    model = dtucker.complete(values)
    assert "scaling" in dict(chosen(model)) and not any("binomial" in record.stage for record in model.history)


@pytest.mark.parametrize("seed", [0, 2])
def test_counts_that_are_nearly_all_zero_keep_their_sum(seed):
    sample = counted("poisson", -3.0, (40, 30, 20), 0.6, seed)
    with pytest.warns(dtucker.DTuckerWarning, match="no better than the mean"):
        total = dtucker.complete(sample.data).predict(np.argwhere(~sample.known)).sum()
    assert total == pytest.approx(sample.truth[~sample.known].sum(), rel=0.12)


@each_family
@pytest.mark.parametrize("method", ["trust-region", "cg"])
def test_the_riemannian_solvers_recover_it_too(family, method):
    sample = counted(family, 0.0 if family == "bernoulli" else 2.0, share=0.8)
    model = dtucker.complete(sample.data, 2 if family == "bernoulli" else 3, method, likelihood=family)
    assert model.converged and sample.error(model) < 0.35
    assert model.history[-1].train_rmse == pytest.approx(model.rmse(sample.data), rel=1e-3)


@pytest.mark.parametrize(("family", "mean"), [("poisson", np.exp), ("bernoulli", expit)])
def test_a_solver_reaches_the_greatest_likelihood_that_a_dense_optimizer_finds(family, mean):
    random = np.random.default_rng(0)
    rows, columns = random.uniform(0.8, 1.2, 60), random.choice([-1.0, 1.0], 50)
    values = drawn(family, mean(np.outer(rows, columns))).astype(float)

    def cost(both):
        latent = np.outer(*np.split(both, [60]))
        slopes = mean(latent) - values
        total = np.exp(latent) if family == "poisson" else np.logaddexp(0, latent)
        return np.sum(total - values * latent), np.concatenate([slopes @ both[60:], both[:60] @ slopes])

    best = minimize(cost, np.concatenate([rows, columns]), jac=True, options={"gtol": 1e-7}).x
    model = dtucker.complete(values, 1, "trust-region", likelihood=family, nuclear=0)
    assert model.to_xarray().values == pytest.approx(mean(np.outer(*np.split(best, [60]))), rel=1e-4)
    with pytest.warns(dtucker.DTuckerWarning, match="describe log (rates|odds)"):
        assert mean(model.to_tensorly().to_tensor()) == pytest.approx(model.to_xarray().values)


def test_a_solver_without_a_rank_gets_the_one_that_the_search_finds():
    sample = fitted("poisson")[0]
    model = dtucker.complete(sample.data, method="cg", likelihood="poisson")
    assert (model.rank, model.summary["method"]) == ((3, 3, 3), "cg") and sample.error(model) < 0.35


@pytest.mark.parametrize(
    ("family", "value", "takes"),
    [("poisson", 2.5, "whole numbers"), ("negative-binomial", -1, "zero or more"), ("bernoulli", 2, "only 0 and 1")],
)
def test_a_value_that_the_family_cannot_take_is_refused_with_its_place(family, value, takes):
    table = pd.DataFrame({"shop": list("aabbc"), "item": list("xyxyy"), "value": [0, 1, 1, value, value]})
    with pytest.raises(dtucker.DTuckerError, match=f"{takes}.*at shop b, item y is {value}, and 1 more"):
        dtucker.complete(table, likelihood=family)
    with pytest.raises(dtucker.DTuckerError, match=f"at mode0 24, mode1 3, mode2 1 is {value}"):
        fitted(family)[1].fold_in(dtucker.Observations.from_coordinates([[24, 3, 1]], [value]))


def test_poisson_on_counts_that_vary_more_names_the_negative_binomial():
    with pytest.warns(dtucker.DTuckerWarning, match="vary more than a Poisson's.*negative-binomial"):
        dtucker.complete(fitted("negative-binomial")[0].data, likelihood="poisson")


@each_family
def test_a_new_row_is_folded_in_about_as_well_as_it_is_fitted(family):
    sample, whole = fitted(family)
    coords, values, _ = sample.data.to_coordinates()
    new = coords[:, 0] >= 22
    earlier, later = (dtucker.Observations.from_coordinates(coords[each], values[each]) for each in (~new, new))
    model, cells = dtucker.complete(earlier, 3, "bayes", likelihood=family).fold_in(later), coords[new]
    errors = [np.std(each.predict(cells) - sample.truth[tuple(cells.T)]) for each in (model, whole)]
    assert errors[0] < 1.5 * errors[1]


def test_a_model_keeps_its_family_when_saved_tested_and_continued(tmp_path):
    sample, model = fitted("negative-binomial")
    gaps, new = np.argwhere(~sample.known), drawn("negative-binomial", sample.truth[~sample.known], seed=1)
    evaluation = model.evaluate(dtucker.Observations.from_coordinates(gaps, new, model.shape))
    assert evaluation.deviance == pytest.approx(2 * kl_div(new, model.predict(gaps)).mean())
    assert evaluation.mean_deviance == pytest.approx(2 * kl_div(new, model.summary["mean"]).mean())
    model.save(tmp_path / "model")
    loaded = dtucker.load(tmp_path / "model")
    assert np.array_equal(loaded.interval(gaps), model.interval(gaps))
    again = dtucker.complete(sample.data, start=loaded)
    assert again.summary["likelihood"] == "negative-binomial" and sample.error(again) < 0.35
    with pytest.raises(dtucker.DTuckerError, match="'negative-binomial', which 'bernoulli' cannot continue"):
        dtucker.complete(sample.data, start=loaded, likelihood="bernoulli")


def test_a_table_gets_rates_only_from_a_named_family_and_else_a_warning_of_their_loss():
    table = counted("poisson", -1.0).data.to_frame()
    gappy = table.assign(value=table.value.where(table.index % 3 > 0))
    with pytest.warns(dtucker.DTuckerWarning, match="their sum is too low.*likelihood='poisson'"):
        assert (dtucker.fill(gappy).value % 1 == 0).all()
    assert dtucker.fill(gappy, likelihood="poisson").value[::3].sum() == pytest.approx(table.value[::3].sum(), rel=0.1)


def test_a_count_that_is_far_too_high_is_the_first_anomaly():
    sample, model = fitted("poisson")
    coords, values, _ = sample.data.to_coordinates()
    values[7] = 10 * sample.truth[tuple(coords[7])] // 1 + 20
    worst = model.anomalies(dtucker.Observations.from_coordinates(coords, values), 2)
    assert worst.iloc[0, :3].tolist() == coords[7].tolist() and abs(worst.score[1]) < 5 < worst.score[0]


def test_counts_over_time_gain_from_their_neighbors():
    rates = np.exp(3 + walks((120, 12), step=0.15))
    known = np.random.default_rng(0).random(rates.shape) < 0.7
    counts, gaps = np.where(known, drawn("poisson", rates), np.nan), np.argwhere(~known)
    with_blend, alone = (dtucker.complete(counts, likelihood="poisson", local=local) for local in ("auto", False))
    errors = [kl_div(rates[~known], each.predict(gaps)).mean() for each in (with_blend, alone)]
    new, (low, high) = drawn("poisson", rates[~known], seed=1), with_blend.interval(gaps)
    assert errors[0] < 0.8 * errors[1] and (low % 1 == 0).all() and 0.85 < np.mean((low <= new) & (new <= high)) < 0.97


@pytest.mark.parametrize("options", [{"method": "bayes"}, {"method": "cg", "max_iterations": 400}])
def test_workers_fit_a_store_as_threads_do(client, tmp_path, options):
    data = fitted("poisson")[0].data
    here, there = (
        dtucker.complete(source, 3, likelihood="poisson", client=engine, tol=1e-3, **options)
        for source, engine in ((data, None), (data.to_zarr(tmp_path / "store"), client))
    )
    assert there.predict(data) == pytest.approx(here.predict(data), rel=1e-4)


def test_a_named_noise_is_the_only_one_tried():
    coords, values, _ = planted(noise=0.02).data.to_coordinates()
    values[::30] += 5 * values.std()
    data = dtucker.Observations.from_coordinates(coords, values)
    models = {name: dtucker.complete(data, 3, likelihood=name) for name in ("gaussian", "student-t")}
    assert [model.summary["likelihood"] for model in models.values()] == list(models)
    assert planted().error(models["student-t"]) < planted().error(models["gaussian"]) / 2
    with pytest.raises(dtucker.DTuckerError, match="Least squares has no heavy tails"):
        dtucker.complete(data, 3, "cg", likelihood="student-t")
