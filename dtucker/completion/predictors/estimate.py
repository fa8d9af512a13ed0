"""What a fit has learned: a predictor, the likelihood that maps it to the data's units, and intervals' widths."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from dtucker.completion.likelihoods import Gaussian, Likelihood, likelihood_from_stored
from dtucker.completion.likelihoods.likelihood import Detail
from dtucker.completion.predictors import new_rows
from dtucker.completion.predictors.low_rank import TuckerPredictor
from dtucker.completion.predictors.predictor import Predictor
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

LEVELS = np.array([0.2, 0.5, 0.8, 0.9, 0.95, 0.99])
NORMAL_WIDTHS = Gaussian().widths(LEVELS)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted model by position. Users' queries and validation both go through `predictor` and `likelihood`."""

    low_rank: TuckerPredictor
    likelihood: Likelihood
    widths: Array
    """For each of the `LEVELS`, half the width of an interval, in standard deviations."""

    @property
    def predictor(self) -> Predictor:
        """All parts of the model together. The low-rank part is the only one."""
        return self.low_rank

    @property
    def tucker(self) -> Tucker:
        return self.low_rank.tucker

    @property
    def linear(self) -> bool:
        """Whether `tucker` is the whole prediction."""
        return self.likelihood.linear and self.predictor is self.low_rank

    @property
    def seen(self) -> list[Array]:
        return [mode.seen[:-1] for mode in self.low_rank.modes]

    def predict(self, coords: Array) -> Array:
        return self.likelihood.mean(self.predictor.at(coords, self.likelihood.mean_needs))

    def interval(self, coords: Array, level: float) -> tuple[Array, Array]:
        normal = ndtri((1 + level) / 2)
        nearest = np.clip(normal, NORMAL_WIDTHS[0], NORMAL_WIDTHS[-1])
        width = np.interp(nearest, NORMAL_WIDTHS, self.widths) * normal / nearest
        return self.likelihood.interval(self.predictor.at(coords, Detail.POSTERIOR), width)

    def with_low_rank(self, **changes: Any) -> "Estimate":
        return replace(self, low_rank=replace(self.low_rank, **changes))

    def with_rows(
        self, mode: int, rows: Array, coords: Array, values: Array, weights: Array, features: Array | None
    ) -> "Estimate":
        """As `new_rows.with_rows`, from values in the data's units."""
        self.likelihood.check(values)
        values = self.likelihood.transform(values)
        return replace(self, low_rank=new_rows.with_rows(self.low_rank, mode, rows, coords, values, weights, features))

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        attributes, arrays = self.low_rank.to_stored()
        return attributes | self.likelihood.to_stored(), arrays | {"widths": self.widths}

    @classmethod
    def from_stored(cls, attributes: Mapping[str, Any], arrays: Mapping[str, Any]) -> "Estimate":
        low_rank = TuckerPredictor.from_stored(attributes, arrays)
        return cls(low_rank, likelihood_from_stored(attributes), arrays["widths"])
