"""The longest mode's rows on the workers, beside the same fit with them on the driver."""

import pickle
import shutil
import signal
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dtucker
from dtucker.completion.bayes.draws import _Draws, normal_rows
from dtucker.completion.bayes.features import Features
from dtucker.completion.bayes.pattern import find_pattern
from dtucker.completion.bayes.priors import SideInformation
from dtucker.completion.bayes.start import initial, standardize
from dtucker.completion.bayes.sweep import sweep
from dtucker.completion.complete import fit
from dtucker.completion.likelihoods import Gaussian, Poisson, StudentT
from dtucker.completion.model.model import estimate_of
from dtucker.completion.options import Options
from dtucker.completion.training.sums import EntrySums
from dtucker.data.entries.shards import Shard
from dtucker.engine import ThreadEngine
from dtucker.engine.remote.engine import _KeptArray
from dtucker.engine.tall import Tall
from dtucker.storage.chunked import ChunkedArray
from tests.completion.samples import planted_cube
from tests.workers import IN_ROUNDS

pytestmark = pytest.mark.filterwarnings("ignore:.*label not seen in training")

SHAPE, RANK = (300, 40, 6), (3, 3, 2)
ON_DRIVER = replace(IN_ROUNDS, least_held_rows=10**9)
CELLS = np.random.default_rng(0).integers(0, SHAPE, (300, 3))


def ratings(counts=False, smooth=False):
    """Slices span shards, and one fills several. Some rows are empty: at both ends, between shards and within."""
    random, truth = np.random.default_rng(1), planted_cube(SHAPE, RANK)
    truth = np.cumsum(truth - truth.mean(axis=0), axis=0) if smooth else truth
    known = random.random(SHAPE) < 0.06
    known[7], known[[0, 1, 50, 298, 299]], known[100:104] = True, False, False
    noise = random.choice([0.1, 0.5], SHAPE[0])[:, None, None] * random.normal(size=SHAPE)
    values = random.poisson(np.exp(truth / truth.std() / 2)) if counts else truth / truth.std() + noise
    weights = random.uniform(0.5, 2, known.sum())
    data = dtucker.Observations.from_coordinates(np.argwhere(known), values[known], SHAPE, weights)
    entries = data.shards[0].load()
    heavy, gap = np.searchsorted(entries.indices[0], [7, 100])
    edges = [0, heavy + 50, heavy + 100, heavy + 150, gap, 3000, len(entries)]
    shards = tuple(Shard.holding(entries[a:b], data.nesting) for a, b in pairwise(edges))
    return replace(data, shards=shards)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("dtucker.engine.threads.SMALLEST_SHARE", 1)
    monkeypatch.setattr("dtucker.storage.chunked._CHUNK", 4000)
    monkeypatch.setattr("dtucker.storage.chunked._STEP", 500)


def swept(sums, sides, likelihood, held, sweeps=4, **changes):
    observation, mean = standardize(sums, likelihood)
    posterior = initial(replace(observation, **changes), mean, RANK, np.random.default_rng(0))
    for _ in range(sweeps):
        posterior, elbo = sweep(posterior, sums, sides, held=held)
    assert isinstance(posterior.factors[0].covariances, Tall) == held
    return posterior, elbo


@pytest.mark.parametrize(
    ("likelihood", "slice_noise"), [(Gaussian(), False), (Gaussian(), True), (StudentT(4.0), False), (Poisson(), False)]
)
def test_sweeps_give_the_same_posterior(likelihood, slice_noise):
    with EntrySums(ratings(counts=isinstance(likelihood, Poisson)), ThreadEngine(6)) as sums:
        sides = [SideInformation(counts) for counts in sums.statistics.slice_counts]
        (found, elbo), (wanted, wanted_elbo) = (
            swept(sums, sides, likelihood, held, 8, slice_noise=slice_noise) for held in (True, False)
        )
    assert elbo == pytest.approx(wanted_elbo, rel=1e-9) and found.has_slice_noise == slice_noise
    assert_allclose(found.factors[0].means, wanted.factors[0].means, atol=1e-7)
    assert_allclose(found.factors[0].covariances, wanted.factors[0].covariances, atol=1e-7)


def test_patterns_give_the_posterior_that_an_exact_solve_on_the_driver_does(monkeypatch):
    def exactly(inverse, coupling, residual, steps):
        units = np.eye(residual.size).reshape(-1, *residual.shape)
        matrix = np.transpose([(unit + inverse(coupling(unit))).ravel() for unit in units])
        return np.linalg.solve(matrix, inverse(residual).ravel()).reshape(residual.shape), 0 * residual

    def with_patterns(sums, held):
        sides = [SideInformation(counts) for counts in sums.statistics.slice_counts]
        for mode in (0, 1):
            pattern = find_pattern(sums, mode, 1 - mode, 4, 0, held)
            assert isinstance(pattern.basis if mode else pattern.coordinates, Tall) == held
            sides[mode] = replace(sides[mode], features=Features(None, sides[mode].active, pattern))
        posterior, elbo = swept(sums, sides, Gaussian(), held)
        maps = [sides[n].features.pattern_maps(posterior.factors[n].prior.coefficients)[0] for n in (0, 1)]
        return elbo, posterior.factors[0].means, *maps

    monkeypatch.setattr("dtucker.completion.bayes.priors.solve", exactly)
    with EntrySums(ratings(), ThreadEngine(6)) as sums:
        for found, wanted in zip(with_patterns(sums, True), with_patterns(sums, False), strict=True):
            assert_allclose(found, wanted, rtol=1e-6, atol=1e-8)


