"""The estimate of memory, and what the search does about it. benchmarks/sweeps.py sets it beside measured peaks."""

import pytest

from dtucker.completion.complete import fit
from dtucker.completion.options import Options
from dtucker.completion.training import memory
from tests.completion.bayes.test_held_rows import RANK, ratings
from tests.workers import IN_ROUNDS


def test_held_rows_cost_the_workers_and_not_the_driver():
    def needed(users, workers, held=True):
        return memory.estimate((users, 10_000, 700), 200 * users, (8, 8, 3), "bayes", workers, held=held, limit=6e9)

    rows = 5_000_000 * 44 * 8
    assert needed(5_000_000, 2).driver < 1e9 < rows < needed(5_000_000, 2, held=False).driver
    assert needed(5_000_000, 2).worker - needed(5_000_000, 4).worker == pytest.approx(rows / 2, rel=0.05)
    assert needed(5_000_000, 2).worker + needed(5_000_000, 2).entries < 0.7 * 6e9


@pytest.mark.filterwarnings("ignore::dtucker.DTuckerWarning")
def test_rows_that_the_driver_has_no_room_for_are_neither_smoothed_nor_fitted_by_least_squares(monkeypatch):
    def subjects():
        model = fit(ratings(smooth=True), Options(RANK, local=False, max_iterations=8), IN_ROUNDS)
        stages = " ".join(record.stage for record in model.history)
        return any("along mode0" in choice.chosen for choice in model.choices), "least squares" in stages

    assert subjects() == (True, True)
    monkeypatch.setattr(memory, "fits", lambda *given: given[5:] == (True,))
    assert subjects() == (False, False)
