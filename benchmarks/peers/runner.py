"""Run one contender in a process of its own, and note its error over time and its peak memory."""

import contextlib
import logging
import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from multiprocessing.connection import Connection
from typing import Any, Protocol

import numpy as np
import psutil

from benchmarks.problems import Problem
from dtucker.tensor.products import Array

Score = Callable[[Array], float]

# Scoring is off the clock but not free, so an iterate is scored only when the time has grown by this factor.
SPACING = 1.04


class TimeUp(Exception):
    """The contender has had its time."""


class Clock:
    """Counts a contender's seconds, and stands still while its predictions are made and scored."""

    now = staticmethod(time.perf_counter)

    def __init__(self, score: Score, limit: float, report: Callable[[tuple[float, float]], None]) -> None:
        self.limit, self._score, self._report = limit, score, report
        self.restart()

    def restart(self) -> None:
        """For a method that cannot be watched, so that each of its points is a fit from the beginning."""
        self._start, self._noted = self.now(), 0.0

    def note(self, predict: Callable[[], Array]) -> float:
        """Score the current model, and return the seconds that it has taken."""
        self._noted = self.now() - self._start
        self._report((self._noted, self._score(predict())))
        self._start = self.now() - self._noted
        return self._noted

    def watch(self, predict: Callable[[], Array]) -> None:
        """To be called at each iteration. It ends the fit at the time limit."""
        if self.now() - self._start > SPACING * self._noted and self.note(predict) > self.limit:
            raise TimeUp


class Contender(Protocol):
    @property
    def name(self) -> str: ...

    def prepare(self, problem: Problem) -> None:
        """Import and compile, off the clock."""

    def fit(self, problem: Problem, clock: Clock) -> None:
        """Go from coordinates and values to a model, noting models on the way."""


def written(contender: Any) -> str:
    """As in cases.py: with the settings that are not its class's defaults."""
    settings = ((each, getattr(contender, each.name)) for each in fields(contender))
    changed = (f"{each.name}={value!r}" for each, value in settings if value != each.default)
    return f"{type(contender).__name__}({', '.join(changed)})"


@dataclass
class Trace:
    """How one contender did. `megabytes` is the most resident memory that its fit added to the process."""

    name: str
    settings: str
    points: list[tuple[float, float]] = field(default_factory=list)
    megabytes: int = 0
    failure: str = ""

    @property
    def ours(self) -> bool:
        return self.name.startswith("dtucker")

    @property
    def best(self) -> float:
        return min((error for _, error in self.points), default=np.inf)

    @property
    def seconds(self) -> float:
        return max((seconds for seconds, _ in self.points), default=np.inf)

    def seconds_to(self, target: float) -> float:
        return min((seconds for seconds, error in self.points if error <= target), default=np.inf)


def run_contender(contender: Contender, problem: Problem, score: Score, limit: float) -> Trace:
    # The server has done the slow imports once, and has no threads whose state a fork would copy.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["benchmarks.peers.cases", "dtucker.completion.complete", "pyttb"])
    pipe, far_end = context.Pipe(duplex=False)
    child = context.Process(target=_compete, args=(contender, problem, score, limit, far_end), daemon=True)
    child.start()
    far_end.close()
    trace, process, resting = Trace(contender.name, written(contender)), psutil.Process(child.pid), None
    with contextlib.suppress(EOFError):
        while True:
            match pipe.recv() if pipe.poll(0.005) else None:
                case int(resident):
                    resting = resident
                case str(failure):
                    trace.failure = failure
                case (seconds, error) if np.isfinite(error):
                    trace.points.append((seconds, error))
            if resting is not None:
                with contextlib.suppress(psutil.NoSuchProcess):
                    trace.megabytes = max(trace.megabytes, round((process.memory_info().rss - resting) / 1e6))
    child.join()
    if child.exitcode:
        trace.failure = f"crashed with exit code {child.exitcode}"
    return trace


def _compete(contender: Contender, problem: Problem, score: Score, limit: float, pipe: Connection) -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)  # pyttb logs a line at every step.
    try:
        with contextlib.redirect_stdout(sys.stderr), contextlib.suppress(TimeUp):
            contender.prepare(problem)
            pipe.send(psutil.Process().memory_info().rss)
            contender.fit(problem, Clock(score, limit, pipe.send))
    except (ImportError, MemoryError, np.linalg.LinAlgError) as error:
        pipe.send(str(error))
