"""Kasai and Mishra (2016): conjugate gradients in the quotient geometry, with the metric scaled by the core."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

import dtucker
from benchmarks.harness import print_table
from benchmarks.papers.runs import draw, least_squares
from benchmarks.problems import Problem, kasai_mishra, sampled, uniform_tucker
from dtucker.geometry import Embedded, Geometry, Quotient
from dtucker.solvers import ConjugateGradient, State, minimize
from dtucker.tensor.ranks import dimension

# Their stopping rule.
MIN_MSE, MAX_ITERATIONS = 1e-12, 250
LARGE = (10_000,) * 3

Case = tuple[Callable[[], Problem], tuple[int, ...]]


def case(shape: tuple[int, ...], rank: tuple[int, ...], oversampling: float = 10, noise: float = 0.0) -> Case:
    return partial(kasai_mishra, shape, rank, oversampling, noise=noise), rank


def diagonal(condition: float) -> Problem:
    """Their instance at 10000³ and oversampling 5, with a superdiagonal core of rank 5 in place of the uniform one."""
    generator, core = np.random.default_rng(2016), np.zeros((5, 5, 5))
    core[np.diag_indices(5, 3)] = np.geomspace(1, 1 / condition, 5)
    truth = dtucker.Tucker(core, [generator.random((size, 5)) for size in LARGE])
    return sampled("", truth, 5 * dimension(LARGE, core.shape), generator)


def descend(problem: Problem, rank: tuple[int, ...], geometry: Geometry) -> tuple[list[float], float]:
    """The training MSE at each iteration from their random start, and the relative test error at the end."""
    errors: list[float] = []

    def note(state: State) -> dtucker.Status | None:
        errors.append(2 * state.cost / len(problem.values))
        return dtucker.Status.CONVERGED if errors[-1] < MIN_MSE else None

    start = uniform_tucker(problem.shape, rank, np.random.default_rng(1))
    # Scaling the start to the data changes nothing much on their own instances, and is fairer on the others.
    scale = np.linalg.norm(problem.values[:9999]) / np.linalg.norm(start.at(problem.coords[:9999]))
    with least_squares(problem) as cost:
        options = {"geometry": geometry, "tol": 1e-14, "max_iterations": MAX_ITERATIONS, "callback": note}
        state = minimize(cost, dtucker.Tucker(scale * start.core, start.factors), solver=ConjugateGradient(), **options)
    return errors, problem.relative_error(state.point.at(problem.test_coords))


def compare(figure: str, cases: Mapping[str, Case], geometries: Mapping[str, Geometry]) -> None:
    panels = {}

    def row(title: str) -> list[object]:
        load, rank = cases[title]
        problem = load()
        runs = {name: descend(problem, rank, geometry) for name, geometry in geometries.items()}
        panels[title] = {name: errors for name, (errors, _) in runs.items()}
        default = problem.relative_error(dtucker.complete(problem.train(), rank).predict(problem.test_coords))
        return [title, *(f"{len(errors) - 1}: {error:.0e}" for errors, error in runs.values()), f"{default:.0e}"]

    print_table(["Instance", *geometries, "`complete(data, rank)`"], map(row, cases))
    draw(figure, panels, "training MSE")


def metrics() -> None:
    """The scaled metric beside the Euclidean one: iterations of CG, and the relative test error"""
    cases = {"200³, rank 10": case((200,) * 3, (10,) * 3)}
    compare("kasai-mishra-metrics", cases, {"Scaled": Quotient(), "Euclidean": Quotient(metric="euclidean")})


def instances() -> None:
    """The scaled quotient geometry beside the embedded one: iterations of CG, and the relative test error"""
    sizes = [(100, 10), (150, 10), (200, 10), *((size, rank) for rank in (5, 10) for size in (3000, 5000, 10_000))]
    cases = {f"{size}³, rank {rank}": case((size,) * 3, (rank,) * 3) for size, rank in sizes}
    cases["10000³, rank 5, oversampling 4"] = case(LARGE, (5,) * 3, 4)
    cases |= {f"diagonal core, condition {each}": (partial(diagonal, each), (5,) * 3) for each in (5, 50, 100)}
    cases |= {f"noise 1e-{power}": case(LARGE, (5,) * 3, noise=10.0**-power) for power in (4, 6, 8, 10, 12)}
    cases["20000 × 7000 × 7000, rank 5"] = case((20_000, 7000, 7000), (5,) * 3)
    cases |= {f"10000³, rank {rank}": case(LARGE, rank) for rank in ((7, 6, 6), (10, 5, 5), (15, 4, 4))}
    compare("kasai-mishra", cases, {"Scaled quotient": Quotient(), "Embedded": Embedded(transport="projection")})


def default_start() -> None:
    """3000³ at rank 5 from the default start, five seeds"""

    def row(method: str, oversampling: int) -> list[object]:
        errors = []
        for seed in range(5):
            problem = kasai_mishra((3000,) * 3, (5,) * 3, oversampling, seed)
            model = dtucker.complete(problem.train(), 5, method, seed=seed)
            errors.append(problem.relative_error(model.predict(problem.test_coords)))
        return [method, oversampling, sum(error < 1e-5 for error in errors), f"{max(errors):.0e}"]

    rows = (row(method, oversampling) for oversampling in (10, 4) for method in ("cg", "trust-region"))
    print_table(["Method", "Oversampling", "Under 1e-5", "Largest test error"], rows)


SECTIONS = (metrics, instances, default_start)
