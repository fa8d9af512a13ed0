"""Held-out entries for tuning and for scoring."""

from dataclasses import replace

import numpy as np

from benchmarks.problems import Problem

# Peers are scored at many iterates, so a larger test set is sampled, once and for all contenders.
MAX_TEST_ENTRIES = 100_000


def with_sampled_test(problem: Problem) -> Problem:
    kept = np.sort(np.random.default_rng(0).permutation(len(problem.test_values))[:MAX_TEST_ENTRIES])
    return replace(problem, test_coords=problem.test_coords[kept], test_values=problem.test_values[kept])


def inner_split(problem: Problem, fibres: bool = False, fold: int = 0) -> Problem:
    """The training entries alone, with a tenth held out: scattered, or as whole `fibres` of the last mode."""
    random = np.random.default_rng(1).random
    draws = random(problem.shape[:-1])[*problem.coords.T[:-1]] if fibres else random(len(problem.values))
    return Problem.split(problem.name, problem.shape, problem.coords, problem.values, draws // 0.1 != 9 - fold)
