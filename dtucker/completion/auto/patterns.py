"""Whether the pattern of entries may say anything of the values, and how many features to make of it."""

from dtucker.completion.auto.context import FitContext
from dtucker.completion.bayes.pattern import Pattern, find_pattern
from dtucker.completion.bayes.training import Training
from dtucker.completion.training.pairs import users_and_items

# A regression needs several rows for each feature.
_ROWS_PER_FEATURE = 4


def patterns_of(context: FitContext, training: Training) -> dict[int, Pattern]:
    """For the users and the items, if most of their pairs have no entry."""
    settings, options, shape = context.settings, context.options, context.data.shape
    if not settings.pattern_features or options.method != "auto" or options.wants_least_squares:
        return {}
    users, items = users_and_items(context.data.modes)
    if len(context.data) - context.data.repeated > settings.most_density_for_patterns * shape[users] * shape[items]:
        return {}
    affordable = settings.most_pattern_numbers // (shape[users] + shape[items])
    width = min(settings.pattern_width, affordable, min(shape[users], shape[items]) // _ROWS_PER_FEATURE)
    pairs = [(users, items), (items, users)] if width else []
    return {
        mode: find_pattern(training.sums, mode, partner, width, options.seed, training.can_hold_rows)
        for mode, partner in pairs
    }
