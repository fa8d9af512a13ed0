"""A fit to events from beginning to end: search on most of them, then finish on all."""

from functools import partial
from typing import NamedTuple, cast

import numpy as np

from dtucker.completion.history import Choice
from dtucker.completion.implicit.blocks import estimate_of_blocks
from dtucker.completion.implicit.events import cells_and_amounts
from dtucker.completion.implicit.held_out import judge_of
from dtucker.completion.implicit.search import Search
from dtucker.completion.implicit.trainer import Trainer, Trial
from dtucker.completion.implicit.widths import Widths
from dtucker.completion.options import Options
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.search_settings import EventSettings
from dtucker.completion.training.monitor import FitMonitor
from dtucker.completion.training.pairs import users_and_items
from dtucker.data.entries.shards import Shard, run_each
from dtucker.data.observations import Observations, engine_of
from dtucker.engine import Engine
from dtucker.errors import DTuckerError
from dtucker.solvers.status import Status
from dtucker.tensor.products import Array

_MORE_EVENTS = "It needs more events for each user, unless all share one taste."
_UNCHECKED = "There are too few events to hold any out, so nothing has checked the rankings."


class EventFit(NamedTuple):
    estimate: Estimate
    status: Status
    choices: list[Choice]
    mean: float
    """Of the events' amounts."""
    doubt: str | None
    """Why its rankings need a second look."""


def fit_events(
    data: Observations, options: Options, settings: EventSettings, engine: Engine, monitor: FitMonitor
) -> EventFit:
    """The `options` have been matched to the data."""
    pair, rank = users_and_items(data.modes), cast("tuple[int, ...] | None", options.rank)
    count, total, squares = np.sum(run_each(engine_of(data, options.client), _moments, data.shards), axis=0)
    if not count:
        raise DTuckerError("There are no events: every entry has value or weight zero. Check the column of values.")
    mean, spread = total / count, np.sqrt(max(squares * count / total**2 - 1, 0.0))
    judge, widths = judge_of(data, *pair, options, settings), Widths(data, pair, rank, engine, settings)
    trainer = partial(Trainer, pair=pair, unit=mean, engine=engine, monitor=monitor, seed=options.seed)
    tol, most_sweeps = (
        settings.final_tol if options.tol is None else options.tol,
        options.max_iterations or settings.most_sweeps,
    )
    finishing = judge is not None and judge.kept is not data
    names, repeats = [mode.name for mode in data.modes], bool(judge and judge.repeats)
    choices = [
        Choice("ranking", f"of {names[pair[1]]} for each {names[pair[0]]}", "by the modes' names, sizes and order")
    ]

    first_tol = max(tol, settings.search_tol) if finishing else tol
    with (
        monitor.reserving(settings.finishing_share * finishing),
        trainer(judge.kept if judge else data, tol=first_tol, most_sweeps=most_sweeps) as most,
    ):
        # A few vast amounts, such as counts of plays, must not outweigh all other events.
        best = most.refitted(Trial(settings.first_confidence, 1.0 if spread < 1 else 0.5))
        if width := widths.first_for_taste:
            best = most.with_block(best, None, width, settings.first_strength)
        if judge:
            search = Search(most, judge, widths, settings, best)
            search.run(values_vary=spread > 1e-6)
            best, (reason, ahead) = search.best, search.comparison()
            doubt = None if ahead else f"The model ranks no better than popularity: {reason}. {_MORE_EVENTS}"
            held_out = f"events of {len(judge.lists):,} lists"
            choices += [Choice("validation", held_out, "they judge the choices below"), *search.choices]
        else:
            reason, doubt = "usual values", _UNCHECKED
            choices += [
                Choice("context", f"without {names[mode]}", "nothing could judge it") for mode in widths.contexts
            ]
        loss, cut_short = most.loss(best), monitor.stop_reason
    if finishing and not monitor.stop_reason:
        with trainer(data, tol=tol, most_sweeps=most_sweeps) as everything:
            best = everything.refitted(best)
            loss = everything.loss(best)

    estimate = estimate_of_blocks(loss, best.blocks, repeats)
    penalties = ", ".join(f"{loss.penalty(block):.3g}" for block in best.blocks[1:])
    chosen = f"rank {estimate.low_rank.core.shape}, penalty {penalties}" if penalties else "popularity alone"
    choices.append(Choice("settings", f"{chosen}, confidence {best.confidence:.3g} × value^{best.power:g}", reason))
    return EventFit(estimate.with_low_rank(rank=rank), cut_short or best.status, choices, float(mean), doubt)


def _moments(shard: Shard) -> Array:
    amounts = cells_and_amounts(shard.load())[1]
    return np.array([len(amounts), amounts.sum(), amounts @ amounts])
