"""From a fit in standardized units to the estimate that users get."""

from dataclasses import replace

import numpy as np

from dtucker.completion.auto.blending import blend_weights
from dtucker.completion.auto.calibration import covers_unevenly, variance_mixture, widths_by_group
from dtucker.completion.auto.context import FitContext, HeldOut, Outcome
from dtucker.completion.auto.held_out_rows import held_out_rows
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.predictors.blend import BINS, Blend
from dtucker.completion.predictors.estimate import Estimate, blended_latent
from dtucker.completion.predictors.new_rows import with_earlier_rows
from dtucker.completion.series.bounds import Bounds
from dtucker.data.observations import engine_of


def for_users(context: FitContext, outcome: Outcome, bounds: Bounds | None) -> Outcome:
    survey = context.survey

    def surveyed(estimate: Estimate) -> Estimate:
        return replace(
            estimate, series=survey.series, units=survey.units, bounds=bounds, support=survey.support, time=survey.time
        )

    estimate, held_out = surveyed(outcome.estimate), outcome.held_out
    if context.start:
        estimate = replace(estimate, low_rank=with_earlier_rows(estimate.low_rank, context.start.low_rank))
    if held_out:
        held_out = HeldOut(surveyed(held_out.estimate), held_out.split)
        blend = _blend(context, held_out)
        held_out = held_out._replace(estimate=replace(held_out.estimate, blend=blend))
        estimate = replace(estimate, blend=blend).with_known(KnownEntries.of(context.data))
    return replace(outcome, estimate=estimate, held_out=held_out)


def _blend(context: FitContext, held_out: HeldOut) -> Blend | None:
    """None if neither the predictions nor the widths have anything to gain."""
    (estimate, split), options, survey = held_out, context.options, context.survey
    assert split.held_out
    may_blend = context.settings.blending and not options.wants_least_squares
    interpolation = survey.interpolation(split.kept) if may_blend and options.local else None
    if survey.series.mode is None and interpolation is None:
        return None
    rows = held_out_rows(estimate, interpolation, split.held_out, engine_of(split.held_out, options.client))
    shape = survey.series.size + 1, BINS if interpolation else 1
    weights = blend_weights(rows, *shape)
    if not (may_blend and options.local):
        weights[:] = np.eye(weights.shape[-1])[0]
    mean = np.einsum("nc,cn->n", weights[rows.series, rows.found.bins], rows.found.values)
    centre, terms = blended_latent(estimate.likelihood, rows.latent, rows.found, mean)
    errors = estimate.likelihood.transform(rows.values) - centre
    plain = np.abs(errors) / np.sqrt(np.maximum(terms[0], 1e-300))
    if not (weights[..., 1:].any() or covers_unevenly(plain, rows.series) or covers_unevenly(plain, rows.found.bins)):
        return None
    mixture = np.tile(variance_mixture(errors, terms, rows.weights), (shape[0], 1))
    for each in np.flatnonzero(np.bincount(rows.series) >= 200):
        own = rows.series == each
        mixture[each] = variance_mixture(errors[own], terms[:, own], rows.weights[own])
    scores = np.abs(errors) / np.sqrt(np.einsum("nt,tn->n", mixture[rows.series], terms))
    stretch, widths = widths_by_group(scores, rows.weights, rows.series, rows.found.bins, shape)
    return Blend(weights, stretch, mixture, widths, interpolation)
