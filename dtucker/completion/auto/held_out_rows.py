"""What each candidate predicts for held-out entries. A bounded sample reaches the driver, without its positions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dtucker.completion.auto.context import HeldOut
from dtucker.completion.likelihoods import Likelihood
from dtucker.completion.likelihoods.likelihood import Latent
from dtucker.completion.local.field import Fields
from dtucker.completion.neighbors.interpolation import Interpolation
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.predictors.blend import BINS, Candidates
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.series.samples import counted
from dtucker.data.entries.hashing import HASHES, hash_rows
from dtucker.data.entries.shards import Shard, run_each
from dtucker.engine import Engine
from dtucker.tensor.products import Array

FOLDS = 5
_MOST_ROWS = 100_000
_ROUNDING = 1e-7
# The step by which the slope of a transform is measured, in standard deviations.
_STEP = 0.01
# A bin borrows this share of the next bin's entries.
_NEXT_BIN = 0.15
_FEWEST_TO_TRY, _LEAST_SHARE_TO_TRY = 8, 0.05


class Rows(NamedTuple):
    """In standardized units."""

    series: Array
    values: Array
    weights: Array
    slopes: Array
    """Of the data's units by the standardized ones, up to a factor for each series."""
    clusters: Array
    """Numbers from zero, in random order. The entries of one gap share one, since their errors go together."""
    latent: Latent
    found: Candidates
    measure: Likelihood | None = None
    """Its deviance stands in for absolute errors, by which nothing beats zero on rare events."""

    def sizes(self, errors: Array) -> Array:
        if self.measure is None:
            return np.abs(errors)
        return self.measure.deviance(self.values, np.maximum(self.values + errors, 1e-100))

    @property
    def folds(self) -> Array:
        return self.clusters % FOLDS

    @property
    def rounding(self) -> float:
        """Errors below this are those of floating point, or of a solver's tolerance."""
        return _ROUNDING * (float(np.mean(np.abs(self.values - np.median(self.values)))) or 1.0)

    def series_means(self, terms: Array) -> Array:
        """For each row, over the rows of its series."""
        return np.bincount(self.series, terms)[self.series] / np.bincount(self.series)[self.series]


def borrowing(bins: int) -> Array:
    """How much each bin's entries count for each other bin."""
    return _NEXT_BIN ** np.abs(np.subtract.outer(np.arange(bins), np.arange(bins)))


def tried_bins(found: Candidates, bins: int) -> Array:
    """See `Blend.tried`."""
    kriged = np.bincount(found.bins, found.kriged & found.between, bins)
    return kriged >= np.maximum(np.bincount(found.bins, minlength=bins) * _LEAST_SHARE_TO_TRY, _FEWEST_TO_TRY)


def held_out_rows(
    trials: Sequence[HeldOut], interpolation: Interpolation | None, fields: Fields | None, engine: Engine
) -> Rows:
    """Each trial interpolates between the entries that it was fitted to."""
    by_shard = []
    for estimate, (kept, held_out, *_, extents) in trials:
        assert held_out
        own = interpolation and replace(interpolation, known=KnownEntries.of(kept))
        columns = partial(
            _columns,
            estimate,
            own,
            fields and fields.on(estimate.low_rank.mean_tensor()),
            extents,
            _MOST_ROWS / len(held_out),
        )
        by_shard += run_each(engine, columns, held_out.shards)
    pieces = zip(*by_shard, strict=True)
    series, values, weights, slopes, hashes, latent, *found = (np.concatenate(each, axis=-1) for each in pieces)
    clusters = np.unique(hashes, return_inverse=True)[1]
    return Rows(series, values, weights / weights.mean(), slopes, clusters, Latent(*latent), Candidates(*found))


def _columns(
    estimate: Estimate,
    interpolation: Interpolation | None,
    fields: Fields | None,
    clusters: Mapping[int, int],
    rate: float,
    shard: Shard,
) -> list[Array]:
    assert estimate.series
    entries, units = counted(shard.load()), estimate.units
    entries = entries[hash_rows(entries.indices, "blend") / HASHES < rate]
    coords, weights = entries.coords, np.ones(len(entries)) if entries.weights is None else entries.weights
    series, values = estimate.series.rows(coords), estimate.standardized(coords, entries.values.astype(np.float64))
    slopes = np.ones(len(values))
    if units and units.knees.any():
        slopes = (units.restored(coords, values + _STEP) - entries.values) / np.maximum(units.knees, units.scales)[
            series
        ]
    found = estimate.candidates(coords, interpolation, fields)
    extents: dict[int, Array | int] = {**clusters}
    if interpolation and (along := interpolation.modes[0]) in clusters:
        # A cell that is deeper than the usual runs are long lies in an outage, of several times that depth.
        depths = np.where(found.bins < BINS - 1, 2**found.bins, 1)
        extents[along] = np.where(depths > clusters[along], 4 * depths, clusters[along])
    hashes = hash_rows([index // extents.get(mode, 1) for mode, index in enumerate(coords.T)], "cluster")
    latent = estimate.additive_at(coords)
    own = [series, values, weights.astype(np.float64), slopes, hashes, np.array(np.broadcast_arrays(*latent))]
    return [*own, *found]
