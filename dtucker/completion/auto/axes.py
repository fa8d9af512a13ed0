"""Which modes of a fit have an axis, and what cycles those may have."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from dtucker.completion.auto.context import FitContext
from dtucker.completion.neighbors.axes import Axis, line_axis, map_axis
from dtucker.completion.neighbors.cycles import calendar_cycles, cycles_in
from dtucker.completion.neighbors.lines import time_mode
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.predictors.kriged_rows import in_cell_units, with_kriged_rows
from dtucker.completion.predictors.low_rank import TuckerPredictor
from dtucker.completion.survey import Survey

# Cycles are looked for among the first rows of a longer mode.
_MOST_ROWS = 2**18


def axes_of(context: FitContext, low_rank: TuckerPredictor) -> Mapping[int, Axis]:
    """Those that were found first, since the fields that have been tuned depend on them."""
    if context.found.axes is None:
        context.found.axes = {} if context.options.wants_least_squares else _found_axes(context.survey, low_rank)
    return context.found.axes


def _found_axes(survey: Survey, low_rank: TuckerPredictor) -> dict[int, Axis]:
    """For time, the ordered modes, and modes with places.

    Cycles other than the calendar's need a fit. An array's mode that shows one has an axis too, even if its neighbors
    are not alike.
    """
    axes = {}
    for number, mode in enumerate(survey.data.modes):
        if number != time_mode(survey.data.modes) and (places := map_axis(mode)):
            axes[number] = places
        elif (ordered := number in (survey.time, *survey.ordered)) or (mode.labels is None and number in survey.lines):
            axis = line_axis(mode)
            cycles = calendar_cycles(axis) if mode.labels is not None and mode.labels.dtype.kind == "M" else ()
            if not cycles and (entered := low_rank.modes[number].entered) is not None:
                first = np.flatnonzero(entered)[:_MOST_ROWS]
                rows = low_rank.modes[number].means[first] @ in_cell_units(low_rank, number)
                cycles = cycles_in(axis.points[first, 0], rows)
            if ordered or cycles:
                axes[number] = replace(axis, cycles=cycles)
    return axes


def with_axes(estimate: Estimate, axes: Mapping[int, Axis], graphs: Collection[int]) -> Estimate:
    """With kriged rows for labels without entries, unless a graph that the user gave for their mode has set them."""
    low_rank = estimate.low_rank
    for number, axis in axes.items():
        wanted = ~low_rank.modes[number].seen[:-1] if number in graphs else None
        low_rank = with_kriged_rows(low_rank, number, axis, wanted)
    return replace(estimate, low_rank=low_rank, axes=axes)
