"""dtucker's defaults beside the tools with which gaps are commonly filled, each tuned, on ten public data sets."""

import argparse
import importlib
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import NamedTuple

import numpy as np

import dtucker
from benchmarks import problems
from benchmarks.gap_problems import GapProblem
from benchmarks.harness import print_table, timed
from benchmarks.imputers.cases import CASES, Case
from benchmarks.imputers.tuning import Settings, describe, progress
from dtucker.tensor.products import Array

Run = Callable[[Case, GapProblem], tuple[Array, Settings]]


class Method(NamedTuple):
    title: str
    package: str


class Outcome(NamedTuple):
    """`status` stands in the tables where there is no error, and `remark` gives the reason, or else the settings."""

    error: float = np.inf
    seconds: float = 0.0
    status: str = ""
    remark: str = ""


# The last four are modules of this package.
METHODS = {
    "dtucker": Method("dtucker", "dtucker"),
    "interpolation": Method("Interpolation", "numpy"),
    "iterative": Method("IterativeImputer", "scikit-learn"),
    "trees": Method("Boosted trees", "scikit-learn"),
    "dineof": Method("DINEOF", "pydineof"),
    "saits": Method("SAITS", "pypots"),
}


@contextmanager
def _quiet() -> Iterator[None]:
    """Peers print logos and progress, which would break the table."""
    with (
        open(os.devnull, "w", encoding="utf-8") as sink,
        redirect_stdout(sink),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def _installed(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None


def _prepare(name: str) -> Run:
    """Imports and compilation are left off the clock."""
    if name == "dtucker":
        dtucker.complete(problems.planted().train())
        return lambda _, problem: (dtucker.complete(problem.given).predict(np.argwhere(problem.test)), {})
    if name == "interpolation":
        return lambda _, problem: (problem.interpolated(), {})
    return importlib.import_module(f"benchmarks.imputers.{name}").PEER.run


def outcome(name: str, case: Case, problem: GapProblem) -> Outcome:
    title, package = METHODS[name]
    if name == "saits" and case.without_saits:
        return Outcome(status="left out", remark=case.without_saits)
    if not _installed(package):
        return Outcome(status="not installed", remark=f'it needs {package}; run pip install ".[imputers]"')
    progress.info("%s, %s", problem.name, title)
    try:
        with _quiet():
            (fills, settings), seconds = timed(partial(_prepare(name), case, problem))
    except Exception as error:
        progress.info("  failed", exc_info=True)
        return Outcome(status="failed", remark=f"{type(error).__name__}: {error}")
    if not np.isfinite(fills).all():
        return Outcome(status="failed", remark="some of its fills are not finite")
    progress.info("  RMSE %.4g, MAE %.4g, relative MAE %.4g on test cells, in %.1f s", *problem.errors(fills), seconds)
    return Outcome(case.error(problem, fills), seconds, remark=describe(settings))


def compare(cases: dict[str, Case], methods: list[str]) -> bool:
    """Print the errors, the seconds, and what each peer chose or why it has no result. Return whether none failed."""
    titles, skipped = [METHODS[name].title for name in methods], []
    results: dict[str, list[Outcome]] = {}

    def rows() -> Iterator[list[str]]:
        for key, case in cases.items():
            try:
                problem = case.load()
            except (FileNotFoundError, ModuleNotFoundError) as error:
                skipped.append(f"- Skipped {key}: {error}")
                continue
            row = results[problem.name] = [outcome(name, case, problem) for name in methods]
            best = f"{min(each.error for each in row):#.4g}"
            texts = (each.status or f"{each.error:#.4g}" for each in row)
            yield [problem.name, case.measure, *(f"**{text}**" if text == best else text for text in texts)]

    print("## Errors on the test cells\n")
    print_table(["Data", "Measure", *titles], rows())
    print("## Seconds, with tuning\n")
    seconds = ([name, *(each.status or f"{each.seconds:.1f}" for each in row)] for name, row in results.items())
    print_table(["Data", *titles], seconds)
    print("## Settings and remarks\n")
    for name, row in results.items():
        for title, each in zip(titles, row, strict=True):
            if each.remark:
                print(f"- {', '.join(filter(None, (name, title, each.status)))}: {each.remark}")
    packages = dict.fromkeys([*(METHODS[name].package for name in methods), *["torch"] * ("saits" in methods)])
    versions = ", ".join(f"{package} {_installed(package) or 'not installed'}" for package in packages)
    print(*skipped, f"- Versions: {versions}", sep="\n")
    return all(each.status != "failed" for row in results.values() for each in row)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.imputers", description=__doc__)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=f"any of: {', '.join(CASES)}")
    parser.add_argument("--methods", nargs="+", choices=METHODS, metavar="METHOD", help=f"any of: {', '.join(METHODS)}")
    parser.add_argument("--verbose", action="store_true", help="log each trial, and tracebacks, to standard error")
    options = parser.parse_args()
    if unknown := set(options.problems) - set(CASES):
        parser.error(f"no problem {unknown.pop()!r}; choose from {', '.join(CASES)}")
    if options.verbose:
        progress.addHandler(logging.StreamHandler())
        progress.setLevel(logging.INFO)
    cases = {name: CASES[name] for name in options.problems or CASES}
    sys.exit(not compare(cases, options.methods or list(METHODS)))


if __name__ == "__main__":
    main()
