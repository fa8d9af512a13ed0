"""From a fit in standardized units to the estimate that users get."""

from dataclasses import replace
from typing import Any

import numpy as np

from dtucker.completion.auto.blending import blend_weights
from dtucker.completion.auto.calibration import calibrate, covers_unevenly
from dtucker.completion.auto.context import FitContext, HeldOut, Outcome
from dtucker.completion.auto.held_out_rows import held_out_rows
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.predictors.blend import BINS, Blend, Spread
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.predictors.new_rows import with_earlier_rows
from dtucker.completion.series.bounds import Bounds
from dtucker.data.observations import engine_of

_USUAL_NOISE = 0.98


def for_users(context: FitContext, outcome: Outcome, bounds: Bounds | None) -> Outcome:
    survey = context.survey

    def surveyed(estimate: Estimate) -> Estimate:
        return replace(
            estimate, series=survey.series, units=outcome.units, bounds=bounds, support=survey.support, time=survey.time
        )

    estimate, held_out = surveyed(outcome.estimate), outcome.held_out
    if context.start:
        estimate = replace(estimate, low_rank=with_earlier_rows(estimate.low_rank, context.start.low_rank))
    if held_out:
        held_out = HeldOut(surveyed(held_out.estimate), held_out.split)
        changes = _blend_and_widths(context, held_out)
        held_out = held_out._replace(estimate=replace(held_out.estimate, **changes))
        estimate = replace(estimate, **changes).with_known(KnownEntries.of(context.data))
    return replace(outcome, estimate=estimate, held_out=held_out)


def _blend_and_widths(context: FitContext, held_out: HeldOut) -> dict[str, Any]:
    """These fields of the estimate, unless neither predictions nor intervals have anything to gain."""
    (estimate, split), options, survey = held_out, context.options, context.survey
    may_blend = context.settings.blending and bool(options.local) and not options.wants_least_squares
    interpolation = survey.interpolation(split.kept) if may_blend else None
    if survey.series.mode is None and interpolation is None:
        return {}
    rows = held_out_rows(estimate, interpolation, split, engine_of(split.held_out, options.client))
    if not may_blend:
        rows = rows._replace(found=rows.found._replace(values=rows.found.values[:1]))
    shape = survey.series.size + 1, BINS if interpolation else 1
    weights, mean = blend_weights(rows, shape)
    most_noise = float(np.quantile(rows.latent.noise_variance, _USUAL_NOISE))
    spread = Spread.of(estimate.likelihood, rows.latent, rows.found, mean, most_noise)
    errors = estimate.likelihood.transform(rows.values) - spread.centre
    sizes = np.abs(errors) / np.sqrt(np.maximum(rows.latent.variance, 1e-300))
    if not (
        weights[..., 1:].any() or any(covers_unevenly(rows, sizes, each) for each in (rows.series, rows.found.bins))
    ):
        return {}
    stretch, mixture, widths = calibrate(rows, errors, spread, shape)
    return {"blend": Blend(weights, stretch, mixture, most_noise, interpolation), "widths": widths}
