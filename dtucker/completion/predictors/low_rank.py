"""A Tucker model as a predictor: its posterior, its noise, and what new rows may be like."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dtucker.completion.likelihoods.likelihood import Detail, Latent
from dtucker.completion.messages import Message, message, rank_one, start_pass, values_at
from dtucker.completion.predictors.predictor import Predictor, TreePredictor
from dtucker.engine.tall import Tall, by_rows
from dtucker.kernels import Factored, FibreTree, PassKind, nested, packing, predict
from dtucker.kernels.folded import core_moment
from dtucker.tensor.products import Array, mode_product
from dtucker.tensor.tucker import Tucker

BY_ROW = ("means", "noise", "seen", "covariances", "units", "entered", "expected")
# Arrays with a matrix for each cell hold this many numbers at a time.
_BLOCK = 2**22


@dataclass(frozen=True, eq=False)
class ModePosterior:
    """The rows of one mode. Arrays by row end with one more, the average row, so that position -1 finds it.

    Those of a long mode may be `Tall`. The names of the fields are part of the model format.
    """

    means: Array
    noise: Array
    """Each row's multiplier of the noise variance."""
    seen: Array
    """Whether anything is known of the row: an entry, features or neighbors."""
    spread: Array
    """The covariance of a row before any of its entries are known."""
    covariances: Array | None = None
    units: Array | None = None
    """Each slice's own scale, where slices have one. It is already multiplied into the other arrays."""
    feature_map: Array | None = None
    """Takes a row's features, followed by a one, to its expected value."""
    entered: Array | None = None
    """Whether the row was learned from entries. None in format 1."""
    expected: Array | None = None
    """What the features alone say of the row, or NaN if it has none."""
    pattern_map: Array | None = None
    """What having entries adds to a row's expected value. It has a row for each label of the `pattern_mode`, to be
    summed over the n entries and divided by √n; then a row to be multiplied by log(1 + n); then a constant."""
    pattern_mode: Array | None = None
    """One number."""
    pattern_feature_map: Array | None = None
    """Like `feature_map`, and added to it for a row with entries. It takes out what both would explain."""

    def grown(self, size: int) -> "ModePosterior":
        """With copies of the average row appended, up to this many rows."""
        if size < len(self.means):
            return self
        source = np.minimum(np.arange(size + 1), len(self.means) - 1)
        return replace(self, **{name: old[source] for name in BY_ROW if (old := getattr(self, name)) is not None})

    def with_values(self, rows: Array, values: Mapping[str, Any]) -> "ModePosterior":
        """With new values in these rows of the named arrays."""
        arrays = {name: getattr(self, name).copy() for name in values}
        for name, array in arrays.items():
            array[rows] = values[name]
        return replace(self, **arrays)


