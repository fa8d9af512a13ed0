"""An array as the table of rows and columns that most imputers want, and back."""

import math
from dataclasses import dataclass

import numpy as np

from dtucker.tensor.products import Array


@dataclass(frozen=True)
class Table:
    """The modes in `columns` make the columns. Each lag adds two copies of those: so many steps earlier, and later."""

    columns: tuple[int, ...]
    lags: tuple[int, ...] = ()

    def __str__(self) -> str:
        modes = f"mode {'+'.join(map(str, self.columns))}" if self.columns else "one column"
        return f"{modes} with lags {'/'.join(map(str, self.lags))}" if self.lags else modes

    def of(self, values: Array, time: int) -> Array:
        copies = [values, *(_lagged(values, sign * lag, time) for lag in self.lags for sign in (1, -1))]
        order, width = self._order(values.ndim), self._width(values.shape)
        return np.hstack([copy.transpose(order).reshape(-1, width) for copy in copies])

    def back(self, table: Array, shape: tuple[int, ...]) -> Array:
        order = self._order(len(shape))
        return table[:, : self._width(shape)].reshape([shape[mode] for mode in order]).transpose(np.argsort(order))

    def _order(self, modes: int) -> list[int]:
        return [*(mode for mode in range(modes) if mode not in self.columns), *self.columns]

    def _width(self, shape: tuple[int, ...]) -> int:
        return math.prod(shape[mode] for mode in self.columns)


def _lagged(values: Array, lag: int, time: int) -> Array:
    moved = np.roll(values, lag, time)
    np.moveaxis(moved, time, 0)[slice(lag) if lag > 0 else slice(lag, None)] = np.nan
    return moved
