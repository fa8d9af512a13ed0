"""What all peers share: units, validation cells that look like the gaps, and the search among settings."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import skew

from benchmarks.gap_problems import GapProblem
from benchmarks.harness import timed
from benchmarks.imputers.cases import Case, Modes
from benchmarks.search import descend
from dtucker.tensor.products import Array

Settings = dict[str, Any]
Choices = dict[str, tuple[Any, ...]]

# Above this many cells, peers try fewer settings and make fewer sweeps.
LARGE = 1_000_000

_MOST_HELD_OUT = 0.25
_HELD_OUT_AT_RANDOM = 0.1
_STRETCHES = 12

progress = logging.getLogger("imputers")


@dataclass(frozen=True)
class Task:
    """All that a peer sees: centred and scaled values with NaN in the gaps, and the cells whose fills are wanted."""

    values: Array
    wanted: Array
    time: int
    case: Case
    trial: bool
    """Whether the fills only serve to compare settings, so that a shorter training will do."""


@dataclass(frozen=True)
class Peer:
    """`fill` takes a task and one of each of the `choices`, and returns the wanted cells. NaN stands for the mean."""

    choices: Callable[[Case, GapProblem], Choices]
    fill: Callable[..., Array]

    def run(self, case: Case, problem: GapProblem) -> tuple[Array, Settings]:
        """Try each alternative once, keep it if it helps on validation cells, and then fit to all known cells."""
        held = like_gaps(problem.given, problem.time, np.random.default_rng(0))
        validation = GapProblem.hiding(problem.name, problem.given, held, problem.time, problem.series)
        logs = (True, False) if _skewed(problem).any() else (False,)
        choices = {"log": logs, "scaling": case.scalings, **self.choices(case, problem)}

        def error(settings: Settings) -> float:
            fills, seconds = timed(partial(self._fills, case, validation, True, **settings))
            found = case.error(validation, fills)
            progress.info("  %.4g on validation cells, in %.1f s: %s", found, seconds, describe(settings))
            return found

        changes = [{name: value} for name, values in reversed(choices.items()) for value in values[1:]]
        moves = [lambda settings, change=change: settings | change for change in changes]
        best = descend({name: values[0] for name, values in choices.items()}, moves, error)
        return self._fills(case, problem, False, **best), best

    def _fills(self, case: Case, problem: GapProblem, trial: bool, log: bool, scaling: Modes, **own: Any) -> Array:
        values, back = _in_units(problem, log, scaling)
        filled = np.zeros(values.shape)
        filled[problem.test] = self.fill(Task(values, problem.test, problem.time, case, trial), **own)
        return back(np.nan_to_num(filled))[problem.test]


def describe(settings: Settings) -> str:
    return ", ".join(f"{name}={value}" for name, value in settings.items())


def like_gaps(values: Array, time: int, random: np.random.Generator) -> Array:
    """The known cells that the gaps cover once they are shifted along time. Scattered gaps give scattered cells."""
    known = np.moveaxis(~np.isnan(values), time, -1)
    if all(np.corrcoef(known.ravel(), np.roll(known, 1, mode).ravel())[0, 1] < 0.2 for mode in range(known.ndim)):
        return np.moveaxis(known & (random.random(known.shape) < _HELD_OUT_AT_RANDOM), -1, time)
    # The time before a series begins, or after it ends, is no outage.
    begun, goes_on = (np.logical_or.accumulate(known[..., ::way], -1)[..., ::way] for way in (1, -1))
    steps = known.shape[-1]
    held = known & np.roll(~known & begun & goes_on, random.integers(steps // 5, steps - steps // 5), -1)
    # Where that is too much, only some stretches of time keep their gaps, so that each gap keeps its shape.
    every = max(1, math.ceil(held.sum() / known.sum() / _MOST_HELD_OUT))
    held &= np.arange(steps) * _STRETCHES // steps % every == random.integers(every)
    return np.moveaxis(held, -1, time)


def _others(values: Array, modes: tuple[int | None, ...]) -> Modes:
    return tuple(mode for mode in range(values.ndim) if mode not in modes)


def _skewed(problem: GapProblem) -> Array:
    """For each series, whether it is never negative and has a long upper tail."""
    axes = {"axis": _others(problem.given, (problem.series,)), "keepdims": True}
    return (np.nanmin(problem.given, **axes) >= 0) & (skew(problem.given, nan_policy="omit", **axes) > 1)


def _in_units(problem: GapProblem, log: bool, scaling: Modes) -> tuple[Array, Callable[[Array], Array]]:
    """The known values as a peer sees them, and the way back, which keeps fills near their series' range."""
    given = problem.given
    series = {"axis": _others(given, (problem.series,)), "keepdims": True}
    slices = {"axis": _others(given, scaling), "keepdims": True}
    logged, offset = _skewed(problem) & log, np.nanmin(given, **series) == 0
    values = np.log(given + offset, out=given.copy(), where=logged)
    low, high = np.nanmin(values, **series), np.nanmax(values, **series)

    # A slice with no values gets its series' mean, and one with few or equal values borrows some spread.
    counts = np.sum(~np.isnan(values), **slices)
    mean = np.where(counts, np.nansum(values, **slices) / np.maximum(counts, 1), np.nanmean(values, **series))
    squares = np.nansum((values - mean) ** 2, **slices)
    typical = np.nanmedian(np.where(squares > 0, squares / np.maximum(counts, 1), np.nan), **series)
    scale = np.sqrt((squares + typical) / (counts + 1))

    def back(fills: Array) -> Array:
        fills = np.clip(mean + scale * fills, low - (high - low) / 20, high + (high - low) / 20)
        return np.exp(fills, out=fills, where=logged) - (logged & offset)

    return (values - mean) / scale, back
