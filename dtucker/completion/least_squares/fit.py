"""A least-squares fit from beginning to end."""

from dataclasses import replace
from typing import NamedTuple

from dtucker.completion.history import Choice
from dtucker.completion.least_squares.continuation import Outcome, fit_from_scratch
from dtucker.completion.least_squares.objective import Objective
from dtucker.completion.least_squares.points import padded
from dtucker.completion.least_squares.run import Runner
from dtucker.completion.least_squares.settings import Settings
from dtucker.completion.sums import EntrySums
from dtucker.completion.supervisor import Supervisor
from dtucker.errors import DTuckerError
from dtucker.solvers.status import Status
from dtucker.tensor.tucker import Tucker

MOST_WEIGHT_TRIALS = 5


class Fit(NamedTuple):
    """A model with orthonormal factors, and how it came about. `settings` hold the weights that were used."""

    tucker: Tucker
    status: Status
    validation_rmse: float | None
    choices: list[Choice]
    settings: Settings


def fit_least_squares(
    sums: EntrySums,
    validation: EntrySums | None,
    settings: Settings,
    supervisor: Supervisor,
    stage: str,
    start: Tucker | None = None,
) -> Fit:
    """Fit a model of `settings.rank`. A `start` of a lower rank is raised to it."""
    runner = Runner(validation, supervisor)
    objective = Objective(sums, _with_usual_weights(settings, sums))
    if start is None:
        outcome = fit_from_scratch(runner, stage, objective)
    else:
        outcome = Outcome(runner.run(stage, objective, _start_from(start, objective)), objective)
    restarted = outcome.restarted
    if validation:
        for name in settings.open_weights:
            outcome = _tuned(name, outcome, runner, stage, settings.max_iterations)

    run, used = outcome.run, outcome.objective.settings
    model = outcome.objective.scaling.model(run.point).orthonormalized()
    status = supervisor.verdict or run.status
    assert status is not None, "the run has ended"
    choices = _choices(settings, used, model.rank, restarted, validated=validation is not None)
    weights = {name: getattr(used, name) for name in ("nuclear", *settings.open_weights)}
    return Fit(
        padded(model, settings.rank, 0.0, settings.seed),
        status,
        run.validation_rmse,
        choices,
        replace(settings, **weights),
    )


def _with_usual_weights(settings: Settings, sums: EntrySums) -> Settings:
    """Fill each open weight with one that makes the side information worth a fraction of an entry per row."""
    statistics = sums.statistics
    variance = statistics.rmse_of(statistics.mean) ** 2 / (statistics.rmse_of(0.0) ** 2 or 1.0)
    modes = {"feature_weight": settings.features, "graph_weight": settings.graphs}
    rows = {name: max(sums.shape[mode] for mode in modes[name]) for name in settings.open_weights}
    return replace(
        settings, **{name: 0.1 * max(variance, 1e-12) * rows[name] / statistics.count for name in rows}
    )


def _start_from(start: Tucker, objective: Objective) -> Tucker:
    settings, shape = objective.settings, objective.sums.shape
    if start.shape != shape or any(have > want for have, want in zip(start.rank, settings.rank, strict=True)):
        raise DTuckerError(
            f"The start has shape {start.shape} and rank {start.rank}. It must have the data's shape, "
            f"{shape}, and at most rank {settings.rank}."
        )
    point = objective.scaling.point(start)
    if start.rank == settings.rank:
        return point
    return padded(
        point, settings.rank, 0.05 * objective.sums.rmse(start) / objective.scaling.rms, settings.seed
    )


def _tuned(name: str, best: Outcome, runner: Runner, stage: str, max_iterations: int) -> Outcome:
    """Move one weight up, or else down, by powers of ten while the validation error falls."""
    first = best
    for factor in (10.0, 0.1):
        for _ in range(MOST_WEIGHT_TRIALS):
            if runner.supervisor.verdict:
                return best
            weight = factor * getattr(best.objective.settings, name)
            settings = replace(best.objective.settings, max_iterations=max_iterations, **{name: weight})
            objective = Objective(best.objective.sums, settings)
            trial = Outcome(runner.run(f"{stage}, {name} {weight:.1e}", objective, best.run.point), objective)
            if not trial.beats(best):
                break
            best = trial
        if best is not first:
            break
    return best


def _choices(
    asked: Settings, used: Settings, rank: tuple[int, ...], restarted: bool, validated: bool
) -> list[Choice]:
    reason = "it had the lowest validation error" if validated else "a usual value; no entries were held out"
    choices = [
        Choice(name.replace("_", " "), f"{getattr(used, name):.2g}", reason) for name in asked.open_weights
    ]
    if restarted:
        reason = "the plain start grew components that the observed entries do not pin down"
        choices.append(Choice("start", "a fading nuclear-norm penalty", reason))
    if used.nuclear != asked.nuclear:
        reason = "the entries are too few or too noisy for this rank without one; nuclear=0 leaves it out"
        choices.append(Choice("nuclear-norm penalty", f"{used.nuclear:.2g}", reason))
    if rank != asked.rank:
        reason = f"the entries support no more, so the rest of the core of rank {asked.rank} is zero"
        choices.append(Choice("rank in use", str(rank), reason))
    return choices
