"""What a fit has learned: a predictor, the way from it to the data's units, and the widths of intervals."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from dtucker.completion.likelihoods import Gaussian, Likelihood
from dtucker.completion.likelihoods.likelihood import Detail
from dtucker.completion.neighbors.interpolation import Interpolation
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.neighbors.support import Support
from dtucker.completion.predictors import new_rows
from dtucker.completion.predictors.blend import Blend, Candidates, candidates
from dtucker.completion.predictors.low_rank import TuckerPredictor
from dtucker.completion.predictors.predictor import Predictor
from dtucker.completion.series.bounds import Bounds
from dtucker.completion.series.series import Series, series_rows
from dtucker.completion.series.units import Units
from dtucker.errors import DTuckerWarning
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

LEVELS = np.array([0.2, 0.5, 0.8, 0.9, 0.95, 0.99])
NORMAL_WIDTHS = Gaussian().widths(LEVELS)
_SAMPLED_CELLS = 10_000


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted model by position.

    The `predictor` and the `likelihood` give standardized values, on which the search compares its trials. For
    users, those go through the `blend`, the `units` and the `bounds`. A model of format 1 has only the first three
    fields.
    """

    low_rank: TuckerPredictor
    likelihood: Likelihood
    widths: Array
    """For each of the `LEVELS`, half the width of an interval, in standard deviations."""
    series: Series | None = None
    units: Units | None = None
    bounds: Bounds | None = None
    support: Support | None = None
    blend: Blend | None = None
    time: int | None = None
    """The mode along which a series runs: time, or else the one whose neighbors are most alike."""

    @property
    def predictor(self) -> Predictor:
        return self.low_rank

    @cached_property
    def tucker(self) -> Tucker:
        """The low-rank part: in the data's units if those only scale it, and otherwise standardized."""
        model, units = self.low_rank.tucker, self.units
        if units is None or not (units.linear and self.likelihood.linear):
            return model
        if units.mode is None:
            return Tucker(model.core * units.scales[0], model.factors)
        factors = list(model.factors)
        factors[units.mode] = factors[units.mode] * units.scales[:-1, None]
        return Tucker(model.core, factors).orthonormalized()

    @property
    def linear(self) -> bool:
        """Whether `tucker` is the whole prediction, apart from the bounds."""
        plain = self.likelihood.linear and self.predictor is self.low_rank
        return plain and (self.units is None or self.units.linear) and not (self.blend and self.blend.moves_predictions)

    def is_bounded_somewhere(self) -> bool:
        """Whether the bounds change a prediction, in a sample of the cells."""
        shape = self.low_rank.tucker.shape
        cells = np.random.default_rng(0).integers(0, shape, (_SAMPLED_CELLS, len(shape)))
        return self.bounds is not None and not np.allclose(
            self.predict(cells), self.predict(cells, bounded=False), atol=0
        )

    @property
    def seen(self) -> list[Array]:
        return [mode.seen[:-1] for mode in self.low_rank.modes]

    @property
    def known(self) -> KnownEntries | None:
        """The entries that it interpolates between, in the data's units, if it holds any."""
        return self.blend.interpolation.known if self.blend and self.blend.interpolation else None

    def predict(self, coords: Array, *, bounded: bool = True) -> Array:
        if self.blend and self.blend.moves_predictions:
            mean = self.blend.mean(self._blend_rows(coords), self.candidates(coords, self.blend.interpolation))
        else:
            mean = self._modeled(coords)
        return self._restored(coords, mean, bounded)

    def interval(self, coords: Array, level: float) -> tuple[Array, Array]:
        latent, width = self.predictor.at(coords, Detail.POSTERIOR), _width_at(level, self.widths)
        normal = ndtri((1 + level) / 2)
        if self.blend:
            rows, found = self._blend_rows(coords), self.candidates(coords, self.blend.interpolation)
            low, high = self.likelihood.interval(self.blend.latent(rows, found, self.likelihood, latent), width)
            mean, half = (
                self.blend.mean(rows, found),
                normal * self.blend.drift(rows, found, self._at_empty_times(coords)),
            )
            low, high = np.minimum(low, mean - half), np.maximum(high, mean + half)
        else:
            low, high = self.likelihood.interval(latent, width)
        if self.support and not self.support.tested and (blind := self.support.in_empty_fibres(coords)).any():
            # Nothing shows how well such a line is predicted, so it may be like any line in its units.
            typical, spreads = self._typical_and_spreads(coords[blind], pooled=True)
            half = normal * spreads
            low[blind], high[blind] = np.minimum(low[blind], typical - half), np.maximum(high[blind], typical + half)
        return self._restored(coords, low), self._restored(coords, high)

    def candidates(self, coords: Array, interpolation: Interpolation | None) -> Candidates:
        typical, spreads = self._typical_and_spreads(coords)
        found = None if interpolation is None else interpolation.at(coords, self._modeled, self.standardized, spreads)
        return candidates(self._modeled(coords), typical, found)

    def standardized(self, coords: Array, values: Array) -> Array:
        return self.units.standardized(coords, values) if self.units else values

    def with_low_rank(self, **changes: Any) -> "Estimate":
        return replace(self, low_rank=replace(self.low_rank, **changes))

    def with_known(self, known: KnownEntries) -> "Estimate":
        """Interpolating between these entries, if it interpolates at all."""
        if not (self.blend and self.blend.interpolation):
            return self
        return replace(
            self, blend=replace(self.blend, interpolation=replace(self.blend.interpolation, known=known, edges=()))
        )

    def as_available(self) -> "Estimate":
        """Without its entries, and with a warning, if the store that held them is gone."""
        interpolation = self.blend.interpolation if self.blend else None
        if interpolation is None or interpolation.folder is None or interpolation.folder.is_visible():
            return self
        warnings.warn(
            f"The model reads its entries from {interpolation.folder.root}, which has been deleted or replaced. It now "
            "predicts without interpolation, and less well. Save a model while its store is there, and load that.",
            DTuckerWarning,
            stacklevel=5,
        )
        return self.with_known(replace(interpolation.known, shards=()))

    def with_rows(
        self, mode: int, rows: Array, coords: Array, values: Array, weights: Array, features: Array | None
    ) -> "Estimate":
        """As `new_rows.with_rows`, from standardized values."""
        self.likelihood.check(values)
        values = self.likelihood.transform(values)
        return replace(self, low_rank=new_rows.with_rows(self.low_rank, mode, rows, coords, values, weights, features))

    def _modeled(self, coords: Array) -> Array:
        return self.likelihood.mean(self.predictor.at(coords, self.likelihood.mean_needs))

    def _typical_and_spreads(self, coords: Array, *, pooled: bool = False) -> tuple[Array, Array]:
        """Of each cell's series or, if `pooled`, of all that share its units. Standardized."""
        assert self.series
        rows = np.full(len(coords), -1) if pooled and not self.series.different_units else self.series.rows(coords)
        spreads = self.series.spreads[rows]
        return self.standardized(coords, self.series.typical[rows]), np.sign(spreads) if self.units else spreads

    def _at_empty_times(self, coords: Array) -> Array:
        if self.support is None or self.time is None:
            return np.zeros(len(coords), bool)
        return self.support.in_empty_slices(coords)[self.time]

    def _blend_rows(self, coords: Array) -> Array:
        """A series that was folded in later has the last row."""
        assert self.blend and self.series
        return series_rows(self.series.mode, coords, len(self.blend.weights))

    def _restored(self, coords: Array, values: Array, bounded: bool = True) -> Array:
        values = self.units.restored(coords, values) if self.units else values
        return self.bounds.clip(coords, values) if self.bounds and bounded else values


def _width_at(level: float, widths: Array) -> float:
    """Beyond the `LEVELS`, widths grow as a Gaussian's do."""
    normal = ndtri((1 + level) / 2)
    nearest = np.clip(normal, NORMAL_WIDTHS[0], NORMAL_WIDTHS[-1])
    return float(np.interp(nearest, NORMAL_WIDTHS, widths) * normal / nearest)
