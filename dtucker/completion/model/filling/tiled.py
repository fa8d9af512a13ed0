"""Fill a large lazy cube in blocks of a field's whole tiles. Its own chunks could each need many tiles solved."""

import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dtucker.completion.model.filling.filler import Filler, FillTally
from dtucker.engine import Engine, compute_here
from dtucker.errors import reraised
from dtucker.storage.mapped import MappedArray
from dtucker.tensor.products import Array

# Up to this many cells, a process keeps all its solved tiles.
_MOST_UNTILED_CELLS = 2**23
_BLOCK_CELLS = 2**22

FillBlock = Callable[[Array, Array], tuple[list[Array], FillTally]]
"""From a block and the position of its first cell."""


def tile_blocks(shape: Sequence[int], filler: Filler) -> tuple[int, ...] | None:
    """The shape of the blocks, if the cube needs any. They grow last along the mode that divides the shards."""
    fields, known = filler.estimate.fields, filler.estimate.known
    if not (fields and known) or math.prod(shape) <= _MOST_UNTILED_CELLS:
        return None
    sides = list(shape)
    for side, axis in zip(fields.tiling.sides, filler.translation.axes, strict=True):
        sides[axis] = min(side, shape[axis])
    for axis in (filler.translation.axes[mode] for mode in reversed(known.nesting)):
        sides[axis] = min(sides[axis] * max(_BLOCK_CELLS // math.prod(sides), 1), shape[axis])
    return tuple(sides)


@contextmanager
def staged(array: Any, blocks: Sequence[int], fill: FillBlock, engine: Engine) -> Iterator[tuple[list[Any], FillTally]]:
    """The filled layers, in the array's own chunks, and their tally. Each block is one task.

    The layers are read from temporary files of this process, since writers and the tally each take a pass of their own.
    """
    import dask
    import dask.array as da

    places = da.core.slices_from_chunks(da.core.normalize_chunks(tuple(blocks), array.shape))
    tasks = [partial(_filled_block, fill, dask.optimize(array[where])[0], where) for where in places]
    with tempfile.TemporaryDirectory(prefix="dtucker-") as folder:
        files: list[MappedArray] = []
        tallies = []
        for where, (layers, tally) in zip(places, engine.in_waves(tasks), strict=True):
            with reraised(f"There is no room for the filled cube in {folder}. Name another folder in TMPDIR", OSError):
                files = files or [MappedArray(Path(folder, f"{n}.npy"), array) for n in range(len(layers))]
            for file, layer in zip(files, layers, strict=True):
                file[where] = layer
            tallies.append(tally)
        yield (
            [da.from_array(file, array.chunks, name=False, meta=np.ndarray) for file in files],
            sum(tallies[1:], tallies[0]),
        )


def _filled_block(fill: FillBlock, block: Any, where: Sequence[slice]) -> tuple[list[Array], FillTally]:
    return fill(compute_here(block), np.array([each.start for each in where]))
