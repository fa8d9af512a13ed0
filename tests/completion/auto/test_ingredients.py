"""Each ingredient of the search has a synthetic problem that the search solves with it, and fails without it."""

import math
from dataclasses import fields

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import dtucker
from benchmarks import problems
from dtucker.completion.complete import fit
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from tests.completion.samples import Sample, counted, observed, outages, planted, planted_cube, ratings_by_taste, walks


def gappy(cube, truth, known):
    known = np.broadcast_to(known, cube.shape)
    return Sample(dtucker.read(np.where(known, cube, np.nan)), truth, known, 0.0)


def graded(weights, seed):
    random = np.random.default_rng(seed)
    return dtucker.CP(weights, [random.normal(size=(size, len(weights))) for size in (30, 25, 20)]).to_dense(), random


def series_in_different_units():
    truth, units = planted_cube((30, 25, 10), (3, 3, 3)), np.geomspace(1e-3, 1e6, 10)
    noisy = np.random.default_rng(0).normal(truth, 0.05 * truth.std())
    data = gappy(noisy * units, truth, observed(truth, 0.5).known).data
    smallest = np.argwhere(np.ones((30, 25, 1)))
    return data, lambda model: np.std(model.predict(smallest) / units[0] - truth[..., 0].ravel()) / truth.std()


def counts():
    random = np.random.default_rng(0)
    rates = dtucker.CP(np.ones(3), [random.gamma(2, 1, (size, 3)) for size in (30, 25, 20)]).to_dense() ** 2
    sample = gappy(random.poisson(rates).astype(float), rates, observed(rates).known)
    return sample.data, sample.error


def rare_events():
    sample = counted("poisson", level=-1.5, shape=(30, 25, 20), share=0.6)
    return sample.data, sample.error


def chosen_ratings():
    train, test = ratings_by_taste()
    return dtucker.read(train), lambda model: model.rmse(test)


def quiet_and_noisy_slices():
    truth = planted_cube((30, 25, 20), (3, 2, 2))
    spreads = np.where(np.arange(30) < 15, 0.05, 0.5)[:, None, None] * truth.std()

    def misjudged_ratio(model):
        low, high = model.interval([[0, 0, 0], [29, 0, 0]])
        return abs((high - low)[1] / (high - low)[0] / 10 - 1)

    return observed(np.random.default_rng(0).normal(truth, spreads)).data, misjudged_ratio


def outliers():
    truth, random = graded(np.geomspace(1, 0.2, 3), seed=0)
    sample = observed(truth, 0.3, 0.01)
    coords, values, _ = sample.data.to_coordinates()
    values[::30] += random.normal(0, 10 * values.std(), len(values[::30]))
    return dtucker.Observations.from_coordinates(coords, values), sample.error


def nearly_empty_days():
    days = np.linspace(0, 4, 60)
    truth = np.tensordot(np.column_stack([np.sin(days), np.cos(days)]), planted_cube((2, 9, 8), (2, 2, 2)), 1)
    known = ~np.isin(np.arange(60), [7, 30, 31])[:, None, None] | (np.arange(72) == 0).reshape(9, 8)
    sample = gappy(np.random.default_rng(0).normal(truth, 0.05 * truth.std()), truth, known)
    return sample.data, sample.error


def missing_fibres(seed):
    """Each fibre has errors of its own that are correlated along it, as a station's day has."""
    random, truth = np.random.default_rng(seed), planted_cube((30, 10, 60), (3, 2, 3), seed)
    correlated = random.normal(size=(30, 10, 4)) @ random.normal(size=(60, 4)).T / 2
    cube = truth + truth.std() * (0.6 * correlated + random.normal(0, 0.1, truth.shape))
    sample = gappy(cube, truth, random.random((30, 10, 1)) < 0.6)
    return sample.data, sample.error


def high_rank():
    sample = planted((40, 35, 12), (14, 11, 3), 0.5, noise=0.02)
    return sample.data, sample.error


def weak_components():
    sample = observed(graded(np.geomspace(1, 1e-4, 5), seed=0)[0], 0.2, 1e-5)
    return sample.data, sample.error


def spurious_directions():
    return problems.planted((2, 5, 3), 100, seed=2).train(), lambda model: np.abs(
        np.subtract(model.rank, (2, 5, 3))
    ).sum()


def sparse_without_a_mean(share, seed):
    sample = observed(planted_cube((40, 40, 40), (2, 2, 2), seed, mean=0), share, 0.05, seed)
    return sample.data, sample.error


def clean():
    sample = planted()
    return sample.data, sample.error


