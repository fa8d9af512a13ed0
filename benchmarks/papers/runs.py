"""A solver as the papers ran it: plain least squares from a given start, with none of `complete`'s safeguards."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from benchmarks.harness import RESULTS
from benchmarks.problems import Problem
from dtucker import solvers
from dtucker.completion.training.sums import EntrySums
from dtucker.engine import ThreadEngine, one_blas_thread

Curves = Mapping[str, Sequence[float]]


@contextmanager
def least_squares(problem: Problem) -> Iterator[solvers.Problem]:
    with EntrySums(problem.train(), ThreadEngine()) as sums, one_blas_thread():
        yield solvers.Problem(
            sums.gradient,
            hessian=sums.hessian,
            gauss_newton=sums.gauss_newton,
            curvature=lambda point, direction: sums.line(point, direction)[1],
            data_norm=math.sqrt(sums.statistics.squares),
        )


def draw(name: str, panels: Mapping[str, Curves], measure: str, **axes: Any) -> None:
    """One panel for each title, with a curve for each method against its iterations."""
    from matplotlib.figure import Figure

    columns = min(len(panels), 4)
    rows = math.ceil(len(panels) / columns)
    figure = Figure((max(3.4 * columns, 6), 2.6 * rows + 0.5), layout="constrained")
    for number, (title, curves) in enumerate(panels.items(), 1):
        ax = figure.add_subplot(rows, columns, number, yscale="log", **{"xlabel": "iteration", **axes})
        for label, values in curves.items():
            ax.plot(values, label=label, linewidth=1.3)
        ax.set_title(title, loc="left", size="small")
        ax.spines[["top", "right"]].set_visible(False)
    figure.supylabel(measure, size="medium")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    RESULTS.mkdir(exist_ok=True)
    figure.savefig(RESULTS / f"{name}.png", dpi=90)
