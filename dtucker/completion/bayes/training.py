"""The entries that a fit learns from, with what else is known of each mode."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

from dtucker.completion.bayes.cost import cheapest_nesting, sweep_work
from dtucker.completion.bayes.features import Features
from dtucker.completion.bayes.graph import Chain, Graph
from dtucker.completion.bayes.pattern import Pattern
from dtucker.completion.bayes.posterior import Posterior
from dtucker.completion.bayes.priors import SideInformation
from dtucker.completion.options import Options
from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.training import memory
from dtucker.completion.training.kept_rows import runs_in_order
from dtucker.completion.training.monitor import FitMonitor
from dtucker.completion.training.sums import EntrySums
from dtucker.data.observations import Observations
from dtucker.engine import Engine
from dtucker.errors import DTuckerError
from dtucker.tensor.ranks import feasible_rank


def can_hold_rows(data: Observations, options: Options, settings: SearchSettings) -> bool:
    """Whether the trees' first mode is long, has no features or graph, and runs through the shards in order."""
    mode = data.nesting[0]
    tied = any((given or {}).get(mode) is not None for given in (options.features, options.graphs))
    in_order = runs_in_order([shard.rows for shard in data.shards])
    return data.shape[mode] >= settings.least_held_rows and in_order and not tied


class Training:
    """Entries on the workers, for the length of a ``with`` block."""

    def __init__(
        self, data: Observations, options: Options, settings: SearchSettings, engine: Engine, monitor: FitMonitor
    ) -> None:
        self.data, self.settings, self.engine, self.monitor = data, settings, engine, monitor
        self._features, self._graphs = options.features or {}, options.graphs or {}
        self.patterns: Mapping[int, Pattern] = {}
        self._first_rank = feasible_rank(options.rank or settings.first_rank, data.shape)
        self.can_hold_rows, mode = can_hold_rows(data, options, settings), data.nesting[0]
        held = self.can_hold_rows and not options.wants_least_squares
        spare = memory.held_bytes(data.shape[mode], self._first_rank[mode], options.method) if held else 0
        self.sums = self._resorted = monitor.watch(EntrySums(data, engine, spare))

    def __enter__(self) -> Self:
        if not self.sums.statistics.count:
            self.__exit__()
            raise DTuckerError("Every training entry has weight zero. Give some a positive weight.")
        return self

    def __exit__(self, *exception: object) -> None:
        self.sums.parts.release()
        if self._resorted is not self.sums:
            self._resorted.parts.release()

    @cached_property
    def sides(self) -> list[SideInformation]:
        """A mode that may be ordered gets a chain for its graph; the prior finds out whether that helps."""
        sides = []
        for number, (mode, counts) in enumerate(zip(self.data.modes, self.sums.statistics.slice_counts, strict=True)):
            features, graph = self._features.get(number), self._graphs.get(number)
            ordered = mode.ordered is not False and mode.size >= self.settings.shortest_ordered_mode
            if number == self.data.nesting[0] and self.can_hold_rows:  # Smooth rows would go to the driver.
                ordered &= self.has_memory_for(self._first_rank, held=False)
            chain = Chain(counts > 0) if ordered and self.settings.ordered_modes else None
            sides.append(
                SideInformation(
                    counts,
                    None if features is None else Features(features, counts > 0),
                    chain if graph is None else Graph(graph, counts > 0),
                )
            )
        return sides

    def use_patterns(self, patterns: Mapping[int, Pattern]) -> None:
        """From now on, these modes have these further features, and no other mode has any."""
        sides = list(self.sides)
        for number in {*patterns, *self.patterns}:
            given, pattern = self._features.get(number), patterns.get(number)
            features = None if given is None and pattern is None else Features(given, sides[number].active, pattern)
            sides[number] = replace(sides[number], features=features)
        self.patterns, self.sides = patterns, sides

    def holds_rows(self, posterior: Posterior) -> bool:
        """Whether a sweep leaves the first mode's rows on the workers. Smooth ones depend on each other."""
        smooth = posterior.factors[self.data.nesting[0]].prior.graph_precision is not None
        return self.can_hold_rows and not smooth and self.sums_for(posterior.rank) is self.sums

    def has_memory_for(self, rank: Sequence[int], *, held: bool) -> bool:
        """With the long mode's rows `held` by the workers where they can be, or else on the driver."""
        return memory.fits(self.data.shape, len(self.data), rank, "bayes", self.engine, held and self.can_hold_rows)

    def work(self, rank: Sequence[int]) -> float:
        return sweep_work(self.data.shape, len(self.data), rank, self.data.nesting)

    def sums_for(self, rank: Sequence[int]) -> EntrySums:
        """The entries in the order that suits a sweep at this rank."""
        nesting = cheapest_nesting(self.data.shape, len(self.data), rank, self.data.nesting)
        if nesting == self.sums.nesting:
            return self.sums
        if nesting != self._resorted.nesting:
            if self._resorted is not self.sums:
                self._resorted.parts.release()
            self._resorted = self.monitor.watch(self.sums.resorted(nesting))
        return self._resorted
