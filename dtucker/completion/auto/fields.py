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
from dtucker.completion.series.samples import counted
from dtucker.completion.training.checkpoint import checkpointed
from dtucker.completion.training.monitor import FitMonitor
from dtucker.completion.training.split import Split
from dtucker.data.entries.shards import Shard, run_each
from dtucker.data.observations import engine_of
from dtucker.engine import OptionalClient
from dtucker.engine.recent import content_key
from dtucker.tensor.products import Array

# The checks of a fit look at tiles with this many cells.
_SAMPLED_CELLS = 2**21

checkpointed("field-fit")(FieldFit)
checkpointed("slice-statistics")(SliceStatistics)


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


def share_for_fields(context: FitContext) -> float:
    """Of the time budget. A low rank with a field is mostly better than a high rank without one."""
    share, seconds = context.settings.time_for_fields
    return seconds / max(context.monitor.time_budget, seconds / share) if _affordable(context) else 0.0


def _affordable(context: FitContext) -> bool:
    seconds = min(math.prod(context.data.shape), _SAMPLED_CELLS) / context.settings.field_cells_per_second
    return may_have_fields(context) and (context.options.time_budget or math.inf) >= seconds


def find_fields(context: FitContext, trials: Sequence[HeldOut]) -> Fields | None:
    """Several fields even out each other's faults. In a large grid, each must pay for solving its tiles."""
    settings, chosen = context.settings, [0]
    count = sum(len(split.held_out or ()) for _, split in trials)
    if count < settings.least_entries_for_fields or not (tried := _tried(context, trials)):
        return None
    if tried.fields.sample is None:
        return tried.fields
    while others := [row for row in range(len(tried.misses)) if row not in chosen]:
        best = min(others, key=lambda row: tried.error([*chosen, row]))
        if tried.error([*chosen, best]) >= (1 - settings.least_field_gain) * tried.error(chosen):
            break
        chosen.append(best)
    members = [tried.fields.members[row - 1] for row in sorted(chosen[1:])]
    return replace(tried.fields, members=members) if members else None


def in_sample(trials: Sequence[HeldOut], fields: Fields, client: OptionalClient) -> list[HeldOut]:
    """With only the held-out entries in the tiles that the checks of a fit look at."""
    found = [(each, split, split.held_out and fields.sampled(split.held_out, client)) for each, split in trials]
    return [HeldOut(estimate, split._replace(held_out=held_out)) for estimate, split, held_out in found if held_out]


def growth_judge(context: FitContext, split: Split) -> Callable[[Estimate], bool] | None:
    """For one series of rising ranks: whether the last step paid, once the fields have done their part."""
    if context.rank or len(context.data) <= context.settings.entries_to_grow_freely or not may_have_fields(context):
        return None
    before = None

    def paid(estimate: Estimate) -> bool:
        nonlocal before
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
    data, survey, found = context.data, context.survey, context.found.parameters
    held_out, core = trials[0].split.held_out, trials[0].estimate.low_rank.core
    truncated = context.settings.truncated_rank
    ranks = [None, truncated, 0] if _is_small(context) and truncated < max(core.shape) else [None, 0]
    if context.monitor.stop_reason:  # The rank may have stopped growing for the fields that have been tuned.
        ranks = [rank for rank in ranks if rank in found]
    if not (ranks and held_out and _affordable(context)):
        return None
    gaps = {mode: survey.lines[mode].gaps.length for mode in survey.ordered}
    layout = Layout.plan(data.shape, gaps, data.nesting[0], len(data))
    engine = engine_of(held_out, context.options.client)
    counts = np.sum(run_each(engine, partial(_counts_by_tile, layout), held_out.shards), axis=0)
    sample = layout.tiles.richest(counts, data.shape, _SAMPLED_CELLS)
    fields = Fields((), layout.tiles, sample if math.prod(data.shape) > _SAMPLED_CELLS else None)

    seconds = (context.monitor.time_budget - context.monitor.seconds) / math.ceil(len(ranks) / max(engine.workers, 1))
    fitter = FieldFitter(layout, sample, trials[0].estimate.axes, survey.ordered[0], seconds)
    sampled = in_sample(trials, fields, context.options.client)
    tasks = [partial(_fit, fitter, sampled, rank, *_start_and_steps(context, rank)) for rank in ranks]
    fits = _checkpointed(context.monitor, content_key(core, len(trials), ranks), partial(engine.run, tasks))
    members, misses = [], [fits[0].misses[0]]
    for rank, fit in zip(ranks, fits, strict=True):
        if fit.parameters is not None:
            found[rank] = fit.parameters
            members.append(Field(rank, fit.slices, fit.parameters))
            misses.append(fit.misses[1])
    if not members:
        return None
    return _Tried(replace(fields, members=members), np.array(misses) / (np.abs(misses).max() or 1.0), fits[0].weights)


def _is_small(context: FitContext) -> bool:
    return math.prod(context.data.shape) <= context.settings.small_grid


def _checkpointed(monitor: FitMonitor, key: bytes, run: Callable[[], list[FieldFit]]) -> list[FieldFit]:
    """It goes by the fit that the fields lie on, which another time budget may have left in another state."""
    stage = f"local fields {key.hex()[:12]}"
    if (fits := monitor.resume(stage)) is None:
        fits = run()
        if not monitor.stop_reason:
            monitor.save(stage, fits)
    return fits


def _start_and_steps(context: FitContext, rank: int | None) -> tuple[Array | None, int]:
    """The leading directions hardly change as the rank grows, so only the field on all of them is tuned again."""
    start, steps = context.found.parameters.get(rank), context.settings.tuning_steps
    steps = round(context.settings.longer_tuning * steps) if _is_small(context) else steps
    return start, steps if start is None else steps // 2 if rank is None else 0


def _counts_by_tile(layout: Layout, shard: Shard) -> Array:
    numbers = layout.tiles.numbers(counted(shard.load()).coords, layout.shape)
    return np.bincount(numbers, minlength=layout.tiles.counts(layout.shape).prod())


def _fit(fitter: FieldFitter, trials: Sequence[HeldOut], rank: int | None, start: Array | None, steps: int) -> FieldFit:
    sides = []
    for estimate, split in trials:
        assert split.held_out
        residuals = estimate.residuals(base_core(estimate.low_rank.mean_tensor(), rank), KnownEntries.of(split.kept))
        sides.append(Trial(residuals, split.held_out.shards, not split.clusters))
    return fitter(sides, start, steps)
