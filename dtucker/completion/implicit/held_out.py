"""Hold out some events of a sample of the users, and judge a model by how high it ranks them."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from dtucker.completion.model.batches import batches_of
from dtucker.completion.model.checking.ranking import PLACES, Lists, sampled_events, sampled_users
from dtucker.completion.model.exclusion import Keys
from dtucker.completion.options import Options
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.search_settings import EventSettings
from dtucker.data.entries.entries import Entries
from dtucker.data.entries.hashing import HASHES, hash_rows
from dtucker.data.observations import Observations, engine_of, select
from dtucker.engine import ThreadEngine
from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array

# Users return to their items if this share of the held-out events has its pair among the others.
_LEAST_REPEATS = 0.1
_ITEMS_PER_PLACE = 20


@dataclass(frozen=True, eq=False)
class Judge:
    kept: Observations
    lists: Lists
    in_context: Lists
    """With a query for each user and context. The others have that only if there are `repeats`."""
    users: int
    items: int
    repeats: bool
    places: int

    def scores(self, estimate: Estimate) -> Array:
        """Each query's NDCG, in which an event gains its amount."""
        return self.lists.scores(self.lists.by_model(estimate, self.items, ThreadEngine(), self.places), graded=True)[0]

    def gain(self, new: Array, old: Array) -> tuple[float, float]:
        """Of the mean score, with its standard error. The queries of one user go together."""
        by_user = np.bincount(np.unique(self.lists.queries.coords[:, self.users], return_inverse=True)[1], new - old)
        return float(by_user.sum() / len(new)), float(by_user.std() * math.sqrt(len(by_user)) / len(new))


def judge_of(data: Observations, users: int, items: int, options: Options, settings: EventSettings) -> Judge | None:
    """None if there are too few events to spare any."""
    given, client = options.validation, options.client
    rate = min(settings.most_judged_users / data.shape[users], settings.most_judged_entries / len(data))
    if isinstance(given, Observations):
        kept, held_out = data, given
    elif given is None and len(data) - data.repeated < settings.least_entries_to_split:
        return None
    else:
        choose = partial(
            _held_out, users, rate, given or settings.validation_share, f"events {options.seed} {len(data)}"
        )
        kept, held_out = select(data, choose, client)
    if len(kept) and len(held_out):
        known, found = (
            sampled_events(batches_of(each, data.modes), engine_of(each, client), users, rate)
            for each in (kept, held_out)
        )
        others = [mode for mode in range(len(data.shape)) if mode != items]
        again = Keys(known.coords, [users, items]).find(found.coords) >= 0
        repeats = len(others) > 1 and bool(again.sum() > _LEAST_REPEATS * len(again))
        hiding = others if repeats else [users]
        lists, in_context = (
            Lists.of(found, known, each, hiding, items, data.shape[items]) for each in (hiding, others)
        )
        places = max(min(settings.places, data.shape[items] // _ITEMS_PER_PLACE), PLACES)
        if len(lists) and len(known.values):
            return Judge(kept, lists, in_context, users, items, repeats, places)
    if given is None:
        return None
    raise DTuckerError("The validation entries leave no new event to rank, or none to fit. Leave out validation=.")


def _held_out(users: int, rate: float, share: float, salt: str, entries: Entries) -> Array:
    chosen = hash_rows(entries.indices, salt) / HASHES < share
    return chosen & sampled_users(entries.indices[users], rate)
