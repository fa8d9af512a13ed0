"""The gaps of a table or a cube. They are found before any fit, so that an error comes early."""

import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtucker import io
from dtucker.completion.model.cubes import filled_array
from dtucker.completion.model.fitted import Fitted
from dtucker.completion.model.prediction import PredictionColumns
from dtucker.completion.model.queries import Translation
from dtucker.completion.model.unseen import warn_unseen
from dtucker.data.modes import Mode, mode_from_axis
from dtucker.data.observations import Observations
from dtucker.engine import engine_for
from dtucker.errors import DTuckerError
from dtucker.io.sources import Cube
from dtucker.storage import PathLike, check_file


@dataclass(frozen=True)
class Filled:
    """The filled input, or None if it went to a file. `count` is the number of gaps, where that is known."""

    result: Any
    count: int | None
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Gaps:
    """A `Cube` or the `FillPlan` of a table, and where to write it once it is filled."""

    source: Any
    out: PathLike | None
    overwrite: bool
    client: Any

    def check_any(self, data: Observations) -> None:
        """Refuse a cube that has no gaps, before a fit to its entries, `data`."""
        if isinstance(self.source, Cube) and len(data) == math.prod(data.shape):
            raise DTuckerError(
                "The array has no gaps to fill. If a number such as 0 marks them, give missing=0 (--missing 0)."
            )

    def fill(self, model: Fitted) -> Filled:
        filled, tally, what = (self._cube if isinstance(self.source, Cube) else self._table)(model)
        warn_unseen(tally, model.modes, what)
        return filled

    def _table(self, model: Fitted) -> tuple[Filled, Any, str]:
        written = io.fill_table(
            self.source,
            PredictionColumns(model.estimate),
            self.out,
            overwrite=self.overwrite,
            engine=engine_for(self.client),
        )
        return Filled(written.result, written.count, written.notes), written.tally, "gaps"

    def _cube(self, model: Fitted) -> tuple[Filled, Any, str]:
        cube, shape = self.source, self.source.array.shape
        axes = [
            mode_from_axis(name, size, cube.coordinates.get(name)) for name, size in zip(cube.modes, shape, strict=True)
        ]
        translation = Translation.between(axes, model.modes)
        _check_lengths(axes, translation, model.modes)
        array = filled_array(cube.array, model.estimate, translation)
        tally = _unseen_cells(translation, model.estimate.seen)
        if self.out is None:
            return Filled(io.cube_like(cube, array), None), tally, "cells"
        with nullcontext() if self.client is None else self.client.as_current():
            io.write_cube(cube, array, self.out, overwrite=self.overwrite)
            return Filled(None, int(np.isnan(cube.array).sum())), tally, "cells"


def find_gaps(
    source: Any,
    modes: Sequence[Mode],
    value: str,
    out: PathLike | None,
    add_rows: bool | None,
    overwrite: bool,
    reading: Mapping[str, Any],
    client: Any,
) -> Gaps:
    """Find the gaps of an input, or of what `open_source` made of it, and check that `out` can be written."""
    opened = io.open_queries(source, modes, io.ReadOptions.of(reading), value, client)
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
    return Gaps(opened if isinstance(opened, Cube) else io.plan_fill(opened, add_rows), out, overwrite, client)


def _check_lengths(axes: Sequence[Mode], translation: Translation, modes: Sequence[Mode]) -> None:
    """Without labels, another length most likely means another array, or a transposed one."""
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
