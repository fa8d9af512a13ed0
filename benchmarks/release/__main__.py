"""This checkout beside release 1, which is taken from the git history. Every run has a process of its own."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import gap_problems
from benchmarks.harness import print_table, run_sections, timed

ROOT, RELEASE_1 = Path(__file__).parents[2], "12efff3"
# Time budgets, of which the first that reaches release 1's error counts.
BUDGETS = (0.25, 0.5, 1, 2, 3, 5)


class Fit(NamedTuple):
    error: float
    seconds: float
    seconds_with_fills: float


@contextmanager
def release_1() -> Iterator[Path]:
    """A folder with its package."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        if subprocess.run(["git", "archive", "--output", archive, RELEASE_1, "dtucker"], cwd=ROOT).returncode:
            raise FileNotFoundError("release 1 is not in this folder's git history")
        shutil.unpack_archive(archive, folder)
        yield Path(folder)


def python(package: Path, *arguments: object, **environment: str) -> None:
    environment = {**os.environ, "PYTHONPATH": str(package), **environment}
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, cwd=package, env=environment, check=True, capture_output=True)


def fitted(package: Path, problem: gap_problems.GapProblem, budget: float = 0) -> Fit:
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "problem.npz"), given=problem.given, cells=np.argwhere(problem.test))
        python(package, Path(__file__).with_name("one_fit.py"), path, budget)
        with np.load(path) as found:
            rmse, _, relative = problem.errors(found["fills"])
            # A few aggregates decide the RMSE of that table.
            return Fit(relative if problem.name == "World Bank" else rmse, *found["seconds"])


def gaps() -> None:
    """The defaults on public data with gaps"""

    def rows(old_package: Path) -> Iterator[list[object]]:
        totals = np.zeros(5)
        for problem in (load() for load in gap_problems.ALL):
            old, new = fitted(old_package, problem), fitted(ROOT, problem)
            tries = (fitted(ROOT, problem, budget) for budget in BUDGETS if budget < new.seconds)
            first = next((each for each in tries if each.error <= old.error), new)
            seconds = [old.seconds, new.seconds, first.seconds, old.seconds_with_fills, new.seconds_with_fills]
            totals += seconds
            cells = [f"{each:.1f}" for each in seconds]
            cells[2] += ", not reached" * (first.error > old.error)
            yield [problem.name, old.error, new.error, *cells]
        yield ["All", "", "", *(f"{each:.1f}" for each in totals)]

    header = ["Data", "Release 1's error", "Ours", "Release 1's seconds", "Ours", "Ours to its error"]
    with release_1() as package:
        print_table([*header, "Release 1's with the fills", "Ours"], rows(package))


def first_fill() -> None:
    """Seconds of a first `dtucker fill` of the example, with nothing compiled, and of a second; best of three"""

    def first_and_second(package: Path) -> list[float]:
        with tempfile.TemporaryDirectory() as folder:
            command = "-m", "dtucker", "fill", ROOT / "examples" / "stations.csv", "--out"
            outputs = [Path(folder, name) for name in ("first.csv", "second.csv")]
            return [timed(lambda out=out: python(package, *command, out, NUMBA_CACHE_DIR=folder))[1] for out in outputs]

    with release_1() as package:
        old, new = (np.min([first_and_second(each) for _ in range(3)], axis=0) for each in (package, ROOT))
    print_table(["Fill", "Release 1", "Ours", "Ratio"], zip(["First", "Second"], old, new, new / old, strict=True))


if __name__ == "__main__":
    run_sections(gaps, first_fill)
