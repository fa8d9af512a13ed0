"""Tune the peers on training entries, from their settings in cases.py, and print what to put there.

Fits run on one thread and are timed in CPU seconds, so that other work on the machine decides nothing.
"""

import argparse
import contextlib
import logging
import math
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import print_table
from benchmarks.peers.cases import CASES, RECOVERED, Case
from benchmarks.peers.comparison import NEARLY
from benchmarks.peers.matrix_peers import Cmfrec
from benchmarks.peers.moves import moves, starts
from benchmarks.peers.runner import Clock, Contender, Score, TimeUp, written
from benchmarks.peers.validation import inner_split, with_sampled_test
from benchmarks.problems import Problem
from benchmarks.search import descend
from dtucker.engine.machine import one_core, usable_cores

PEERS = ("Tucker", "CP", "GCP", "cmfrec", "Surprise")


class Result(NamedTuple):
    error: float = math.inf
    seconds: float = math.inf

    @property
    def cost(self) -> float:
        """Twice the time must buy a thousandth of the error. So ties go to the faster, and sweeps end at a plateau."""
        return max(self.error, RECOVERED) * NEARLY ** math.log2(self.seconds)


class Trial(Clock):
    """Keeps the best iterate of one fit, and ends the fit when that is long past."""

    now = staticmethod(time.process_time)

    def __init__(self, score: Score, limit: float) -> None:
        self.best, self._begun = Result(), False
        super().__init__(score, limit, self._keep)

    def restart(self) -> None:
        if self._begun:
            raise TimeUp
        super().restart()

    def _keep(self, point: tuple[float, float]) -> None:
        found, self._begun = Result(point[1], max(point[0], 1e-4)), True
        if found.seconds <= 1.1 * self.limit and found.cost < self.best.cost:
            self.best = found
        if found.seconds > 2 * self.best.seconds + self.limit / 10:
            raise TimeUp


def validate(peer: Contender, folds: Sequence[Problem], case: Case) -> Result:
    # Only cmfrec keeps all cores busy in the race.
    results, limit = [], case.seconds * (usable_cores() if isinstance(peer, Cmfrec) else 1)
    for problem in folds:
        trial = Trial(problem.relative_error if case.relative else problem.rmse, limit)
        # A setting under which the peer breaks down keeps what it had reached.
        ends = contextlib.suppress(TimeUp, np.linalg.LinAlgError, ValueError)
        with threadpool_limits(1), one_core(), contextlib.redirect_stdout(sys.stderr), ends:
            peer.fit(problem, trial)
        results.append(trial.best)
    result = Result(*map(float, np.mean(results, axis=0)))
    print(f"{result.error:.5g} in {result.seconds:.3g} s: {written(peer)}", file=sys.stderr, flush=True)
    return result


def tune(case: Case, names: Sequence[str], rounds: int) -> Iterator[list[Any]]:
    problem = case.load()
    folds = [with_sampled_test(inner_split(problem, case.fibres, fold)) for fold in range(case.folds)]
    result = cache(lambda peer: validate(peer, folds, case))
    for peer in case.contenders:
        if not (set(peer.name.split()) & set(names) and moves(peer, folds[0], case.planted)):
            continue
        try:
            peer.prepare(folds[0])
        except MemoryError:
            continue
        ends = [
            descend(start, moves(start, folds[0], case.planted), lambda each: result(each).cost, rounds)
            for start in starts(peer, folds[0])
        ]
        best = min(ends, key=lambda each: result(each).cost)
        yield [problem.name, *result(peer), *result(best), written(best)]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.peers.tuning", description=__doc__)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=f"any of: {', '.join(CASES)}")
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=PEERS)
    parser.add_argument("--rounds", type=int, default=1, help="how often to go through the settings")
    parser.add_argument("--patience", type=float, default=1.0, help="multiplies every time limit")
    options = parser.parse_args()
    if unknown := set(options.problems) - set(CASES):
        parser.error(f"no problem {unknown.pop()!r}; choose from {', '.join(CASES)}")
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)  # pyttb logs a line at every step.
    cases = [replace(CASES[name], seconds=options.patience * CASES[name].seconds) for name in options.problems or CASES]
    rows = (row for case in cases for row in tune(case, options.peers, options.rounds))
    print_table(["Problem", "Validation error before", "CPU seconds", "After", "CPU seconds", "Settings"], rows)


if __name__ == "__main__":
    main()
