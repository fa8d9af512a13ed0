"""The gaps of a table or a cube. They are found before any fit, so that an error comes early."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from dtucker import io
from dtucker.completion.model.batches import Fitted
from dtucker.completion.model.cubes import filled_array
from dtucker.completion.model.prediction import PredictionColumns
from dtucker.completion.model.queries import Translation, warn_unseen
from dtucker.data.modes import Mode
from dtucker.data.observations import Observations
from dtucker.engine import engine_for
from dtucker.errors import DTuckerError
from dtucker.io.sources import Cube
from dtucker.io.writers.results import Written
from dtucker.storage import PathLike, check_file


class Gaps:
    """The gaps of what `io.open_queries` gave, and where to write it once they are filled."""

    def __init__(self, opened: Any, out: PathLike | None, add_rows: bool | None, overwrite: bool, client: Any) -> None:
        if isinstance(opened, Observations):
            raise DTuckerError(
                "Observations and stores hold only the known entries, so they have no gaps to fill. Give the "
                "table or array that they were read from, or ask the model to predict the cells you need."
            )
        if isinstance(opened, Cube) and add_rows is not None:
            raise DTuckerError("add_rows= (--add-rows) is for tables; an array has all its cells. Leave it out.")
        if out is not None:
            check_file(out, overwrite)
            io.check_output(out, opened)
        self.source = opened if isinstance(opened, Cube) else io.plan_fill(opened, add_rows)
        self.out, self.overwrite, self.client = out, overwrite, client

    def check_any(self, data: Observations) -> None:
        """Refuse a cube that has no gaps, before a fit to its entries, `data`."""
        if isinstance(self.source, Cube) and len(data) == math.prod(data.shape):
            raise DTuckerError(
                "The array has no gaps to fill. If a number such as 0 marks them, give missing=0 (--missing 0)."
            )

    def fill(self, model: Fitted) -> Written:
        if isinstance(self.source, Cube):
            written = self._cube(self.source, model)
        else:
            # A fit with start= keeps the earlier model's positions, which need not be those of the table's labels.
            moved = None if self.source.modes == model.modes else Translation.between(self.source.modes, model.modes)
            predict, engine = PredictionColumns(model.estimate, translation=moved), engine_for(self.client)
            written = io.fill_table(self.source, predict, self.out, overwrite=self.overwrite, engine=engine)
        warn_unseen(written.unseen, model.modes, "cells" if isinstance(self.source, Cube) else "gaps")
        return written

    def _cube(self, cube: Cube, model: Fitted) -> Written:
        axes = cube.axes()
        translation = Translation.between(axes, model.modes)
        _check_lengths(axes, translation, model.modes)
        array = filled_array(cube.array, model.estimate, translation)
        unseen = _unseen_cells(translation, model.estimate.seen)
        if self.out is None:
            return Written(io.cube_like(cube, array), unseen=unseen)
        with nullcontext() if self.client is None else self.client.as_current():
            io.write_cube(cube, array, self.out, overwrite=self.overwrite)
            return Written(None, int(np.isnan(cube.array).sum()), unseen)


def _check_lengths(axes: Sequence[Mode], translation: Translation, modes: Sequence[Mode]) -> None:
    """Refuse an unlabeled axis of the wrong length: the array is probably transposed, or the wrong one."""
    for mode, axis in zip(modes, translation.axes, strict=True):
        if axes[axis].labels is None and axes[axis].size != mode.size:
            raise DTuckerError(
                f"Axis {axis} of the array has length {axes[axis].size:,}, but the model's {mode.name!r} has "
                f"{mode.size:,}. Give an array of the model's shape, or one with coordinates; to add "
                "positions, fold them in first."
            )


def _unseen_cells(translation: Translation, seen: Sequence[Any]) -> list[int]:
    """What `count_unseen` would give for every cell of the cube, without a pass over them."""
    sizes = [len(lookup) for lookup in translation.lookups]
    known = [int(np.append(rows, False)[lookup].sum()) for rows, lookup in zip(seen, translation.lookups, strict=True)]
    cells = math.prod(sizes)
    by_mode = [cells // size * (size - count) for size, count in zip(sizes, known, strict=True)]
    return [cells, cells - math.prod(known), *by_mode]