def uniform_noise():
    """Half of uniform noise lies within 0.87 standard deviations, against 0.67 for Gaussian noise."""
    truth = planted_cube((40, 35, 30), (2, 2, 2))
    cube = truth + np.random.default_rng(0).uniform(-1, 1, truth.shape)
    known = observed(truth, 0.5).known

    def miscoverage(model):
        low, high = model.interval(np.argwhere(~known), 0.5)
        return abs(np.mean((low <= cube[~known]) & (cube[~known] <= high)) - 0.5)

    return gappy(cube, truth, known).data, miscoverage


def a_stray():
    sample = planted(noise=0.05)
    coords, values, _ = sample.data.to_coordinates()
    values[100] = 1e9
    return dtucker.Observations.from_coordinates(coords, values), sample.error


def walks_with_gaps():
    truth = walks((60, 150))
    sample = gappy(truth, truth, observed(truth, 0.6).known)
    return sample.data, sample.error


def a_smooth_field():
    truth = gaussian_filter(np.random.default_rng(0).normal(size=(50, 40)), 2)
    sample = gappy(truth, truth, observed(truth, 0.3).known)
    return sample.data, sample.error


def walks_with_outages():
    truth, gaps = walks((1500, 6)), outages((1500, 6), length=40)

    def miscoverage(model):
        low, high = model.interval(np.argwhere(gaps))
        return abs(np.mean((low <= truth[gaps]) & (truth[gaps] <= high)) - 0.9)

    return gappy(truth, truth, ~gaps).data, miscoverage


# The problem, a limit on its loss, and the settings that switch the ingredient off.
INGREDIENTS = {
    "units by slice": (series_in_different_units, 0.06, {"slice_units": False}),
    "strays": (a_stray, 0.03, {"strays": False}),
    "blending": (walks_with_gaps, 0.171, {"blending": False}),
    "local fields": (a_smooth_field, 0.2, {"local_fields": False}),
    "validation like the gaps": (walks_with_outages, 0.1, {"shaped_validation": False}),
    "square roots": (counts, 0.009, {"square_roots": False}),
    "families": (rare_events, 0.5, {"families": False}),
    "the pattern of entries": (chosen_ratings, 0.4, {"pattern_features": False}),
    "noise by slice": (quiet_and_noisy_slices, 0.4, {"slice_noise": False}),
    "heavy tails": (outliers, 0.05, {"heavy_tails": False}),
    "a new start after outliers": (outliers, 0.05, {"outlier_restart_ratio": math.inf}),
    "ordered modes": (nearly_empty_days, 0.05, {"ordered_modes": False, "blending": False}),
    "growth": (high_rank, 0.03, {"growth": 0.0, "regrowth_ratio": math.inf}),
    "regrowth": (weak_components, 1e-3, {"regrowth_ratio": math.inf}),
    "final pruning": (spurious_directions, 0.5, {"final_pruning": False}),
    "random restarts": (lambda: sparse_without_a_mean(0.02, seed=3), 0.1, {"most_attempts": 1}),
    "least squares after a failure": (lambda: sparse_without_a_mean(0.012, seed=7), 0.1, {"ranks_after_failure": ()}),
    "least squares on clean data": (clean, 1e-8, {"least_squares_iterations": 0}),
    "calibration": (uniform_noise, 0.06, {"calibration_prior": 1e12}),
}
WHOLE_FIBRES = [{"fibre_shrinkage": False}, {"gaps_in_fibres": math.inf}]


@pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")
@pytest.mark.parametrize(("problem", "limit", "off"), INGREDIENTS.values(), ids=INGREDIENTS)
def test_the_search_needs(problem, limit, off):
    data, loss = problem()
    assert loss(dtucker.complete(data)) < limit < loss(fit(data, Options(), SearchSettings(**off)))


def test_whole_missing_fibres_need_their_shrinkage_and_their_validation():
    # One draw's error depends on rounding, so several are averaged. A higher rank would only take longer.
    draws = [missing_fibres(seed) for seed in range(4)]
    with_both = np.mean([loss(dtucker.complete(data, 8)) for data, loss in draws])
    for off in WHOLE_FIBRES:
        without = np.mean([loss(fit(data, Options(8), SearchSettings(**off))) for data, loss in draws])
        assert with_both < 0.95 * without, off


def test_every_switch_has_a_problem():
    switches = {field.name for field in fields(SearchSettings) if field.type is bool}
    assert "fibre_shrinkage" in switches
    assert switches <= set().union(*WHOLE_FIBRES, *(off for *_, off in INGREDIENTS.values()))


def test_a_checkpoint_of_other_search_settings_is_refused(tmp_path):
    dtucker.complete(planted().data, 2, "bayes", checkpoint=tmp_path)
    with pytest.raises(dtucker.DTuckerError, match="belongs to another fit: search was None"):
        fit(planted().data, Options(2, "bayes", checkpoint=tmp_path), SearchSettings(ordered_modes=False))
