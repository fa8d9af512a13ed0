"""One pass of a Tucker model over any number of fibre trees."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dtucker.kernels.layout import lay_out
from dtucker.kernels.leaves import PassKind
from dtucker.kernels.tree import FibreTree
from dtucker.kernels.walk import PLAN, walk
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

CORE = -1
"""Passed in place of a mode's number to select the core's partial derivative."""

_PREDICTION_BATCH = 1 << 20
_NO_OUTPUT = np.empty(0)


Operands = tuple[Array, Sequence[Array]]
"""A core and its factors, with the modes in the order of the trees' levels."""


class Factored(NamedTuple):
    """Like a `Tucker`, but its factors are taken as they are. They need only act as arrays."""

    core: Array
    factors: Sequence[Any]


class Pass:
    """The sums of one `PassKind`, accumulated over the trees that are added.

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
        self.first_row = first_row
        self._shape, self._rank = [len(factor) for factor in model[1]], model[0].shape
        tables = ["factor"] + ["factor_tangent"] * (direction is not None) + ["partial"] * (kind >= PassKind.GRADIENT)
        self._levels, self._memory = lay_out(self._shape, self._rank, tables)
        self._plan = np.array([(kind, len(self._rank), direction is not None, wanted + 1, with_values, 0, 0)], PLAN)
        for operands, core, table in ((model, "cores", "factor"), (direction, "core_tangents", "factor_tangent")):
            if operands is not None:
                self._core(core)[...] = operands[0]
                for mode, factor in enumerate(operands[1]):
                    if mode != wanted:
                        self._table(table, mode)[...] = factor
        self._walked_levels = self._levels.copy()
        for table in tables:
            self._walked_levels[table][1] -= first_row * self._levels["width"][1]

    def add(self, tree: FibreTree, out: Array = _NO_OUTPUT) -> None:
        """Walk one more tree. `PassKind.PREDICT` writes to `out`."""
        walk(self._plan, self._walked_levels, self._memory, out, *tree)

    @property
    def totals(self) -> tuple[float, float]:
        """The scalar sums that `PassKind` lists for this kind."""
        return float(self._plan["first_total"][0]), float(self._plan["second_total"][0])

    def partial(self, mode: int) -> Array:
        """The partial derivative by one factor, or by the `CORE`."""
        return (self._core("sums") if mode == CORE else self._table("partial", mode)).copy()

    def _core(self, name: str) -> Array:
        start, size = self._levels[name][0], self._levels["size"][0]
        return self._memory[start : start + size].reshape(*self._rank[:-1], -1)[..., : self._rank[-1]]

    def _table(self, name: str, mode: int) -> Array:
        start, width, height = (self._levels[name][mode + 1], self._levels["width"][mode + 1], self._shape[mode])
        return self._memory[start : start + height * width].reshape(height, width)[:, : self._rank[mode]]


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
