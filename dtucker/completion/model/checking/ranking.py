"""How high a model of events ranks the held-out ones. Only a bounded sample of users reaches the driver."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dtucker.completion.model.batches import Batch, Batches, Fitted, batches_of
from dtucker.completion.model.exclusion import Keys, matches
from dtucker.completion.model.highest import Queries, highest, selected
from dtucker.completion.model.queries import count_unseen
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.predictors.feedback import merged
from dtucker.data.entries.hashing import HASHES, hash_rows
from dtucker.data.observations import engine_of
from dtucker.engine import Engine, engine_for
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.tensor.products import Array

PLACES = 10
# `evaluate` takes all users of a model with up to this many entries, and otherwise a sample with about as many.
_MOST_ENTRIES = 10_000_000


def sampled_users(users: Array, rate: float) -> Array:
    return hash_rows([users], "ranked users") / HASHES < rate


def sampled_events(batches: Batches, engine: Engine, users: int, rate: float) -> Batch:
    """The events of a share of the users."""
    pieces = [piece for share in batches.map(engine, _of_sampled_users, users, rate) for piece in share]
    return Batch(*map(np.concatenate, zip(*pieces, strict=True)))


def _of_sampled_users(batches: Iterable[Batch], users: int, rate: float) -> list[Batch]:
    chosen = ((each, sampled_users(each.coords[:, users], rate) & (each.values * each.weights > 0)) for each in batches)
    return [Batch(*(column[kept] for column in batch)) for batch, kept in chosen]


@dataclass(frozen=True, eq=False)
class Lists:
    """A query for each user and context that has held-out events, with what is to be found and what is known."""

    queries: Queries
    gains: sparse.csr_array
    """By query and item. Items that the model lacks follow its own."""

    @classmethod
    def of(
        cls, held_out: Batch, known: Batch | None, given: list[int], hiding: list[int], items: int, size: int
    ) -> "Lists":
        """Queries have the `given` modes. One leaves out the items of the `known` events that match it in `hiding`."""
        coords, amounts = np.full(held_out.coords.shape, -1), held_out.values * held_out.weights
        coords[:, [*given, items]] = held_out.coords[:, [*given, items]]
        # Each event of an unknown item is a miss of its own.
        unknown = coords[:, items] < 0
        coords[unknown, items] = size + np.arange(unknown.sum())
        coords, amounts = merged(coords, amounts)
        found, keys = coords[:, items].copy(), Keys(coords, given)
        coords[:, items] = -1
        queries = coords[np.unique(keys.numbers, return_index=True)[1]]
        gains = sparse.csr_array((amounts, (keys.numbers, found)), (keys.count, size + unknown.sum()))
        keys = Keys(queries, hiding)
        excluded = matches([] if known is None else [known], keys, items, np.arange(size))[keys.numbers]
        padded = sparse.csr_array((excluded.data, excluded.indices, excluded.indptr), gains.shape)
        gains = sparse.csr_array(gains - gains * padded)
        gains.eliminate_zeros()
        kept = np.flatnonzero(np.diff(gains.indptr))
        return cls(Queries(queries[kept], excluded[kept]), gains[kept])

    def __len__(self) -> int:
        return len(self.queries.coords)

    def by_model(self, estimate: Estimate, items: int, engine: Engine, places: int = PLACES) -> Array:
        return highest(engine, self.queries, estimate, items, np.arange(self.queries.excluded.shape[1]), places)[0]

    def by_popularity(self, counts: Array, places: int = PLACES) -> Array:
        counts = np.pad(counts, (0, self.queries.excluded.shape[1] - len(counts)))
        return selected(
            lambda block: lambda run: np.tile(counts[run], (len(block), 1)), self.queries, min(places, len(counts))
        )[0]

    def scores(self, best: Array, *, graded: bool) -> tuple[Array, Array]:
        """Each query's NDCG and recall. If `graded`, an event gains its amount, and otherwise one."""
        gains, counts = self.gains if graded else self.gains.sign(), np.diff(self.gains.indptr)
        discounts, owners = 1 / np.log2(np.arange(2, best.shape[1] + 2)), np.repeat(np.arange(len(self)), counts)
        rows = np.repeat(np.arange(len(self)), best.shape[1])
        hits = gains[rows, np.maximum(best.ravel(), 0)].reshape(best.shape) * (best >= 0)
        places, ordered = np.arange(len(owners)) - gains.indptr[owners], gains.data[np.lexsort((-gains.data, owners))]
        ideal = np.bincount(owners, ordered * np.append(discounts, 0.0)[np.minimum(places, len(discounts))], len(self))
        return hits @ discounts / ideal, np.count_nonzero(hits, axis=1) / counts


def evaluate_ranking(model: Fitted, test: Any, train: Any, client: Any) -> tuple[int, int, Mapping[str, Any]]:
    """An `Evaluation`'s count, its unseen and its fields for rankings, from entries that have been opened."""
    estimate, feedback = model.estimate, model.estimate.feedback
    assert feedback
    rate, users, items = _MOST_ENTRIES / model.summary["entries"], feedback.users, feedback.items
    held_out, known = (
        None if each is None else sampled_events(batches_of(each, model.modes), engine_of(each, client), users, rate)
        for each in (test, train)
    )
    assert held_out is not None
    counts = count_unseen(held_out.coords, estimate.informed)
    # Users that the model lacks cannot be told apart.
    strangers = held_out.coords[:, users] < 0
    held_out = Batch(*(column[~strangers] for column in held_out))
    used = [feedback.repeats or mode == users or width > 1 for mode, width in enumerate(estimate.low_rank.core.shape)]
    given = [mode for mode in range(len(used)) if used[mode] and mode != items]
    lists = Lists.of(held_out, known, given, given if feedback.repeats else [users], items, model.modes[items].size)
    if not len(lists):
        raise DTuckerError(
            f"The test data has no event to rank: none has a positive value and a {model.modes[users].name} of the "
            "model, and is not among the training entries too. Hold out some entries, as Observations.split does."
        )
    remarks = [
        f"{strangers.sum():,} test entries are left out, as the model lacks their {model.modes[users].name}."
    ] * bool(strangers.any())
    if train is None:
        remarks.append(
            "Without train= (--train), the lists hold what users already had, so both rankings score too low."
        )
    if remarks:
        warnings.warn(" ".join(remarks), DTuckerWarning, stacklevel=4)
    ndcg, recall = lists.scores(lists.by_model(estimate, items, engine_for(client)), graded=False)
    popular = lists.scores(lists.by_popularity(feedback.popularity), graded=False)
    return (
        int(counts[0]),
        int(counts[1]),
        {
            "queries": len(lists),
            "ndcg": float(ndcg.mean()),
            "recall": float(recall.mean()),
            "popularity_ndcg": float(popular[0].mean()),
            "popularity_recall": float(popular[1].mean()),
        },
    )
