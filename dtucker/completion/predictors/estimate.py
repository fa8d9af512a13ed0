"""What a fit has learned: a predictor, the way from it to the data's units, and the widths of intervals."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from dtucker.completion.likelihoods import Family, Gaussian, Likelihood
from dtucker.completion.likelihoods.family import Moments
from dtucker.completion.likelihoods.likelihood import Detail, Latent
from dtucker.completion.local.field import Fields
from dtucker.completion.local.predictor import FieldPredictor, field_values
from dtucker.completion.local.residuals import Residuals
from dtucker.completion.neighbors.axes import Axis
from dtucker.completion.neighbors.interpolation import Interpolation
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.neighbors.support import Support
from dtucker.completion.predictors import new_rows
from dtucker.completion.predictors.blend import BINS, Blend, Candidates, candidates
from dtucker.completion.predictors.feedback import Feedback
from dtucker.completion.predictors.kriged_rows import with_kriged_rows
from dtucker.completion.predictors.low_rank import TuckerPredictor
from dtucker.completion.predictors.predictor import Predictor
from dtucker.completion.series.bounds import Bounds
from dtucker.completion.series.series import Series, series_rows
from dtucker.completion.series.units import Units
from dtucker.data.modes import Mode
from dtucker.engine.recent import content_key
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
    axes: Mapping[int, Axis] = field(default_factory=dict)
    """By mode. The rows of their labels without entries are kriged. A fit that asked for least squares has none."""
    feedback: Feedback | None = None
    """Only for a model of events."""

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
        shape = self.low_rank.shape
        cells = np.random.default_rng(0).integers(0, shape, (_SAMPLED_CELLS, len(shape)))
        return self.bounds is not None and not np.allclose(
            self.predict(cells), self.predict(cells, bounded=False), atol=0
        )

    @property
    def seen(self) -> list[Array]:
        return [mode.seen[:-1] for mode in self.low_rank.modes]

    @cached_property
    def near(self) -> dict[int, Array]:
        """For each mode with an axis, whether each label has entries or lies near one that has."""
        # Where a series lies says nothing of its units.
        axes = {number: axis for number, axis in self.axes.items() if not (self.units and self.units.mode == number)}
        return {number: axis.remoteness(self._entered(number)) == 0 for number, axis in axes.items()}

    @property
    def informed(self) -> list[Array]:
        """For each mode, whether each label's predictions are more than a guess."""
        return [seen | self.near.get(number, False) for number, seen in enumerate(self.seen)]

    @property
    def known(self) -> KnownEntries | None:
        """The entries that it interpolates between, in the data's units, if it holds any."""
        return self.blend.interpolation.known if self.blend and self.blend.interpolation else None

    @property
    def fields(self) -> Fields | None:
        return self.blend.fields if self.blend else None

    def predict(self, coords: Array, *, bounded: bool = True) -> Array:
        if self.blend and self.blend.moves_predictions:
            mean = self.blend.mean(self._blend_rows(coords), self._blended(coords))
        else:
            mean = self._modeled(coords)
        return self._restored(coords, mean, bounded)

    def interval(self, coords: Array, level: float) -> tuple[Array, Array]:
        if isinstance(family := self.likelihood, Family):
            moments = self.moments(coords, level)
            low, high = (family.quantile(moments, (1 + side * level) / 2) for side in (-1, 1))
        else:
            low, high = self._additive_interval(coords, level)
        return self._restored(coords, low), self._restored(coords, high)

    def moments(self, coords: Array, level: float) -> Moments:
        """Under a family. A blend has its own mean, and the variance that its interval at this level shows."""
        assert isinstance(self.likelihood, Family)
        if not self.blend:
            return self.likelihood.moments(self.predictor.at(coords, Detail.POSTERIOR))
        mean, (low, high) = self.predict(coords, bounded=False), self._additive_interval(coords, level)
        # Near zero, the lower half is cut short.
        half = (high - low) / 2 + np.where(low > 0, 0.0, np.maximum(high / 2 - mean, 0.0))
        return Moments(mean, (half / ndtri((1 + level) / 2)) ** 2)

    def additive_at(self, coords: Array) -> Latent:
        return self.likelihood.as_additive(self.predictor.at(coords, Detail.POSTERIOR))

    def _additive_interval(self, coords: Array, level: float) -> tuple[Array, Array]:
        latent, width, likelihood = self.additive_at(coords), _width_at(level, self.widths), self.likelihood.additive
        normal = ndtri((1 + level) / 2)
        # The widths hold for errors like those that were held out. That of a kriged row is a Gaussian's.
        gaussian = (normal / width) ** 2 if width else 1.0
        if self.blend:
            rows, found = self._blend_rows(coords), self._blended(coords)
            untried = found.untried(self.blend.tried)
            usual = latent._replace(posterior_variance=latent.posterior_variance * ~untried)
            blended = self.blend.latent(rows, found, likelihood, usual)
            variance = np.where(untried & (found.bins == BINS - 1), gaussian * latent.noise_variance, blended.variance)
            added = gaussian * untried * latent.posterior_variance
            low, high = likelihood.interval(Latent(blended.mean, 0.0, variance + added), width)
            mean, half = self.blend.mean(rows, found), normal * self.blend.drift(rows, found)
            low, high = np.minimum(low, mean - half), np.maximum(high, mean + half)
        else:
            posterior = latent.posterior_variance * np.where(self.kriged(coords), gaussian, 1.0)
            low, high = likelihood.interval(latent._replace(posterior_variance=posterior), width)
        if (blind := self._on_untested_lines(coords)).any():
            # Nothing shows how well such a line is predicted, so it may be like any line in its units.
            typical, spreads = self._typical_and_spreads(coords[blind], pooled=True)
            half = normal * spreads
            low[blind], high[blind] = np.minimum(low[blind], typical - half), np.maximum(high[blind], typical + half)
        return low, high

    def candidates(self, coords: Array, interpolation: Interpolation | None, fields: Fields | None) -> Candidates:
        typical, spreads = self._typical_and_spreads(coords)
        found, local, modeled = None, {}, self._modeled(coords)
        if interpolation:
            found = interpolation.at(coords, self._modeled, self.standardized, spreads, self.axes)
        if interpolation and fields:
            known, key = interpolation.known, self._residuals_key
            predictors = [
                FieldPredictor(fields, each, self.residuals(each.core, known), self.axes, key)
                for each in fields.members
            ]
            for each, latent in zip(fields.members, field_values(predictors, coords), strict=True):
                local[each.rank] = latent._replace(mean=self.likelihood.from_additive(latent.mean, modeled))
        every = candidates(modeled, typical, found, local, self.kriged(coords))
        values, corrected = (self.likelihood.within_range(each, modeled) for each in (every.values, every.corrected))
        return every._replace(values=values, corrected=corrected)

    def residuals(self, core: Array | None, known: KnownEntries) -> Residuals:
        """Of a base with this core and the low-rank model's rows or, without a core, of the typical values."""
        transform = self.likelihood.additive.transform

        def modeled(model: TuckerPredictor, coords: Array) -> Array:
            return self.likelihood.as_additive(model.at(coords, Detail.MEAN)).mean

        def latent(coords: Array, values: Array) -> Array:
            return transform(self.standardized(coords, values))

        def base(coords: Array) -> Array:
            if core is None:
                return transform(self._typical_and_spreads(coords)[0])
            return modeled(replace(self.low_rank, core=core), coords)

        return Residuals(known, latent, base, partial(modeled, self.low_rank))

    def kriged(self, coords: Array) -> Array:
        """Whether a cell has a label that has a point on an axis, and no entries."""
        found = np.zeros(len(coords), bool)
        for number, axis in self.axes.items():
            found |= np.append(axis.located & ~self._entered(number), False)[coords[:, number]]
        return found

    def standardized(self, coords: Array, values: Array) -> Array:
        return self.units.standardized(coords, values) if self.units else values

    def with_low_rank(self, **changes: Any) -> "Estimate":
        return replace(self, low_rank=replace(self.low_rank, **changes))

    def with_axes_of(self, modes: Sequence[Mode]) -> "Estimate":
        """For modes that have gained labels or places. Their rows are still to be added."""
        return replace(self, axes={number: axis.extended(modes[number]) for number, axis in self.axes.items()})

    def extended(self, modes: Sequence[Mode]) -> "Estimate":
        """With kriged rows for the labels without entries that modes with an axis have gained, or gained places for."""
        grown, low_rank = self.with_axes_of(modes), self.low_rank
        for number, axis in grown.axes.items():
            had = self.axes[number].located
            low_rank = with_kriged_rows(low_rank, number, axis, ~np.pad(had, (0, len(axis.points) - len(had))))
        nothing = np.empty((0, len(modes)), np.intp)
        support = self.support and self.support.with_entries(nothing, [mode.size for mode in modes])
        return replace(grown, low_rank=low_rank, support=support)

    def with_known(self, known: KnownEntries) -> "Estimate":
        """Interpolating between these entries, if it interpolates at all."""
        if not (self.blend and self.blend.interpolation):
            return self
        interpolation = replace(self.blend.interpolation, known=known, edges=())
        fields = self.blend.fields and replace(self.blend.fields, generations=(), shapes=())
        return replace(self, blend=replace(self.blend, interpolation=interpolation, fields=fields))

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
        self,
        mode: int,
        rows: Array,
        coords: Array,
        values: Array,
        weights: Array,
        features: Array | None,
        alike: bool = False,
    ) -> "Estimate":
        """As `new_rows.with_rows`, from standardized values. If neighbors are `alike`, they set the prior."""
        if self.feedback:
            return replace(self, low_rank=self.feedback.with_rows(self.low_rank, mode, rows, coords, values * weights))
        axis = self.axes.get(mode)
        low_rank = new_rows.with_rows(
            self.low_rank, self.likelihood, mode, rows, coords, values, weights, features, axis if alike else None
        )
        if axis:
            low_rank = with_kriged_rows(low_rank, mode, axis, np.isin(np.arange(len(axis.points)), rows))
        return replace(self, low_rank=low_rank)

    @cached_property
    def _residuals_key(self) -> bytes:
        assert self.series
        units, rows = self.units and list(vars(self.units).values()), [mode.means for mode in self.low_rank.modes]
        return content_key(
            self.low_rank.core, rows, self.likelihood.to_stored(), units, self.series.mode, self.series.typical
        )

    def _modeled(self, coords: Array) -> Array:
        return self.likelihood.mean(self.predictor.at(coords, self.likelihood.mean_needs))

    def _typical_and_spreads(self, coords: Array, *, pooled: bool = False) -> tuple[Array, Array]:
        """Of each cell's series or, if `pooled`, of all that share its units. Standardized."""
        assert self.series
        rows = np.full(len(coords), -1) if pooled and not self.series.different_units else self.series.rows(coords)
        spreads = self.series.spreads[rows]
        return self.standardized(coords, self.series.typical[rows]), np.sign(spreads) if self.units else spreads

    def _entered(self, number: int) -> Array:
        entered = self.low_rank.modes[number].entered
        assert entered is not None
        return entered[:-1]

    def _blended(self, coords: Array) -> Candidates:
        assert self.blend
        found = self.candidates(coords, self.blend.interpolation, self.blend.fields)
        return found.following_rows(found.untried(self.blend.tried)) if found.kriged.any() else found

    def _on_untested_lines(self, coords: Array) -> Array:
        """Lines without entries, unless such were held out, or their label lies near others that have some."""
        if self.support is None or self.support.tested:
            return np.zeros(len(coords), bool)
        blind = self.support.in_empty_fibres(coords)
        for number in self.near.keys() - {self.support.along} if blind.any() else ():
            blind &= ~np.append(self.near[number] & ~self._entered(number), False)[coords[:, number]]
        return blind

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
