"""A base plus the Gaussian field on its residuals, at any cells. Tiles are solved when they are first asked about."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dtucker.completion.local.covariance import Boxes, Covariance
from dtucker.completion.local.field import Field, Fields, folds
from dtucker.completion.local.kronecker import PRECISION
from dtucker.completion.local.residuals import Residuals
from dtucker.completion.local.tiles import corner, positions
from dtucker.completion.neighbors.axes import Axis
from dtucker.completion.neighbors.known import Box
from dtucker.engine import one_blas_thread
from dtucker.engine.recent import RECENT, content_key
from dtucker.tensor.products import Array, mode_product

_CARRIED_LABELS = 256


class FieldValues(NamedTuple):
    mean: Array
    support: Array
    """As in `Boxes.support`."""


@dataclass(frozen=True, eq=False)
class FieldPredictor:
    """One of the `fields`. A cell's prediction depends neither on its own entry nor on which others are asked about."""

    fields: Fields
    field: Field
    residuals: Residuals
    axes: Mapping[int, Axis]
    key: bytes
    """Stands for all that the `residuals` depend on, besides the field."""

    def solved(self, tile: "_Tile", fold: int | None = None) -> tuple[Array, Array]:
        """The tile's residuals, with expected ones in the gaps and in the cells of a fold; and which were expected."""
        return RECENT.get((self.tiles_key, tile.generation, tile.number, fold), partial(self._solve, tile, fold))

    @cached_property
    def boxes(self) -> Boxes:
        return Boxes(Covariance(self.field.slices, self.axes, self.field.parameters))

    @cached_property
    def tiles_key(self) -> bytes:
        field, fields, shape = self.field, self.fields, self.residuals.known.shape
        axes = [(mode, axis.points[: shape[mode]], axis.cycles) for mode, axis in self.axes.items()]
        own = field.rank, field.core, field.parameters, field.slices, fields.tiling, fields.generations, fields.shapes
        return content_key(self.key, self.residuals.known.key, axes, own)

    def _solve(self, tile: "_Tile", fold: int | None) -> tuple[Array, Array]:
        spans = np.ix_(*map(positions, tile.box))
        if fold is None:
            residuals = self.residuals.within(tile.box)
            gaps = np.isnan(residuals)
            for mode, labels in enumerate(spans):
                gaps |= self.fields.generations_at(mode, labels) > tile.generation
        else:
            residuals, gaps = self.solved(tile)
            # Even the first guess must not come from these entries, since the solve is not exact.
            gaps = gaps | (folds(spans) == fold)
        residuals = self.residuals.guessed(tile.box, residuals, gaps)
        with one_blas_thread():  # so that it rounds, and stops, alike wherever it runs
            return self.boxes.completed(tile.box, residuals, gaps).astype(PRECISION), gaps

    def support(self, tile: "_Tile") -> Array:
        def make() -> tuple[Array]:
            return (self.boxes.support(tile.box, self.solved(tile)[1]).astype(PRECISION),)

        return RECENT.get((self.tiles_key, tile.generation, tile.number, "support"), make)[0]

    def anchors(self, coords: Array, shape: Sequence[int]) -> Array:
        """A label that lies beyond the entries' shape takes the tile of the nearest one within, or else has -1."""
        anchors = np.where(coords < shape, coords, -1)
        for mode, axis in self.axes.items():
            beyond = np.flatnonzero(coords[:, mode] >= shape[mode])
            if len(beyond := beyond[axis.located[coords[beyond, mode]]]):
                within = np.flatnonzero(axis.located[: shape[mode]])
                anchors[beyond, mode] = within[KDTree(axis.points[within]).query(axis.points[coords[beyond, mode]])[1]]
        return anchors


def field_values(predictors: Sequence[FieldPredictor], coords: Array) -> list[FieldValues]:
    """Of one model's fields, on the latent scale. Threads that ask together share the fields and tiles to be solved.

    The mean is NaN for a label that has neither a place among the entries nor a point on an axis.
    """
    found = [FieldValues(np.array(each.residuals.base(coords), float), np.zeros(len(coords))) for each in predictors]
    first = predictors[0]
    fields, sides = first.fields, first.boxes.covariance.side_modes
    generations = np.max([fields.generations_at(mode, index) for mode, index in enumerate(coords.T)], axis=0)
    for generation in np.unique(generations).tolist():
        shape = [*fields.shapes, first.residuals.known.shape][generation]
        anchors = first.anchors(coords, shape)
        own, placed = generations == generation, (anchors >= 0).all(axis=1)
        cells = np.flatnonzero(own & placed)
        tiles = _groups(fields.tiling.numbers(anchors[cells], shape), cells)
        # Nothing is known beside a new date.
        supported = ~np.delete(coords >= shape, sides, axis=1).any(axis=1)
        jobs = {
            (predictor.tiles_key, generation, number, None): (predictor, values, number, some)
            for predictor, values in zip(predictors, found, strict=True)
            for number, some in tiles
        }
        for predictor, (mean, support), number, some in RECENT.idle_first(jobs):
            tile = _Tile(predictor, generation, number, fields.tiling.box(number, shape))
            mean[some] += tile.at(coords[some], shape)
            if sides:
                support[some] = predictor.support(tile)[tuple((anchors[some] - corner(tile.box)).T)] * supported[some]
        for mean, _ in found:
            mean[own & ~placed] = np.nan
    return found


@dataclass(frozen=True, eq=False)
class _Tile:
    predictor: FieldPredictor
    generation: int
    number: int
    box: Box

    def at(self, coords: Array, shape: Sequence[int]) -> Array:
        (values, gaps), places, beyond = self.predictor.solved(self), coords - corner(self.box), coords >= shape
        # Cells go together if they lie beyond the same modes, and a bounded number of such labels is carried at once.
        batches = (beyond * coords).max(axis=1) // _CARRIED_LABELS
        found, patterns = np.empty(len(coords)), beyond @ (1 << np.arange(len(shape))) + (batches << len(shape))
        for pattern, cells in _groups(patterns, np.arange(len(coords))):
            carried, own = values, places[cells]
            for mode in np.flatnonzero(beyond[cells[0]]).tolist():
                labels, own[:, mode] = np.unique(coords[cells, mode], return_inverse=True)
                weights = self.predictor.boxes.covariance.carrying(mode, self.box[mode], labels)
                carried = mode_product(carried, weights, mode)
            found[cells] = carried[tuple(own.T)]
            if not pattern and len(known := cells[~gaps[tuple(own.T)]]):
                for fold, some in _groups(folds(coords[known].T), known):
                    found[some] = self.predictor.solved(self, fold)[0][tuple(places[some].T)]
        return found


def _groups(numbers: Array, items: Array) -> list[tuple[int, Array]]:
    order = np.argsort(numbers, kind="stable")
    distinct, starts = np.unique(numbers[order], return_index=True)
    return list(zip(distinct.tolist(), np.split(items[order], starts[1:]), strict=False))
