"""`dtucker.complete` with no options: errors and coverage on test entries, and what each ingredient is worth."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import dtucker
from benchmarks import gap_problems, problems
from benchmarks.harness import print_table, run_sections, timed
from benchmarks.problems import Problem
from dtucker.completion.complete import fit
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings

MOST_TEST_ENTRIES = 500_000


def fitted(problem: Problem, **options: Any) -> tuple[dtucker.Model, float]:
    return timed(lambda: dtucker.complete(problem.train(), **options))


def real() -> None:
    """Public data sets, and the synthetic ratings"""

    def row(problem: Problem) -> list[object]:
        model, seconds = fitted(problem)
        predictions = model.predict(problem.test_coords)
        some = slice(None, None, 1 + len(predictions) // MOST_TEST_ENTRIES)
        low, high = model.interval(problem.test_coords[some], 0.9)
        covered = np.mean((low <= problem.test_values[some]) & (problem.test_values[some] <= high))
        errors = problem.rmse(predictions), problem.relative_error(predictions)
        return [problem.name, *errors, f"{covered:.1%}", model.rank, f"{seconds:.1f}"]

    loaders = [
        problems.movielens_small,
        problems.hangzhou,
        partial(problems.hangzhou, missing=0.3),
        partial(problems.hangzhou, whole_days=True),
        problems.indian_pines,
        problems.bus,
        problems.un_indicators,
        problems.labour_force,
        problems.ratings_stand_in,
    ]
    header = ["Data", "Test RMSE", "Relative error", "In 90% intervals", "Rank", "Seconds"]
    print_table(header, (row(load()) for load in loaders))


def gaps() -> None:
    """Public data with outages and clouds, beside linear interpolation"""

    def row(problem: gap_problems.GapProblem) -> list[object]:
        model, seconds = timed(partial(dtucker.complete, problem.given))
        ours, (rmse, _, relative) = problem.scores(model), problem.errors(problem.interpolated())
        intervals = f"{ours.coverage:.1%}", ours.interval_score
        return [problem.name, ours.rmse, rmse, ours.relative, relative, *intervals, ours.negative, f"{seconds:.0f}"]

    errors = ["RMSE", "Interpolation", "Relative MAE", "Interpolation"]
    header = ["Data", *errors, "In 90% intervals", "Interval score", "Wrongly negative", "Seconds"]
    print_table(header, (row(load()) for load in gap_problems.ALL))


def planted() -> None:
    """Synthetic tensors whose rank is to be found, five seeds each"""

    def row(instances: list[Problem]) -> list[object]:
        models, seconds = zip(*map(fitted, instances), strict=True)
        errors = [p.relative_error(model.predict(p.test_coords)) for p, model in zip(instances, models, strict=True)]
        ranks = ", ".join(map(str, sorted({model.rank for model in models})))
        return [instances[0].name, ranks, f"{max(errors):.1e}", f"{np.median(seconds):.2f}"]

    families = [
        *(partial(problems.planted, (2, 5, 3), condition) for condition in (1, 100)),
        partial(problems.kasai_mishra, (3000,) * 3, (5,) * 3),
    ]
    rows = (row([draw(seed=seed) for seed in range(5)]) for draw in families)
    print_table(["Instance", "Ranks found", "Largest relative error", "Median seconds"], rows)


def _with_outliers() -> Problem:
    problem = problems.planted()
    values = problem.values.copy()
    values[::30] += np.random.default_rng(0).normal(0, 5 * values.std(), len(values[::30]))
    return replace(problem, name="synthetic, 3% outliers", values=values)


def _in_different_units() -> Problem:
    """The test entries are those of the smallest series, which an error in the data's units would hide."""
    problem, units = problems.planted(), np.geomspace(1, 1e6, 40)
    small = problem.test_coords[:, 2] == 0
    values = problem.values * units[problem.coords[:, 2]]
    name = "the smallest of 40 synthetic series in units from 1 to 10⁶"
    return Problem(name, problem.shape, problem.coords, values, problem.test_coords[small], problem.test_values[small])


def _with_missing_bands() -> Problem:
    cube = problems.indian_pines_cube()[:40, :40]
    keep = problems.random_mask(cube.shape, 0.2) & (np.arange(cube.shape[2]) % 10 != 5)
    return Problem.from_cube("a corner of Indian Pines, every tenth band missing", cube, keep)


def ingredients() -> None:
    """Test errors with each ingredient and without it"""
    cases = {
        "Noise by slice": (problems.movielens_small, SearchSettings(slice_noise=False)),
        "Pattern features": (problems.movielens_small, SearchSettings(pattern_features=False)),
        "Square roots": (problems.hangzhou, SearchSettings(square_roots=False)),
        "Units by slice": (problems.un_indicators, SearchSettings(slice_units=False)),
        "Units by slice, small series": (_in_different_units, SearchSettings(slice_units=False)),
        "Heavy tails": (_with_outliers, SearchSettings(heavy_tails=False)),
        "Shrinkage for whole fibres": (
            partial(problems.hangzhou, whole_days=True),
            SearchSettings(fibre_shrinkage=False),
        ),
        "Local fields": (problems.indian_pines, SearchSettings(local_fields=False)),
        "Ordered modes": (_with_missing_bands, SearchSettings(ordered_modes=False)),
    }

    def row(name: str) -> list[object]:
        load, without = cases[name]
        problem = load()
        models = fitted(problem)[0], fit(problem.train(), Options(), without)
        both = [model.predict(problem.test_coords) for model in models]
        medians = (float(np.median(np.abs(each - problem.test_values))) for each in both)
        return [name, problem.name, *map(problem.rmse, both), *medians]

    print_table(["Ingredient", "Data", "RMSE", "Without", "Median error", "Without"], map(row, cases))


def features() -> None:
    """ml-latest-small with features from genres and tags: test RMSE by a film's number of training ratings"""
    folder = problems.public_data("ml-latest-small")
    movielens = dtucker.datasets.movielens(folder)
    train, test = movielens.ratings.split(0.2)
    coords, values, _ = test.to_coordinates()
    ratings = np.bincount(train.to_coordinates()[0][:, 1], minlength=train.shape[1])[coords[:, 1]]

    def row(name: str, **options: Any) -> list[object]:
        model, seconds = timed(partial(dtucker.complete, train, **options))
        squares = (model.predict(coords) - values) ** 2
        groups = ratings == 0, ratings < 5, ratings >= 0
        return [name, *(float(np.sqrt(squares[group].mean())) for group in groups), f"{seconds:.1f}"]

    solver = {"rank": 4, "method": "cg", "validation": 0.1}
    rows = [
        row("Defaults"),
        row("Defaults, with features", features=movielens.features),
        row("CG at rank 4", **solver),
        row("CG at rank 4, with features", **solver, features=movielens.features),
    ]
    print_table(["Fit", "No rating", "Under five", "All films", "Seconds"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dtucker.DTuckerWarning)
    fitted(problems.planted())  # Compilation is left off the clock.
    run_sections(real, gaps, planted, ingredients, features)
