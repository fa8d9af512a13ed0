"""A fit that is too small to gain from rounds, as one task on a cluster."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from dtucker.completion.history import Choice, Record
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.training.monitor import FitMonitor
from dtucker.data.observations import Observations
from dtucker.engine import Engine, Link, ThreadEngine, engine_for
from dtucker.solvers.status import Status

Result = TypeVar("Result")
Fit = Callable[[Options, FitMonitor, Engine], Result]


def run_fit(
    fit: Fit[Result], data: Observations, options: Options, settings: SearchSettings, monitor: FitMonitor
) -> tuple[Result, list[Choice]]:
    """Here, with rounds on the engine, or else as one task. The monitor gets the history either way."""
    engine, least = engine_for(options.client), settings.least_entries_for_rounds
    # A checkpoint may lie where only this process sees it.
    if isinstance(engine, ThreadEngine) or len(data) >= least or options.checkpoint is not None:
        return fit(options, monitor, engine), []

    def report(record: Record) -> None:
        if options.progress:
            options.progress(record)

    # The task keeps to the time budget itself, since it reserves a share of that.
    sent, seconds = replace(options, client=None, progress=None), monitor.time_budget - monitor.seconds
    link = Link(report, lambda: monitor.stop_reason is Status.INTERRUPTED)
    result, monitor.history = engine.run_linked(partial(_whole_fit, fit, sent, seconds), link)
    return result, [Choice("cluster", "one task on one worker", f"under {least:,} entries gain nothing from more")]


@dataclass(frozen=True)
class _Driver:
    """As the monitor that a fit is `within`."""

    link: Link

    @property
    def stop_reason(self) -> Status | None:
        return Status.INTERRUPTED if self.link.should_stop() else None


def _whole_fit(fit: Fit[Result], options: Options, seconds: float, link: Link) -> tuple[Result, list[Record]]:
    monitor = FitMonitor(time_budget=seconds, progress=link.report, within=_Driver(link))
    return fit(options, monitor, ThreadEngine()), monitor.history
