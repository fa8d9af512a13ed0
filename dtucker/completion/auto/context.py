"""What one call of `complete` works with, and what it ends with."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dtucker.completion.bayes.training import Training
from dtucker.completion.history import Choice
from dtucker.completion.options import Options
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.training.monitor import Supervisor
from dtucker.completion.training.scoring import HeldOut
from dtucker.completion.training.split import Split, hold_out
from dtucker.completion.training.statistics import Statistics
from dtucker.completion.training.sums import EntrySums
from dtucker.data.observations import Observations
from dtucker.engine import Engine
from dtucker.errors import DTuckerError
from dtucker.solvers.status import Status

if TYPE_CHECKING:
    from dtucker.engine import Client


@dataclass(frozen=True)
class FitContext:
    data: Observations
    options: Options
    validation: float | Observations | None
    start: Estimate | None
    supervisor: Supervisor
    engine: Engine
    client: "Client | None"

    def split(self, *, needed: bool) -> Split:
        """The validation entries that the user asked for, or else, if any are `needed`, our own."""
        if isinstance(self.validation, Observations):
            return Split(self.data, self.validation)
        if self.validation is not None:
            return Split(*self.data.split(self.validation, self.options.seed, client=self.client))
        return hold_out(self.data, self.options.seed, self.engine, self.client) if needed else Split(self.data, None)

    def training(self, data: Observations) -> Training:
        return Training(data, self.engine, self.supervisor, self.options.features, self.options.graphs)

    @contextmanager
    def holding(self, split: Split) -> Iterator[tuple[Training, HeldOut | None]]:
        """Both sides of a split, on the workers."""
        with self.training(split.kept) as training:
            if split.held_out is None:
                yield training, None
                return
            with EntrySums(split.held_out, self.engine) as sums:
                if not sums.statistics.count:
                    raise DTuckerError("Every validation entry has weight zero. Give some a positive weight.")
                units = None
                if uneven := training.sums.statistics.uneven_mode:
                    units = [
                        uneven.units if mode == uneven.mode else np.ones(size) for mode, size in enumerate(sums.shape)
                    ]
                yield training, HeldOut(sums, units, split.along)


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