@dataclass(frozen=True, eq=False)
class TuckerPredictor(Predictor):
    """Without `core_variances` it is a point estimate, and only rows that were not fitted may have covariances."""

    core: Array
    modes: Sequence[ModePosterior]
    noise_variance: float
    core_variances: Array | None = None
    rank: tuple[int, ...] | None = None
    """The rank that was asked for, which may be more than the core uses."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(mode.means) - 1 for mode in self.modes)

    @cached_property
    def tucker(self) -> Tucker:
        """The mean as users see it: at `rank`, with orthonormal factors."""
        spare = np.subtract(self.rank or self.core.shape, self.core.shape)
        factors = [np.pad(mode.means[:-1], [(0, 0), (0, more)]) for mode, more in zip(self.modes, spare, strict=True)]
        return Tucker(np.pad(self.core, [(0, more) for more in spare]), factors).orthonormalized()

    def at(self, coords: Array, detail: Detail) -> Latent:
        coords = self.rows_at(coords)
        mean = predict(Factored(self.core, [mode.means for mode in self.modes]), coords)
        if detail is Detail.MEAN:
            return Latent(mean)
        multipliers = [mode.noise[rows] for mode, rows in zip(self.modes, coords.T, strict=True)]
        noise = self.noise_variance * np.prod(multipliers, axis=0)
        if detail is not Detail.POSTERIOR:
            return Latent(mean, noise)
        if self._square:
            return _latent(mean, noise, predict(self._square, coords))
        return Latent(mean, noise, sum(self._variance_by_rows(number, coords) for number in range(len(self.modes))))

    def on_trees(self, nesting: Sequence[int], detail: Detail) -> TreePredictor:
        models = [Factored(each.core, [rows[:-1] for rows in each.factors]) for each in self._moments(detail)]
        return _OnTrees([message(*nested(model, nesting)) for model in models])

    def lines(self, mode: int, among: Array, detail: Detail) -> "Lines":
        models = self._moments(detail)
        return Lines(mode, models, [model.factors[mode][among] for model in models])

    def with_mode(self, number: int, mode: ModePosterior) -> "TuckerPredictor":
        return replace(self, modes=[*self.modes[:number], mode, *self.modes[number + 1 :]])

    def mean_tensor(self) -> Tucker:
        return Tucker(self.core, [mode.means[:-1] for mode in self.modes])

    def lazy_mean_tensor(self) -> Factored:
        return Factored(self.core, [mode.means[:-1] for mode in self.modes])

    def with_arrays(self, change: Callable[[Any], Any]) -> "TuckerPredictor":
        """With each `Tall` array changed."""

        def changed(mode: ModePosterior) -> ModePosterior:
            return replace(mode, **{name: change(old) for name, old in vars(mode).items() if isinstance(old, Tall)})

        return replace(self, modes=list(map(changed, self.modes)))

    def slopes(self, mode: int, coords: Array) -> Array:
        """The derivative of each cell by its row of one mode."""
        return _slopes(self.core, [each.means for each in self.modes], mode, coords)

    def rows_at(self, coords: Array) -> Array:
        """The positions, with each -1 replaced by the number of the average row."""
        return np.where(coords < 0, [len(mode.means) - 1 for mode in self.modes], coords)

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        arrays = {"core": self.core, "core_variances": self.core_variances}
        for number, mode in enumerate(self.modes):
            arrays |= {f"{field.name}{number}": getattr(mode, field.name) for field in fields(mode)}
        attributes = {"noise_variance": float(self.noise_variance), "rank": self.rank}
        return attributes, {name: array for name, array in arrays.items() if array is not None}

    @classmethod
    def from_stored(cls, attributes: Mapping[str, Any], arrays: Mapping[str, Any]) -> "TuckerPredictor":
        names = [field.name for field in fields(ModePosterior)]
        modes = [
            ModePosterior(**{name: arrays[key] for name in names if (key := f"{name}{number}") in arrays})
            for number in range(arrays["core"].ndim)
        ]
        rank = attributes["rank"] and tuple(attributes["rank"])
        return cls(arrays["core"], modes, attributes["noise_variance"], arrays.get("core_variances"), rank)

    def _moments(self, detail: Detail) -> list[Factored]:
        """The models that give the arguments of `_latent`, with the average rows."""
        models = [Factored(self.core, [mode.means for mode in self.modes])]
        if detail >= Detail.NOISE:
            models.append(rank_one([mode.noise for mode in self.modes], self.noise_variance))
        return [*models, self._square] if detail is Detail.POSTERIOR and self._square else models

    def _variance_by_rows(self, number: int, coords: Array) -> Array | float:
        if (covariances := self.modes[number].covariances) is None:
            return 0.0
        variances, rank = np.zeros(len(coords)), self.core.shape[number]
        rows, places = np.unique(coords[:, number], return_inverse=True)
        cells, step = np.flatnonzero(covariances[rows].any(axis=1)[places]), _BLOCK // rank**2 + 1
        for block in (cells[start : start + step] for start in range(0, len(cells), step)):
            slopes = self.slopes(number, coords[block])
            variances[block] = np.sum(slopes * packing.multiply(covariances[coords[block, number]], slopes), axis=1)
        return variances

    @cached_property
    def _square(self) -> Factored | None:
        """The expected square of the model's value, which is a Tucker model too. None for a point estimate."""
        if self.core_variances is None:
            return None
        moments = [
            by_rows(packing.row_moments, mode.means, mode.covariances)
            for mode in self.modes
            if mode.covariances is not None
        ]
        return Factored(core_moment(self.core, self.core_variances), moments)


class Lines(NamedTuple):
    """The latent values at some positions of one mode, by matrix products."""

    mode: int
    models: list[Factored]
    rows: list[Array]

    def through(self, coords: Array) -> Callable[[slice], Latent]:
        """Gives arrays with a row for each of these cells, and a column for each of a run of the positions."""
        slopes = [_slopes(model.core, model.factors, self.mode, coords) for model in self.models]
        return lambda run: _latent(*(each @ rows[run].T for each, rows in zip(slopes, self.rows, strict=True)))


class _OnTrees(NamedTuple):
    """A tuple, so that the engine sends each worker only its own rows."""

    models: list[Message]

    def start(self) -> Callable[[FibreTree], Latent]:
        passes = [start_pass(PassKind.PREDICT, model) for model in self.models]
        return lambda tree: _latent(*(values_at(each, tree) for each in passes))


def _slopes(core: Array, factors: Sequence[Array], mode: int, coords: Array) -> Array:
    """The core times each cell's rows of all other modes. Position -1 is the last row."""
    others = sorted(set(range(core.ndim)) - {mode}, key=lambda other: -core.shape[other])
    if not len(coords):
        return np.empty((0, core.shape[mode]))
    # A row that all cells share is multiplied in once.
    shared = [other for other in others[::-1] if (coords[:, other] == coords[0, other]).all()][: len(others) - 1]
    for other in shared:
        core = mode_product(core, factors[other][coords[:1, other]], other)
    first, *rest = (other for other in others if other not in shared)
    matrix = core.transpose(first, *rest, *shared, mode).reshape(core.shape[first], -1)
    slopes, step = np.empty((len(coords), core.shape[mode])), _BLOCK // matrix.shape[1] + 1
    for start in range(0, len(coords), step):
        block = coords[start : start + step]
        partial = factors[first][block[:, first]] @ matrix
        for other in rest:
            partial = factors[other][block[:, other], None] @ partial.reshape(len(block), core.shape[other], -1)
        slopes[start : start + step] = partial.reshape(len(block), -1)
    return slopes


def _latent(mean: Array, noise_variance: Array | float = 0.0, square: Array | None = None) -> Latent:
    return Latent(mean, noise_variance, 0.0 if square is None else np.maximum(square - mean**2, 0.0))
