"""The weights of features and graphs, where the user has left them open."""

from dataclasses import replace
from typing import Any

from dtucker.completion.least_squares.continuation import solve
from dtucker.completion.least_squares.run import Outcome, Rules, Runner
from dtucker.completion.least_squares.settings import Settings
from dtucker.completion.training.sums import EntrySums

MOST_TRIALS = 8
ITERATIONS_PER_TRIAL = 60
# A smaller relative fall of the validation error is no reason to move a weight.
LEAST_GAIN = 2e-4


def with_usual_weights(settings: Settings, sums: EntrySums) -> Settings:
    """Fill each open weight with one that makes the side information worth about one entry per row."""
    statistics = sums.statistics
    variance = statistics.rmse_of(statistics.mean) ** 2 / (statistics.rmse_of(0.0) ** 2 or 1.0)
    modes = {"feature_weight": settings.features, "graph_weight": settings.graphs}
    rows = {name: max(sums.shape[mode] for mode in modes[name]) for name in settings.open_weights}
    weights: dict[str, Any] = {name: max(variance, 1e-12) * rows[name] / statistics.count for name in rows}
    return replace(settings, **weights)


def tuned(runner: Runner, names: list[str], last: Outcome) -> Outcome:
    """Move each weight up, or else down, by powers of ten while the validation error falls, and finish there."""
    assert runner.best is not None, "there are validation entries"
    best = first = runner.best
    spare = runner.iterations_left
    for name in names:
        for factor in (10.0, 0.1):
            if (moved := _walk(runner, best, name, factor)) is not best:
                best = moved
                break
    if best is first or runner.monitor.stop_reason:
        return last
    asked = last.objective.settings
    weights = {name: getattr(best.objective.settings, name) for name in ("shrinkage", *names)}
    runner.iterations_left = max(spare, asked.max_iterations // 2)
    return solve(runner, "chosen weights", last.objective.changed(**weights), best.run.lowest)


def _walk(runner: Runner, best: Outcome, name: str, factor: float) -> Outcome:
    for _ in range(MOST_TRIALS):
        if runner.monitor.stop_reason or (best.run.validation_rmse or 0.0) < 1e-6 * best.objective.scaling.rms:
            break
        weight = factor * getattr(best.objective.settings, name)
        runner.iterations_left = min(ITERATIONS_PER_TRIAL, best.objective.settings.max_iterations) + 1
        trial = runner.run(
            f"{name.replace('_', ' ')} {weight:.1e}",
            best.objective.roughly(**{name: weight}),
            best.run.lowest,
            Rules(until=lambda state, residual: state.iteration > 5 and state.gradient_norm < 1e-3 * residual),
        )
        if not trial.beats(best, LEAST_GAIN):
            break
        best = trial
    return best
