"""From a fit in standardized units to the estimate that users get."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dtucker.completion.auto.axes import axes_of, with_axes
from dtucker.completion.auto.blending import best_blend
from dtucker.completion.auto.calibration import calibrate, covers_unevenly
from dtucker.completion.auto.context import FitContext, HeldOut, Outcome
from dtucker.completion.auto.fields import find_fields, in_sample
from dtucker.completion.auto.held_out_rows import held_out_rows, tried_bins
from dtucker.completion.auto.rank_search import ModelSpec, RankSearch
from dtucker.completion.bayes.run import Stopping
from dtucker.completion.history import Choice
from dtucker.completion.likelihoods import Family
from dtucker.completion.local.field import Fields
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.predictors.blend import BINS, FIELDS, Blend, Spread
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.predictors.new_rows import with_earlier_rows
from dtucker.completion.series.bounds import Bounds
from dtucker.completion.training.monitor import FitMonitor
from dtucker.completion.training.split import hold_out
from dtucker.data.labels import as_text
from dtucker.data.observations import engine_of

_FEWEST_TO_REPEAT, _NAMED_SERIES = 8, 5


def for_users(context: FitContext, outcome: Outcome, bounds: Bounds | None) -> Outcome:
    context = context.in_units(outcome.units)
    survey, graphs = context.survey, context.graphs
    axes = axes_of(context, outcome.estimate.low_rank)
    estimate = with_axes(outcome.estimate, axes, graphs)
    if context.start:
        estimate = replace(estimate, low_rank=with_earlier_rows(estimate.low_rank, context.start.low_rank))
    tested = outcome.held_out is not None and outcome.held_out.split.along == survey.support.along
    facts: dict[str, Any] = {
        "series": survey.series,
        "units": survey.units,
        "support": replace(survey.support, tested=tested),
    }
    facts |= {"bounds": bounds, "time": survey.time}
    trials = [*filter(None, [outcome.held_out]), *_further_trials(context, outcome)]
    trials = [HeldOut(replace(with_axes(each, axes, graphs), **facts), split) for each, split in trials]
    if trials:
        fields = None if outcome.exact else find_fields(context, trials)
        trials = in_sample(trials, fields, context.options.client) if fields else trials
        facts |= _blend_and_widths(context, trials, outcome.exact, fields)

    def finished(each: Estimate, known: KnownEntries) -> Estimate:
        each = replace(each, **facts).with_known(known)
        if each.blend and each.fields:
            return replace(each, blend=replace(each.blend, fields=each.fields.on(each.low_rank.mean_tensor())))
        return each

    estimate = finished(estimate, KnownEntries.of(context.data))
    held_out = [HeldOut(finished(each, KnownEntries.of(split.kept)), split) for each, split in trials[:1]]
    choices = [*_units_choices(context), *outcome.choices, *_blend_choices(context, estimate.blend)]
    return replace(outcome, estimate=estimate, held_out=next(iter(held_out), None), choices=choices)


def _further_trials(context: FitContext, outcome: Outcome) -> Iterator[HeldOut]:
    """Small data cannot spare enough entries at once to weigh interpolation, so it is fitted again without others."""
    data, options, settings = context.data, context.options, context.settings
    chooses = options.validation is None and not (options.method == "bayes" and context.rank) and not outcome.exact
    if not (
        chooses and context.may_blend and context.survey.ordered and len(data) - data.repeated >= _FEWEST_TO_REPEAT
    ):
        return
    count = len(outcome.held_out.split.held_out or ()) if outcome.held_out else 0
    # The errors within a run go together, so it takes more entries in runs to show as much.
    along, outages = context.pattern.runs, context.pattern.outages
    length = 1.0 if along is None else (outages or context.survey.lines[along].gaps).length
    stopping = Stopping(settings.search_tol, settings.most_sweeps, settings.exact_noise)
    for number in range(1, settings.most_further_trials + 1):
        # These fits are no stages of the model's own, and an earlier model may have seen their entries.
        # Without any trial there is no blend, which matters more than a moment beyond the budget.
        monitor = FitMonitor(within=context.monitor if count else None)
        apart = replace(context, monitor=monitor, options=replace(options, start=None))
        if count >= settings.least_entries_to_blend * math.sqrt(length) or monitor.stop_reason:
            return
        split = hold_out(
            data, context.survey, context.pattern, settings.further_share, options.seed + number, options.client
        )
        with apart.training(split.kept) as training:
            search = RankSearch(apart, training, None, stopping, ModelSpec(outcome.estimate.likelihood))
            search.grow()
            if monitor.stop_reason:
                return
            yield HeldOut(search.estimate(), split)
        count += len(split.held_out or ())


def _blend_and_widths(
    context: FitContext, trials: Sequence[HeldOut], exact: bool, fields: Fields | None
) -> dict[str, Any]:
    """These parts of the estimate, unless neither predictions nor intervals have anything to gain."""
    survey, likelihood = context.survey, trials[0].estimate.likelihood.additive
    interpolation = survey.interpolation() if context.may_blend else None
    family = isinstance(trials[0].estimate.likelihood, Family)
    if interpolation is None and (family or survey.series.mode is None):
        return {}
    rows = held_out_rows(trials, interpolation, fields, engine_of(trials[0].split.held_out, context.options.client))
    if family or context.found.mostly_zero:
        rows = rows._replace(measure=trials[0].estimate.likelihood)
    if not context.may_blend:
        rows = rows._replace(found=rows.found._replace(values=rows.found.values[:1]))
    shape = survey.series.size + 1, BINS if interpolation else 1
    tried = tried_bins(rows.found, shape[1])
    untried = rows.found.untried(tried)
    options = [rows.found.without_fields(), rows.found] if fields else [rows.found]
    rows, weights, mean = best_blend([rows._replace(found=each.following_rows(untried)) for each in options], shape)
    fields = fields if weights.shape[-1] > FIELDS else None
    spread = Spread.of(likelihood, rows.latent, rows.found, mean)
    errors = likelihood.transform(rows.values) - spread.centre
    sizes = np.abs(errors) / np.sqrt(np.maximum(rows.latent.variance, 1e-300))
    # Errors grow into a run as a rule, and there are often too few runs for a test to show it.
    deep = interpolation and context.pattern.runs is not None
    uneven = deep or any(covers_unevenly(rows, sizes, groups) for groups in (rows.series, rows.found.bins))
    own_widths = (uneven and not exact) or (survey.units and survey.series.different_units)
    if not (weights[..., 1:].any() or (own_widths and not family)):
        return {}
    stretch, mixture, ceilings, narrowing, widths = calibrate(rows, errors, spread, shape)
    blend = Blend(weights, stretch, mixture, ceilings, tried, interpolation, fields, narrowing)
    return {"blend": blend, "widths": widths}


def _units_choices(context: FitContext) -> list[Choice]:
    if (units := context.survey.units) is None:
        return []
    if units.mode is None:
        chosen = "the values about their mean" if units.centres.any() else "the values in units of their spread"
        return [Choice("scaling", chosen, "floating point would lose them as they are")]
    mode = context.data.modes[units.mode]
    choices = [Choice("scaling", f"each slice of {mode.name} in its own units", "they are series of different sizes")]
    if len(skewed := np.flatnonzero(units.knees[:-1] * context.survey.series.counts[:-1])):
        more = f" and {len(skewed) - _NAMED_SERIES:,} more" if len(skewed) > _NAMED_SERIES else ""
        names = ", ".join(as_text(mode.labels_at(skewed[:_NAMED_SERIES]))) + more
        choices.append(Choice("transform", f"asinh for {mode.name} {names}", "their values are skewed"))
    return choices


def _blend_choices(context: FitContext, blend: Blend | None) -> list[Choice]:
    if blend is None:
        return []
    modes = context.data.modes
    along = ", ".join(modes[mode].name for mode in blend.interpolation.modes) if blend.interpolation else ""
    held = "; the model holds the entries for this, unless local=False" if along else ""
    if not blend.moves_predictions:
        chosen = "widths by series" + (" and by distance from known cells" if along else "")
        return [Choice("intervals", chosen, f"one width would cover them unevenly{held}")]
    chosen = f"with interpolation along {along}" if along else "with each series' typical value"
    choices = [Choice("blend", chosen, f"it lowers the error on held-out entries{held}")]
    if blend.fields:
        names = {None: "the low-rank model", 0: "the typical values"}
        bases = [names.get(each.rank, f"the leading part of rank {each.rank}") for each in blend.fields.members]
        choices.append(Choice("local field", f"on the residuals of {', and of '.join(bases)}", "it adds to the blend"))
    return choices
