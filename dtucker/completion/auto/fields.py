"""Which local fields a fit gets, and whether a higher rank still pays beside them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dtucker.completion.auto.axes import axes_of, with_axes
from dtucker.completion.auto.blending import on_simplex
from dtucker.completion.auto.context import FitContext, HeldOut
from dtucker.completion.local.field import Field, Fields, base_core
from dtucker.completion.local.fitting import FieldFit, FieldFitter, Layout, Trial
from dtucker.completion.local.slices import SliceStatistics
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.training.split import Split
from dtucker.data.entries.shards import Shard, run_each
from dtucker.data.observations import engine_of
from dtucker.engine import OptionalClient
from dtucker.engine.recent import content_key
from dtucker.tensor.products import Array

# The checks of a fit look at tiles with this many cells.
_SAMPLED_CELLS = 2**21


class _Tried(NamedTuple):
    fields: Fields
    """With all that were tuned."""
    misses: Array
    """A row for the low-rank model, then one for each field."""
    weights: Array

    def error(self, rows: Sequence[int]) -> float:
        """Of the best blend of these rows."""
        misses = self.misses[list(rows)]
        blended = on_simplex(misses * self.weights @ misses.T) @ misses
        return math.sqrt(self.weights @ blended**2)


def may_have_fields(context: FitContext) -> bool:
    """Ratings have no ordered mode, or far too few entries for the cells that a field would have to solve."""
    data, settings = context.data, context.settings
    dense = len(data) - data.repeated >= settings.least_density_for_fields * math.prod(data.shape)
    return context.may_blend and settings.local_fields and bool(context.survey.ordered) and dense


def find_fields(context: FitContext, trials: Sequence[HeldOut]) -> Fields | None:
    """Add the one that lowers the blend's error most, while that pays for solving its tiles."""
    if not (tried := _tried(context, trials)):
        return None
    settings, chosen = context.settings, [0]
    large = math.prod(context.data.shape) > settings.large_grid
    while others := [row for row in range(len(tried.misses)) if row not in chosen]:
        best = min(others, key=lambda row: tried.error([*chosen, row]))
        if tried.error([*chosen, best]) >= (1 - settings.least_field_gains[large]) * tried.error(chosen):
            break
        chosen.append(best)
    members = [tried.fields.members[row - 1] for row in sorted(chosen[1:])]
    return replace(tried.fields, members=members) if members else None


def in_sample(trial: HeldOut, fields: Fields, client: OptionalClient) -> HeldOut:
    estimate, split = trial
    return HeldOut(estimate, split._replace(held_out=split.held_out and fields.sampled(split.held_out, client)))


def growth_judge(context: FitContext, split: Split) -> Callable[[Estimate], bool]:
    """For one series of rising ranks: whether the last step paid, once the fields have done their part."""
    before = None

    def paid(estimate: Estimate) -> bool:
        nonlocal before
        if not may_have_fields(context):
            return True
        estimate = replace(estimate, series=context.survey.series, units=context.survey.units)
        estimate = with_axes(estimate, axes_of(context, estimate.low_rank), context.graphs)
        if not (tried := _tried(context, [HeldOut(estimate, split)])):
            return True
        # The first rank is compared with the lower ones on which the other fields lie.
        lower = [row for row, field in enumerate(tried.fields.members, 1) if field.rank is not None]
        last, before = before or (tried.error(lower) if lower else math.inf), tried.error(range(len(tried.misses)))
        enough = 1 - context.settings.least_gain_beside_fields
        return before < enough * last or before > enough * tried.error([0])

    return paid


def _tried(context: FitContext, trials: Sequence[HeldOut]) -> _Tried | None:
    data, settings, monitor, survey = context.data, context.settings, context.monitor, context.survey
    estimate, held_out = trials[0].estimate, trials[0].split.held_out
    if monitor.stop_reason or not (held_out and may_have_fields(context)):
        return None
    gaps = {mode: survey.lines[mode].gaps.length for mode in survey.ordered}
    layout = Layout.plan(data.shape, gaps, data.nesting[0], len(data))
    engine = engine_of(held_out, context.options.client)
    counts = np.sum(run_each(engine, partial(_counts_by_tile, layout), held_out.shards), axis=0)
    sample = layout.tiles.richest(counts, data.shape, _SAMPLED_CELLS)
    fields = Fields((), layout.tiles, sample if math.prod(data.shape) > _SAMPLED_CELLS else None)
    ranks = [None, *(rank for rank in settings.ranks_under_fields if rank < max(estimate.low_rank.core.shape))]

    stage = f"local fields {content_key(estimate.low_rank.core, len(trials)).hex()[:12]}"
    if (saved := monitor.resume(stage)) is None:
        fitter = FieldFitter(layout, sample, estimate.axes, survey.ordered[0], monitor.time_budget - monitor.seconds)
        sampled = [in_sample(trial, fields, context.options.client) for trial in trials]
        parts = [
            (each, KnownEntries.of(split.kept), split.held_out.shards, not split.clusters)
            for each, split in sampled
            if split.held_out
        ]
        tasks = [partial(_fit, fitter, parts, rank, *_start_and_steps(context, rank)) for rank in ranks]
        saved = [(list(map(tuple, slices)), *rest) for slices, *rest in engine.run(tasks)]
        if not monitor.stop_reason:
            monitor.save(stage, saved)
    fits = [FieldFit([SliceStatistics(*each) for each in slices], *rest) for slices, *rest in saved]
    tuned = [
        (Field(rank, fit.slices, fit.parameters), fit)
        for rank, fit in zip(ranks, fits, strict=True)
        if fit.parameters is not None
    ]
    context.found.parameters |= {field.rank: field.parameters for field, _ in tuned}
    if not tuned:
        return None
    misses = np.array([fits[0].misses[0], *(fit.misses[1] for _, fit in tuned)])
    members = [field for field, _ in tuned]
    return _Tried(replace(fields, members=members), misses / (np.abs(misses).max() or 1.0), fits[0].weights)


def _start_and_steps(context: FitContext, rank: int | None) -> tuple[Array | None, int]:
    """The leading directions hardly change as the rank grows, so only the field on all of them is tuned again."""
    start, steps = context.found.parameters.get(rank), context.settings.tuning_steps
    return start, steps if start is None else steps // 2 if rank is None else 0


def _counts_by_tile(layout: Layout, shard: Shard) -> Array:
    numbers = layout.tiles.numbers(shard.load().coords, layout.shape)
    return np.bincount(numbers, minlength=layout.tiles.counts(layout.shape).prod())


def _fit(
    fitter: FieldFitter,
    parts: Sequence[tuple[Estimate, KnownEntries, Sequence[Shard], bool]],
    rank: int | None,
    start: Array | None,
    steps: int,
) -> FieldFit:
    trials = []
    for estimate, known, held_out, scattered in parts:
        cores = base_core(estimate.low_rank.mean_tensor(), rank), estimate.low_rank.core
        trials.append(
            Trial(estimate.residuals(cores[0], known), estimate.residuals(cores[1], known), held_out, scattered)
        )
    return fitter(trials, start, steps)