def test_lazy_draws_are_the_generators_own(monkeypatch):
    monkeypatch.setattr(_Draws, "step", 8)
    lazy, plain = np.random.default_rng(0), np.random.default_rng(0)
    assert np.array_equal(normal_rows(lazy, 0.3, 30, 2)[11:], plain.normal(0, 0.3, (30, 2))[11:])
    assert lazy.random() == plain.random()


def test_rows_that_turn_out_to_be_smooth_go_back_to_the_driver():
    found, wanted = (fit(ratings(smooth=True), Options(RANK, "bayes"), each) for each in (IN_ROUNDS, ON_DRIVER))
    assert "along mode0" in [choice.chosen for choice in found.choices]
    assert_allclose(found.predict(CELLS), wanted.predict(CELLS), atol=1e-6)


def test_the_driver_fetches_no_rows_and_the_scheduler_keeps_no_history(client, monkeypatch):
    monkeypatch.setattr(_KeptArray, "read", lambda *_: pytest.fail("rows reached the driver"))
    monkeypatch.setattr("dtucker.engine.stored.LARGE_BYTES", 0)
    scheduler = client.cluster.scheduler
    for likelihood, sweeps, most_tasks in (("gaussian", 8, 30), ("student-t", 18, 80)):
        # The client is shared, and what other tests left on it may not have been collected yet.
        tasks, others = [], set(scheduler.tasks)
        options = Options(
            RANK,
            "bayes",
            likelihood=likelihood,
            tol=0,
            max_iterations=sweeps,
            local=False,
            client=client,
            progress=lambda _, tasks=tasks, others=others: tasks.append(len(set(scheduler.tasks) - others)),
        )
        with pytest.warns(dtucker.DTuckerWarning):
            # So few rows can seem smooth by chance.
            model = fit(ratings(), options, replace(IN_ROUNDS, ordered_modes=False))
            wanted = fit(ratings(), replace(options, client=None), replace(ON_DRIVER, ordered_modes=False))
        assert max(tasks) <= most_tasks
        assert_allclose(model.interval(CELLS), wanted.interval(CELLS), atol=1e-6)


def test_a_checkpoint_has_the_workers_rows_once_and_resumes(client, tmp_path):
    def interrupt(record):
        if record.iteration == 3:
            signal.raise_signal(signal.SIGINT)

    options = Options(RANK, "bayes", tol=0.003, checkpoint=tmp_path, client=client)
    with pytest.warns(dtucker.DTuckerWarning, match="not converge"):
        fit(ratings(), replace(options, progress=interrupt), IN_ROUNDS)
    assert len(list(tmp_path.glob("rows-*"))) == 2
    (litter := tmp_path / f"rows-{'0' * 16}").mkdir()
    records = []
    resumed = fit(ratings(), replace(options, progress=records.append), IN_ROUNDS)
    assert records[0].iteration == 4 and not litter.exists()
    shutil.rmtree(tmp_path)
    wanted = fit(ratings(), Options(RANK, "bayes", tol=0.003), ON_DRIVER)
    assert_allclose(resumed.predict(CELLS), wanted.predict(CELLS), atol=1e-6)


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """A model, and the same as a large one from a store."""
    model = fit(ratings(), Options(RANK, "bayes", local=False), IN_ROUNDS)
    monkeypatch.setattr("dtucker.engine.stored.LARGE_BYTES", 2000)
    model.save(tmp_path / "model.zarr")
    lazy = dtucker.load(tmp_path / "model.zarr")
    assert isinstance(estimate_of(lazy).low_rank.modes[0].means, Tall)
    return model, lazy


def test_a_large_model_reads_one_step_of_its_rows_for_one_user(saved, tmp_path, monkeypatch):
    steps, read = set(), ChunkedArray._read_step
    monkeypatch.setattr(ChunkedArray, "_read_step", lambda *a: steps.add((a[0]._name, a[1])) or read(*a))
    lazy = dtucker.load(tmp_path / "model.zarr")
    assert (repr(lazy), steps) == (repr(saved[0]), set())
    for query in (lambda m: m.interval([[200, 3, 1]]), lambda m: m.top(1, {"mode0": 200}, k=3)["prediction"]):
        assert_allclose(query(lazy), query(saved[0]))
    assert sorted(name for name, _ in steps) == ["estimate/covariances0", "estimate/means0", "estimate/noise0"]


def test_a_large_model_does_all_that_a_small_one_does(saved, client, tmp_path):
    (model, lazy), data = saved, ratings()
    new = {"mode0": [300] * 3, "mode1": [1, 2, 3], "mode2": 0, "value": [1.0, 0.0, -1.0]}
    uses = [
        lambda m: m.factors[0],
        lambda m: m.top(0, {"mode1": 3}, k=5)["prediction"],
        lambda m: m.similar(0, 7)["similarity"],
        lambda m: m.anomalies(data)["score"],
        lambda m: m.fold_in(new).predict([[300, 5, 0]]),
        lambda m: m.rmse(data.to_zarr(tmp_path / "data.zarr", overwrite=True), client=client),
    ]
    for use in uses:
        assert_allclose(use(lazy), use(model), atol=1e-9)
    lazy.save(tmp_path / "model.zarr", overwrite=True)
    for each in (lazy, dtucker.load(tmp_path / "model.zarr"), pickle.loads(pickle.dumps(lazy))):
        assert_allclose(each.interval(CELLS), model.interval(CELLS))
