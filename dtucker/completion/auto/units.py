"""In which units the search goes on.

A transform of skewed series would hide a low rank that the values themselves have, and a family takes no units.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dtucker.completion.auto.context import FitContext
from dtucker.completion.auto.families import possible_family, wins
from dtucker.completion.auto.rank_search import RankSearch
from dtucker.completion.auto.search import begin_search, family_trials
from dtucker.completion.bayes.export import posterior_estimate
from dtucker.completion.bayes.run import Stopping
from dtucker.completion.bayes.training import Training
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.series.units import Units
from dtucker.completion.training.scoring import Validation
from dtucker.completion.training.split import Split
from dtucker.data.entries.shards import Shard, run_each
from dtucker.data.observations import engine_of
from dtucker.tensor.products import Array


class Begun(NamedTuple):
    """A search at a low rank, with its entries on the workers."""

    context: FitContext
    training: Training
    validation: Validation | None
    search: RankSearch


@contextmanager
def begun_in_best_units(context: FitContext, split: Split, stopping: Stopping) -> Iterator[Begun]:
    possible = context.survey.possible_units
    contexts = [context.in_units(units) for units in possible] or [context]
    if split.held_out is None and context.rank:
        contexts = contexts[-1:]  # The rank is that of the values themselves.
    with ExitStack() as everything:
        trials: list[Begun] = []
        stacks = []
        for each in contexts:
            if trials and (split.held_out is None or context.monitor.stop_reason):
                break
            stacks.append(everything.enter_context(ExitStack()))
            training, validation = stacks[-1].enter_context(each.holding(split))
            trials.append(Begun(each, training, validation, begin_search(each, training, validation, stopping)))
        best = int(np.argmin([_loss(trial, split, possible) for trial in trials])) if len(trials) > 1 else 0
        for loser in stacks[:best] + stacks[best + 1 :]:
            loser.close()
        yield _begun_as_family(trials[best], split, stopping, stacks[best]) or trials[best]


def _begun_as_family(rival: Begun, split: Split, stopping: Stopping, holding: ExitStack) -> Begun | None:
    """If one wins. Its entries then replace those that `holding` has on the workers, if those are in units."""
    statistics = rival.training.sums.statistics
    if not rival.validation or rival.search.must_stop or not (family := possible_family(rival.context, statistics)):
        return None
    units, context, held = rival.context.survey.units, rival.context.in_units(None), (rival.training, rival.validation)
    with ExitStack() as own:
        training, validation = own.enter_context(context.holding(split)) if units else held
        for trial in family_trials(context, training, validation, stopping, family, rival.search):
            if wins(rival.context, trial, rival.search, split):
                if units:
                    holding.close()
                    holding.enter_context(own.pop_all())
                return Begun(context, training, validation, trial)
    context.found.mostly_zero = context.survey.mean < 1
    return None


def _loss(trial: Begun, split: Split, possible: Sequence[Units]) -> float:
    """The product of the absolute errors in all the possible units, since each favors the fit that was made in it."""
    assert split.held_out
    estimate = posterior_estimate(trial.search.posterior, trial.training.sides, with_variances=False)
    errors = partial(_absolute_errors, replace(estimate, units=trial.context.survey.units), possible)
    engine = engine_of(split.held_out, trial.context.options.client)
    return math.prod(np.sum(run_each(engine, errors, split.held_out.shards), axis=0))


def _absolute_errors(estimate: Estimate, possible: Sequence[Units], shard: Shard) -> Array:
    entries = shard.load()
    coords, weights = entries.coords, np.ones(len(entries)) if entries.weights is None else entries.weights
    both = estimate.predict(coords), entries.values
    return np.array(
        [weights @ np.abs(np.subtract(*(units.standardized(coords, each) for each in both))) for units in possible]
    )
