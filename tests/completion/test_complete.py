import os
import signal
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dtucker
from dtucker import DTuckerError, DTuckerWarning, Status
from dtucker.completion.training import monitor
from dtucker.data.entries import shards
from tests.completion.samples import planted

METHODS = ["auto", "bayes", "trust-region", "cg"]
CELLS = np.argwhere(np.ones((24, 20, 16)))[::7]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": (25, 5, 5)}, "rank of mode 0, 25, is above the mode's size, 24"),
        ({"rank": (5, 2, 2)}, "rank of mode 0, 5, is above the product of the others, 4"),
        ({"rank": (2, 2)}, r"has 2 numbers, but shape \(24, 20, 16\) has 3 modes"),
        ({"rank": 0}, "rank must be a positive whole number, or one per mode, not 0"),
        ({"method": "als"}, "method must be one of 'auto', .*, not 'als'"),
        ({"validation": 1.5}, "validation fraction must lie between 0 and 1, not 1.5"),
        ({"time_budget": 0}, "time budget must be a positive number of seconds, not 0"),
        ({"seed": -1}, "seed must be a whole number, zero or more, not -1"),
        ({"tol": float("nan")}, "tol must be a finite number, zero or more, not nan"),
        ({"start": "model.zarr"}, "start must be a Model, not str. Open a saved one with dtucker.load"),
        ({"client": "tcp://host:8786"}, "client must be a distributed.Client or None, not str"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(DTuckerError, match=message):
        dtucker.complete(planted().data, **options)


def test_a_fit_that_cannot_fit_in_memory_is_refused_with_its_estimate():
    data = dtucker.Observations.from_coordinates([[0, 0], [1, 1]], [1, 2], (2_000_000_000, 1000))
    with pytest.raises(DTuckerError, match=r"needs about [\d,.]+ GB"):
        dtucker.complete(data, 100, "cg")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rank", [None, 3])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["zero", "constant", "rank one"])
def test_degenerate_data_is_fitted_exactly(kind, method, rank):
    truth = {"zero": 0.0, "constant": -7.5, "rank one": np.arange(1.0, 11)}[kind] * np.ones((12, 11, 10))
    gappy = np.where(np.random.default_rng(0).random(truth.shape) < 0.5, truth, np.nan)
    with nullcontext() if kind == "rank one" else pytest.warns(dtucker.DTuckerWarning, match="All values are"):
        model = dtucker.complete(gappy, rank, method)
    assert_allclose(model.fill(gappy), truth, atol=1e-3)
    assert all(np.isfinite(part).all() for part in (model.core, *model.factors, *model.interval([[0, 0, 0]])))


@pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shape", "count"), [((1, 1), 1), ((3, 3), 1), ((2, 3, 1), 4), ((50, 60, 70), 150)])
def test_very_few_entries_give_a_finite_model(shape, count, method):
    random = np.random.default_rng(0)
    data = dtucker.Observations.from_coordinates(
        random.integers(0, shape, (count, len(shape))), random.random(count), shape
    )
    assert np.abs(dtucker.complete(data, method=method).to_xarray()).max() < 100


def test_fewer_entries_than_parameters_give_a_warning():
    with pytest.warns(DTuckerWarning) as caught:
        dtucker.complete(planted(share=0.02).data, 5, "cg", max_iterations=3)
    assert str(caught[0].message).startswith("There are fewer entries")
    assert len(caught) > 1
    assert {each.filename for each in caught} == {__file__}


def test_no_linear_index_is_formed():
    coords = np.random.default_rng(0).integers(0, 4, (3000, 5)) * 33_333
    data = dtucker.Observations.from_coordinates(coords, (1 + coords[:, 0] / 1e5) * (1 + coords[:, 4] / 1e5))
    assert dtucker.complete(data, 1).rmse(data) < 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_shards_and_workers_change_the_answer_only_by_rounding(method, client, monkeypatch, tmp_path):
    options = {"rank": (3, 2, 2), "method": method}
    expected = dtucker.complete(planted(noise=0.2).data, **options).predict(CELLS)
    monkeypatch.setattr(shards, "ONE_SHARD_ENTRIES", 1)
    stored = planted(noise=0.2).data.to_zarr(tmp_path / "store")
    first, second = (dtucker.complete(stored, client=client, **options).predict(CELLS) for _ in range(2))
    assert len(stored.shards) == 8
    assert_allclose(first, expected, atol=1e-6)
    assert np.array_equal(first, second)


@pytest.mark.parametrize("method", METHODS)
def test_a_time_budget_is_honored(method, monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(monitor, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def a_second_passes(_):
        clock.now += 1

    sample = planted(noise=0.2)
    with pytest.warns(DTuckerWarning, match="time budget"):
        model = dtucker.complete(sample.data, 3, method, time_budget=4, progress=a_second_passes)
    assert (model.status, len(model.history)) == (Status.TIME_LIMIT, 4)
    assert sample.error(model) < 1


@pytest.mark.parametrize(("method", "rank"), [("auto", None), ("bayes", 3), ("trust-region", 4), ("lbfgs", 3)])
def test_a_fit_that_is_interrupted_anywhere_resumes_to_the_same_answer(method, rank, tmp_path):
    data = planted(noise=0.05).data
    whole = dtucker.complete(data, rank, method)
    for stop in np.linspace(1, len(whole.history) - 1, 4, dtype=int):
        records, options = [], {"checkpoint": tmp_path / f"checkpoint{stop}"}

        def interrupt(record, records=records, stop=stop):
            records.append(record)
            if len(records) == stop:
                os.kill(os.getpid(), signal.SIGINT)

        with pytest.warns(DTuckerWarning, match="interrupted|no better"):
            assert dtucker.complete(data, rank, method, progress=interrupt, **options).status is Status.INTERRUPTED
        resumed = dtucker.complete(data, rank, method, progress=records.append, **options)
        assert_allclose(resumed.predict(CELLS), whole.predict(CELLS), atol=1e-9)
        assert len(records) <= len(resumed.history) == len(whole.history)


def test_a_checkpoint_of_other_data_or_settings_is_refused(tmp_path):
    dtucker.complete(planted().data, 2, "cg", checkpoint=tmp_path)
    for data, rank, difference in [(planted(seed=1).data, 2, "data was"), (planted().data, 3, "rank was")]:
        with pytest.raises(DTuckerError, match=difference):
            dtucker.complete(data, rank, "cg", checkpoint=tmp_path)


@pytest.mark.parametrize("method", METHODS)
def test_a_fit_continues_on_more_data(method):
    sample = planted(share=0.4, noise=0.2)
    few, _ = sample.data.split(0.7)
    early = dtucker.complete(few, (3, 2, 2), method)
    later, fresh = (dtucker.complete(sample.data, (3, 2, 2), method, start=start) for start in (early, None))
    assert sample.error(later) < min(0.7 * sample.error(early), 1.1 * sample.error(fresh))
    assert later.history[0].cost < fresh.history[0].cost


def test_a_continued_fit_keeps_the_rows_that_only_its_start_has_seen():
    sample = planted(share=0.4, noise=0.05)
    coords, values, _ = sample.data.to_coordinates()
    later = dtucker.Observations.from_coordinates(coords[coords[:, 0] != 5], values[coords[:, 0] != 5])
    model = dtucker.complete(later, (3, 2, 2), "cg", start=dtucker.complete(sample.data, (3, 2, 2), "cg"))
    assert np.std(model.to_xarray().to_numpy()[5] - sample.truth[5]) < 0.05 * sample.truth[5].std()
