"""What each candidate predicts for held-out entries. A bounded sample reaches the driver, without its positions."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dtucker.completion.likelihoods.likelihood import Detail, Latent
from dtucker.completion.neighbors.interpolation import Interpolation
from dtucker.completion.predictors.blend import Candidates
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.series.samples import counted
from dtucker.data.entries.hashing import HASHES, hash_rows
from dtucker.data.entries.shards import Shard, run_each
from dtucker.data.observations import Observations
from dtucker.engine import Engine
from dtucker.tensor.products import Array

_MOST_ROWS = 100_000


class Rows(NamedTuple):
    """In standardized units. The weights average one."""

    series: Array
    values: Array
    weights: Array
    latent: Latent
    found: Candidates


def held_out_rows(
    estimate: Estimate, interpolation: Interpolation | None, held_out: Observations, engine: Engine
) -> Rows:
    columns = partial(_columns, estimate, interpolation, _MOST_ROWS / len(held_out))
    pieces = zip(*run_each(engine, columns, held_out.shards), strict=True)
    series, values, weights, mean, variance, *found = (np.concatenate(piece, axis=-1) for piece in pieces)
    return Rows(series, values, weights / weights.mean(), Latent(mean, variance), Candidates(*found))


def _columns(estimate: Estimate, interpolation: Interpolation | None, rate: float, shard: Shard) -> list[Array]:
    assert estimate.series
    entries = counted(shard.load())
    entries = entries[hash_rows(entries.indices, "blend") / HASHES < rate]
    coords, weights = entries.coords, np.ones(len(entries)) if entries.weights is None else entries.weights
    latent = estimate.predictor.at(coords, Detail.POSTERIOR)
    values = estimate.standardized(coords, entries.values.astype(np.float64))
    own = [estimate.series.rows(coords), values, weights.astype(np.float64), latent.mean, np.asarray(latent.variance)]
    return [*own, *estimate.candidates(coords, interpolation)]
