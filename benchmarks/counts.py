"""Counts and answers of yes or no: the families beside a Gaussian fit and pyttb's GCP. See docs/benchmarks.md."""

import itertools
import logging
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, kl_div, rel_entr

import dtucker
from benchmarks import problems
from benchmarks.harness import print_table, run_sections, timed
from benchmarks.peers.validation import inner_split
from benchmarks.problems import Problem
from dtucker.completion.complete import fit
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from dtucker.tensor.products import Array

Score = Callable[[Array, Array], float]


def _poisson_deviance(values: Array, rates: Array) -> float:
    return float(2 * kl_div(values, np.maximum(rates, 0.5)).mean())


def _bernoulli_deviance(values: Array, chances: Array) -> float:
    chances = np.clip(chances, 0.02, 0.98)
    return float(2 * np.mean(rel_entr(values, chances) + rel_entr(1 - values, 1 - chances)))


def hangzhou() -> None:
    """Hangzhou's passengers: mean Poisson deviance of the held-out counts, with rates of at least 0.5"""
    peers = {"POISSON": lambda rates: rates, "POISSON_LOG": np.exp}
    # With whole days missing, a higher rank only fits the days that are known.
    for days, ranks in ((False, (10, 20, 40)), (True, (5, 10, 20))):
        _compare(problems.hangzhou(days), ["poisson", "negative-binomial"], _poisson_deviance, peers, ranks, days)


def verbal_aggression() -> None:
    """Verbal aggression: mean deviance of the held-out answers, with probabilities from 0.02 to 0.98"""
    table = pd.read_csv(problems.public_data("gaps/verbal_aggression.csv"))
    columns = [table.person, table.scene, table.behaviour + " " + table["mode"]]
    problem = problems.from_table("316 people × 4 scenes × 6 reactions", columns, table.yes, 0.8)
    peers = {"BERNOULLI_LOGIT": expit, "BERNOULLI_ODDS": lambda odds: odds / (1 + odds)}
    _compare(problem, ["bernoulli"], _bernoulli_deviance, peers, (1, 2, 3, 4, 6))


def _compare(
    problem: Problem,
    families: Sequence[str],
    score: Score,
    peers: dict[str, Any],
    ranks: Sequence[int],
    fibres: bool = False,
) -> None:
    train, tuned = problem.train(), partial(_tuned_gcp, problem, inner_split(problem, fibres), score, ranks)

    def ours(options: Options, settings: SearchSettings) -> tuple[str, Array]:
        model = fit(train, options, settings)
        return f"{model.summary['likelihood']}, rank {model.rank}", model.predict(problem.test_coords)

    fits = {f'likelihood="{name}"': partial(ours, Options(likelihood=name), SearchSettings()) for name in families}
    fits["Defaults"] = partial(ours, Options(), SearchSettings())
    fits["Defaults without families, clipped"] = partial(ours, Options(), SearchSettings(families=False))
    fits |= {f"GCP, {loss}": partial(tuned, loss, mean) for loss, mean in peers.items()}
    results = ((name, *timed(run)) for name, run in fits.items())
    rows = (
        [name, model, score(problem.test_values, found), f"{seconds:.0f}"] for name, (model, found), seconds in results
    )
    print_table([problem.name, "Model", "Deviance", "Seconds"], rows)


def _tuned_gcp(
    problem: Problem, inner: Problem, score: Score, ranks: Sequence[int], loss: str, mean: Any
) -> tuple[str, Array]:
    """Its rank and its number of steps are chosen on the `inner` split of the training entries."""
    settings = itertools.product(ranks, (15, 50, 200, 1000))
    rank, steps = min(settings, key=lambda each: score(inner.test_values, mean(_gcp(inner, loss, *each))))
    return f"rank {rank}, {steps} steps", mean(_gcp(problem, loss, rank, steps))


def _gcp(problem: Problem, loss: str, rank: int, steps: int) -> Array:
    import pyttb
    from pyttb.gcp.handles import Objectives
    from pyttb.gcp.optimizers import LBFGSB

    cube, mask = np.zeros((2, *problem.shape))
    cube[tuple(problem.coords.T)], mask[tuple(problem.coords.T)] = problem.values, 1.0
    generator = np.random.default_rng(0)
    # Its own start has the data's norm, which overflows under a log link.
    size = (problem.values.mean() / rank) ** (1 / 3) if loss == "POISSON" else 0.3
    low = -1.8 if loss == "BERNOULLI_LOGIT" else 0.2
    start = pyttb.ktensor([generator.uniform(low, 1.8, (length, rank)) * size for length in problem.shape])
    with np.errstate(all="ignore"):
        model, *_ = pyttb.gcp_opt(
            pyttb.tensor(cube), rank, Objectives[loss], LBFGSB(maxiter=steps), start, pyttb.tensor(mask), printitn=0
        )
    return model.full().data[tuple(problem.test_coords.T)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", dtucker.DTuckerWarning)
    logging.disable(logging.WARNING)  # pyttb notes each copy that it makes.
    run_sections(verbal_aggression, hangzhou)
