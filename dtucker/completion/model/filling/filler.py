"""What goes into some gaps, and a tally of it. Workers call it for one block of a table or a cube at a time."""

from dataclasses import dataclass

import numpy as np

from dtucker.completion.model.filling.fill_options import FillOptions
from dtucker.completion.model.filling.precision import Precision
from dtucker.completion.model.filling.ranges import FillRanges
from dtucker.completion.model.filling.runs import LongRuns
from dtucker.completion.model.filling.unsupported import Unsupported, UnsupportedCount
from dtucker.completion.model.queries import Translation
from dtucker.completion.predictors.estimate import Estimate
from dtucker.tensor.products import Array


@dataclass(frozen=True, eq=False)
class FillTally:
    """Tallies add up, and a sum may start from 0."""

    gaps: int
    in_long_runs: int
    unsupported: UnsupportedCount
    supported_fills: FillRanges
    guesses: FillRanges
    """The fills of unsupported gaps."""

    @property
    def ranges(self) -> FillRanges:
        return self.supported_fills.plus(self.guesses)

    @property
    def guessed(self) -> int:
        return int(self.guesses.counts.sum())

    @property
    def filled(self) -> int:
        return int(self.ranges.counts.sum())

    def __add__(self, other: "FillTally") -> "FillTally":
        return FillTally(
            self.gaps + other.gaps,
            self.in_long_runs + other.in_long_runs,
            self.unsupported.plus(other.unsupported),
            self.supported_fills.plus(other.supported_fills),
            self.guesses.plus(other.guesses),
        )

    def __radd__(self, zero: int) -> "FillTally":
        return self


@dataclass(frozen=True, eq=False)
class Filler:
    estimate: Estimate
    translation: Translation
    """From the source's own positions, in which it is asked, to the model's."""
    unsupported: Unsupported
    long_runs: LongRuns | None
    options: FillOptions
    precision: Precision | None = None

    def __call__(self, own: Array) -> tuple[dict[str, Array], FillTally]:
        """The column "prediction", and "low" and "high" if there is a level. NaN leaves a gap blank."""
        coords = self.translation(list(own.T))
        lacking, count = self.unsupported.find(coords)
        too_long = self.long_runs(own) if self.long_runs else np.zeros(len(own), bool)
        wanted = ~too_long & ~lacking if self.options.unsupported == "blank" else ~too_long
        coords, level = coords[wanted], self.options.level
        found = {"prediction": self.estimate.predict(coords)}
        if level is not None:
            found["low"], found["high"] = self.estimate.interval(coords, level)
        if self.precision:
            found = {name: self.precision(own[wanted], values) for name, values in found.items()}
        columns = {name: np.full(len(own), np.nan) for name in found}
        for name, values in found.items():
            columns[name][wanted] = values
        sides = ~lacking[wanted], lacking[wanted]
        ranges = (FillRanges.of(self.estimate.series, coords[side], found["prediction"][side]) for side in sides)
        return columns, FillTally(len(own), int(too_long.sum()), count, *ranges)


def count_gaps(translation: Translation, unsupported: Unsupported, own: Array) -> tuple[int, UnsupportedCount]:
    """What can be said of some gaps without predicting them."""
    return len(own), unsupported.find(translation(list(own.T)))[1]
