"""The labels of a mode whose slices the model predicts most alike."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dtucker.completion.model.batches import Fitted
from dtucker.completion.model.highest import Queries, selected
from dtucker.completion.model.top import candidates_among, check_count
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.labels import abridged
from dtucker.data.modes import mode_number
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.kernels import packing
from dtucker.tensor.products import Array, contract, multi_mode_product

_ROUNDING = 1e-6


def similar_labels(model: Fitted, mode: str | int, labels: Any, k: int, among: Any) -> pd.DataFrame:
    """See `Model.similar`."""
    number = mode_number(model.modes, mode)
    check_count(k)
    model, candidates = candidates_among(model, number, among)
    own, seen = model.modes[number], model.estimate.informed[number]
    asked = pd.Index(list(labels) if pd.api.types.is_list_like(labels) else [labels])
    positions = own.positions(asked)
    if (unknown := ~np.append(seen, False)[positions]).any():
        raise DTuckerError(
            f"The model knows nothing of the {own.name} {abridged(asked[unknown], 3)}, and so not what is like it. "
            "Check the label, or add it with fold_in."
        )
    candidates, directions = candidates[seen[candidates]], _directions(model.estimate, number)
    if not directions[positions].any(axis=1).all():
        warnings.warn(
            f"The model found nothing that sets one {own.name} apart, so none is more alike.", DTuckerWarning, 3
        )
    rows, columns = np.flatnonzero(np.isin(positions, candidates)), directions[candidates]
    itself = rows, np.searchsorted(candidates, positions[rows])
    excluded = sparse.csr_array((np.ones(len(rows), bool), itself), (len(positions), len(candidates)))

    def cosines(block: Array) -> Callable[[slice], Array]:
        return lambda run: directions[block] @ columns[run].T

    best, scores = selected(cosines, Queries(positions, excluded), min(int(k), max(len(candidates), 1)))
    query, place = np.nonzero(best >= 0)
    found = [own.labels_at(positions[query]), place + 1, own.labels_at(candidates[best[query, place]])]
    table = pd.DataFrame(dict(enumerate([*found, np.clip(scores[query, place], -1.0, 1.0)])))
    return table.set_axis(["like", "place", own.name, "similarity"], axis="columns")


def _directions(estimate: Estimate, number: int) -> Array:
    """A vector for each label, whose dot products are the cosines between slices. They do not depend on the bases."""
    low_rank, seen = estimate.low_rank, estimate.seen
    known = [mode.means[:-1][own] for mode, own in zip(low_rank.modes, seen, strict=True)]
    gram = contract(multi_mode_product(low_rank.core, [rows.T @ rows for rows in known], number), low_rank.core, number)
    values, axes = np.linalg.eigh(gram)
    mode = low_rank.modes[number]
    # What all slices share would make them all alike: the average slice, or for events popularity.
    feedback, rows = estimate.feedback, mode.means[:-1] - known[number].mean(axis=0)
    if feedback and number in (feedback.users, feedback.items):
        rows = mode.means[:-1] * (np.arange(len(gram)) >= feedback.ends[0])
    rows = rows @ (axes * np.sqrt(np.maximum(values, 0.0)))
    squares = np.sum(rows**2, axis=1)
    # A slice that differs by rounding alone has no direction.
    rows[squares < _ROUNDING**2 * np.sum((known[number] @ gram) * known[number]) / len(known[number])] = 0.0
    if mode.covariances is not None:
        # A row with few entries points anywhere, and must not come first by chance.
        squares += mode.covariances[:-1] @ (packing.pack(gram) * packing.multiplicities(len(gram)))
    return rows / np.sqrt(np.maximum(squares, 1e-300))[:, None]
