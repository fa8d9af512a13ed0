"""What one call of `complete` works with, and what it ends with."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import cast

import numpy as np

from dtucker.completion.bayes.training import Training
from dtucker.completion.history import Choice
from dtucker.completion.model.model import estimate_of
from dtucker.completion.options import Options
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.search_settings import SearchSettings
from dtucker.completion.statistics import Statistics
from dtucker.completion.training.monitor import FitMonitor
from dtucker.completion.training.scoring import Validation
from dtucker.completion.training.split import Split, hold_out
from dtucker.completion.training.sums import EntrySums
from dtucker.data.observations import Observations
from dtucker.engine import Engine
from dtucker.errors import DTuckerError
from dtucker.solvers.status import Status


@dataclass(frozen=True)
class FitContext:
    """The `options` have been matched to the data."""

    data: Observations
    options: Options
    settings: SearchSettings
    monitor: FitMonitor
    engine: Engine

    @property
    def rank(self) -> tuple[int, ...] | None:
        """The given rank, which matching has turned into one number per mode."""
        return cast("tuple[int, ...] | None", self.options.rank)

    @property
    def start(self) -> Estimate | None:
        return estimate_of(self.options.start) if self.options.start else None

    def split(self, *, needed: bool) -> Split:
        """The validation entries that the user asked for, or else, if any are `needed`, our own."""
        validation, seed, client = self.options.validation, self.options.seed, self.options.client
        if isinstance(validation, Observations):
            return Split(self.data, validation)
        if validation is not None:
            return Split(*self.data.split(validation, seed, client=client))
        return hold_out(self.data, seed, self.settings, self.engine, client) if needed else Split(self.data, None)

    def training(self, data: Observations) -> Training:
        return Training(data, self.options, self.settings, self.engine, self.monitor)

    @contextmanager
    def holding(self, split: Split) -> Iterator[tuple[Training, Validation | None]]:
        """Both sides of a split, on the workers."""
        with self.training(split.kept) as training:
            if split.held_out is None:
                yield training, None
                return
            with EntrySums(split.held_out, self.engine) as sums:
                if not sums.statistics.count:
                    raise DTuckerError("Every validation entry has weight zero. Give some a positive weight.")
                units = None
                if uneven := training.uneven_mode:
                    units = [np.ones(size) for size in sums.shape]
                    units[uneven.mode] = uneven.units
                yield training, Validation(sums, units, split.along)


@dataclass(frozen=True)
class Outcome:
    """`statistics` and `train_rmse` are of the entries that the estimate was last fitted to."""

    estimate: Estimate
    status: Status
    method: str
    choices: Sequence[Choice]
    statistics: Statistics
    train_rmse: float
    held_out_errors: tuple[float, float] | None
    """The RMSE of the model, and that of the mean, on entries that neither had seen."""
