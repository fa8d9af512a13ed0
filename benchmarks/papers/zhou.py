"""Zhou et al. (2017): conjugate gradients with side information."""

from dataclasses import replace

import numpy as np

import dtucker
from benchmarks.harness import print_table
from benchmarks.papers.runs import draw
from benchmarks.problems import Problem, indian_pines_cube
from dtucker.tensor.ranks import dimension

RANK = (30, 30, 6)
MAX_TEST_ENTRIES = 200_000


def inpainting() -> None:
    """Indian Pines at rank (30, 30, 6), with features of the first mode from 300 of its fibres: relative test error"""
    cube, generator, panels = indian_pines_cube().copy(order="C"), np.random.default_rng(2017), {}
    drawn = generator.choice(cube[0].size, 10 * RANK[0], replace=False)
    features = np.linalg.svd(cube.reshape(len(cube), -1)[:, drawn], full_matrices=False)[0][:, : RANK[0] + 10]
    cube.reshape(len(cube), -1)[:, drawn] = np.nan  # Those fibres are neither trained nor tested on.

    def row(oversampling: int) -> list[object]:
        share = oversampling * dimension(cube.shape, RANK) / np.isfinite(cube).sum()
        problem = Problem.from_cube("", cube, generator.random(cube.shape) < share)
        some = generator.permutation(len(problem.test_values))[:MAX_TEST_ENTRIES]
        problem = replace(problem, test_coords=problem.test_coords[some], test_values=problem.test_values[some])
        options = {"geometry": "quotient", "validation": 0.1, "max_iterations": 300}
        models = {
            "Without features": dtucker.complete(problem.train(), RANK, "cg", **options),
            "With features": dtucker.complete(problem.train(), RANK, "cg", features={0: features}, **options),
        }
        curves = {name: [record.validation_rmse for record in model.history] for name, model in models.items()}
        panels[f"oversampling {oversampling}"] = curves
        plain, informed = (problem.relative_error(model.predict(problem.test_coords)) for model in models.values())
        return [oversampling, plain, informed, f"{1 - informed / plain:.0%}"]

    print_table(["Oversampling", "Without features", "With features", "Lower by"], map(row, (3, 5, 7, 9)))
    draw("zhou", panels, "validation RMSE")


SECTIONS = (inpainting,)
