"""One pass of a Tucker model over any number of fibre trees."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dtucker.kernels.compiler import address_of, machine_code
from dtucker.kernels.layout import aligned_empty, lay_out, place_of
from dtucker.kernels.leaves import FLAT_WIDTH, PassKind, visit_leaves
from dtucker.kernels.records import Plan
from dtucker.kernels.simd import padded
from dtucker.kernels.tree import FibreTree
from dtucker.kernels.walk import walk
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

CORE = -1
"""Passed in place of a mode's number to select the core's partial derivative."""

_PREDICTION_BATCH = 1 << 20
_NO_OUTPUT = np.empty(0)
_TREE_TYPES = (np.int32, np.int32, np.int32, np.bool_, np.float64, np.float64)
_TREE = np.array([Plan.places[field] for field in (*FibreTree._fields[1:], "out", "slices", "entries")])
_SETTINGS = np.array([Plan.places[field] for field in ("with_values", "totals", "visit_leaves")])

Operands = tuple[Array, Sequence[Array]]
"""A core and its factors, with the modes in the order of the trees' levels."""


class Factored(NamedTuple):
    """Like a `Tucker`, but its factors are taken as they are. They need only act as arrays."""

    core: Array
    factors: Sequence[Any]


class Pass:
    """The sums of one `PassKind`, accumulated over the trees that are added.

    The model's arrays are read in place where possible, so they must not change while the pass is in use.

    Parameters
    ----------
    direction
        The tangents of the core and factors, for the kinds that involve ẋ.
    wanted, with_values
        For `PassKind.LINEAR`: the mode whose partial is wanted, or `CORE`, and whether the sum includes a.
        Only the height of that mode's factor is used.
    first_row
        The index of the first factor's first row, if only a range of its rows is given.
    """

    def __init__(
        self,
        kind: PassKind,
        model: Operands,
        direction: Operands | None = None,
        *,
        wanted: int = CORE,
        with_values: int = False,
        first_row: int = 0,
    ) -> None:
        core, factors = model
        self.first_row, self._rank, self._last = first_row, core.shape, len(factors) - 1
        linear, heights = kind == PassKind.LINEAR, tuple(map(len, factors))
        layout = lay_out(heights, self._rank, kind, wanted + 1, direction is not None)
        self._pads_core, self._totals, self._memory = layout.pads_core, np.zeros(2), aligned_empty(layout.length)
        self._records = layout.records + layout.is_offset * address_of(self._memory)
        # The records hold only addresses, so the arrays are kept alive here.
        self._arrays: dict[tuple[int, str], Array] = {}
        for operands, fields in ((model, ("cores", "factor")), (direction, ("core_tangents", "factor_tangent"))):
            for mode, array in enumerate([operands[0], *operands[1]] if operands else [], start=CORE):
                if not (linear and mode == wanted):
                    self._attach(mode, fields[mode != CORE], self._shape(mode, heights), array)
        for mode in [wanted] if linear else range(CORE, len(factors)) if kind >= PassKind.GRADIENT else []:
            self._attach(mode, "sums" if mode == CORE else "partial", self._shape(mode, heights))
        narrow = self._rank[-1] <= FLAT_WIDTH
        visit = machine_code(visit_leaves, kind, linear and wanted == self._last, narrow).address
        self._records[_SETTINGS] = with_values, address_of(self._totals), visit

    def add(self, tree: FibreTree, out: Array = _NO_OUTPUT) -> None:
        """Walk one more tree. `PassKind.PREDICT` writes to `out`, which must be contiguous and of float64."""
        arrays: list[Array] = list(map(np.ascontiguousarray, tree[1:], _TREE_TYPES))
        addresses = [address_of(array) if len(array) else 0 for array in (*arrays, out)]
        self._records[_TREE] = *addresses, tree.level_starts[1] - 1, len(tree.leaf_rows)
        machine_code(walk).ctypes(address_of(self._records))

    @property
    def totals(self) -> tuple[float, float]:
        """The scalar sums that `PassKind` lists for this kind."""
        return float(self._totals[0]), float(self._totals[1])

    def partial(self, mode: int) -> Array:
        """The partial derivative by one factor, or by the `CORE`. It may be the pass's own array, so ask last."""
        array = self._arrays[mode, "sums" if mode == CORE else "partial"]
        return np.ascontiguousarray(array[..., : self._rank[mode]])

    def _shape(self, mode: int, heights: Sequence[int]) -> tuple[int, ...]:
        return self._rank if mode == CORE else (heights[mode], self._rank[mode])

    def _attach(self, mode: int, field: str, shape: tuple[int, ...], given: Array | None = None) -> None:
        """Point a level's field to an array, or else to zeros. It is copied only if it must be padded."""
        if mode == self._last or (mode == CORE and self._pads_core):
            width = padded(shape[-1])
            array = aligned_empty(math.prod(shape[:-1]) * width).reshape(*shape[:-1], width)
            array.fill(0.0)
            if given is not None:
                array[..., : shape[-1]] = given
        elif given is None:
            array = np.zeros(shape)
        else:
            array = np.ascontiguousarray(given if given.shape == shape else np.broadcast_to(given, shape), np.float64)
        self._arrays[mode, field] = array
        skipped = self.first_row * shape[-1] * array.itemsize if mode == 0 else 0
        self._records[place_of(mode + 1, field)] = address_of(array) - skipped


def nested(model: Tucker | Factored, nesting: Sequence[int]) -> Operands:
    """A model's core and factors, with the modes in the order `nesting`."""
    return model.core.transpose(nesting), [model.factors[mode] for mode in nesting]


def predict(model: Tucker | Factored, coords: Array) -> Array:
    """The model's values at `coords` (count × order), which may come in any order."""
    shape, count = tuple(map(len, model.factors)), len(coords)
    if coords.size and (coords.min() < 0 or (coords.max(axis=0) >= shape).any()):
        raise IndexError(f"a position lies outside the shape {shape}")
    if count < sum(shape) or not all(isinstance(factor, np.ndarray) for factor in model.factors):
        # With few queries, copy only the factor rows that they use. A lazy factor fetches no others.
        rows, inverses = zip(*(np.unique(column, return_inverse=True) for column in coords.T), strict=True)
        model = Factored(model.core, [factor[used] for factor, used in zip(model.factors, rows, strict=True)])
        coords = np.column_stack(inverses)
    # Order the modes by the cost of having each at the top: core.size per slice, plus core.size / rank per entry.
    nesting = np.argsort([len(factor) + count / factor.shape[1] for factor in model.factors])
    run = Pass(PassKind.PREDICT, nested(model, nesting.tolist()))
    predictions = np.empty(count)
    for start in range(0, count, _PREDICTION_BATCH):
        batch = coords[start : start + _PREDICTION_BATCH]
        order = np.argsort(batch[:, nesting[0]], kind="stable")
        values = np.zeros(len(batch))
        run.add(FibreTree.build([batch[order, mode] for mode in nesting], values), out=values)
        predictions[start + order] = values
    return predictions
