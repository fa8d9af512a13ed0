"""Predictions in the gaps of a dense array: at once for NumPy, and a chunk at a time for Dask."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from dtucker.completion.model.filling.agreement import Agreement
from dtucker.completion.model.filling.fill_options import FillOptions
from dtucker.completion.model.filling.filler import Filler, FillTally
from dtucker.completion.model.filling.tiled import tile_blocks
from dtucker.completion.model.filling.unsupported import Unsupported
from dtucker.completion.model.placement import lightened, prediction_engine
from dtucker.completion.model.queries import Translation
from dtucker.completion.predictors.estimate import Estimate
from dtucker.data.modes import Mode
from dtucker.engine import Engine, ThreadEngine
from dtucker.errors import import_extra
from dtucker.tensor.products import Array

# Cells whose positions are formed at a time, cells in a chunk of a model's own array, and known cells of a chunk
# that are compared with the model.
_RUN, _CHUNK, _CHECKED = 2**17, 2**22, 2**15


def filled_here(
    array: Array, filler: Filler, engine: Engine, corner: Any = 0, first: int = 0
) -> tuple[list[Array], FillTally]:
    """A copy with predictions in place of NaN, followed by any limits. `corner` is the position of its first cell.

    The gaps are filled in the order of the axis `first`.
    """
    array = np.array(np.moveaxis(array, first, 0), order="C")
    limits = [] if filler.options.level is None else [np.full(array.shape, np.nan, array.dtype) for _ in range(2)]
    layers, fill = [array, *limits], partial(_fill_run, filler, array.shape, first, corner)
    cells, tally = array.reshape(-1), filler(np.empty((0, array.ndim), np.int64))[1]
    for wave in range(0, cells.size, _RUN * (workers := engine.workers)):
        starts = range(wave, min(wave + _RUN * workers, cells.size), _RUN)
        runs = [gaps for start in starts if len(gaps := start + np.flatnonzero(np.isnan(cells[start : start + _RUN])))]
        for gaps, (columns, more) in zip(runs, engine.run([partial(fill, gaps) for gaps in runs]), strict=True):
            tally += more
            for layer, column in zip(layers, columns.values(), strict=True):
                layer.reshape(-1)[gaps] = column
    return [np.moveaxis(layer, 0, first) for layer in layers], tally


def filled_lazily(array: Any, filler: Filler, agreement: Agreement | None = None) -> list[Any]:
    """As `filled_here`, for a Dask array. With an `agreement`, a chunk that the model does not explain raises."""
    axes, count = tuple(range(array.ndim)), 1 if filler.options.level is None else 3
    tiled = array.rechunk(blocks) if (blocks := tile_blocks(array.shape, filler)) else array
    stacked = _blockwise(
        partial(_filled_chunk, math.prod(tiled.numblocks)),
        tiled,
        (filler, agreement),
        (array.ndim, *axes),
        new_axes={array.ndim: count},
        meta=np.empty((0,) * (array.ndim + 1), array.dtype),
    )
    return [stacked[layer].rechunk(array.chunks) for layer in range(count)]


def filled_block(filler: Filler, block: Array, corner: Array) -> tuple[list[Array], FillTally]:
    """As one task. It goes through the shards of the model's entries in turn, since only a few stay loaded."""
    known = filler.estimate.known
    return filled_here(
        block, filler, ThreadEngine(1), corner, filler.translation.axes[known.nesting[0]] if known else 0
    )


def tally_of_chunks(array: Any, filler: Filler) -> FillTally:
    """The tally for a Dask array, by a pass over it."""
    import dask.array as da

    axes = tuple(range(array.ndim))
    meta = np.empty((0,) * array.ndim, object)
    tallies = _blockwise(_chunk_tally, array, filler, axes, adjust_chunks=dict.fromkeys(axes, 1), meta=meta)
    summed = partial(np.sum, dtype=object)
    return da.reduction(tallies, summed, summed, dtype=object, meta=np.empty((), object)).compute()


def all_cells(estimate: Estimate, modes: Sequence[Mode], name: str) -> Any:
    """The prediction for every cell as an ``xarray.DataArray``, lazy if there is more than a chunk of them."""
    xarray = import_extra("xarray", "xarray", "Conversion to xarray")
    shape = estimate.low_rank.shape
    identity = Translation(range(len(shape)), [np.arange(size) for size in shape])
    filler = Filler(lightened(estimate, None), identity, Unsupported.of(estimate, modes), None, FillOptions())
    if math.prod(shape) <= _CHUNK:
        cells = filled_here(np.full(shape, np.nan), filler, prediction_engine(filler.estimate, None, None))[0][0]
    else:
        import dask.array as da

        cells = filled_lazily(da.full(shape, np.nan, chunks=f"{8 * _CHUNK}B"), filler)[0]
    return xarray.DataArray(
        cells,
        coords={mode.name: mode.labels.to_numpy() for mode in modes if mode.labels is not None},
        dims=[mode.name for mode in modes],
        name=name,
    )


def _blockwise(function: Callable[..., Array], array: Any, shared: Any, out: Sequence[int], **keywords: Any) -> Any:
    """``function(chunk, shared, *positions along each axis)``. `shared` is in the graph once, not once per chunk."""
    import dask
    import dask.array as da

    arguments = [array, tuple(range(array.ndim)), dask.delayed(shared, traverse=False), None]
    for axis, chunks in enumerate(array.chunks):
        arguments += [da.arange(array.shape[axis], chunks=(chunks,)), (axis,)]
    return da.blockwise(function, out, *arguments, **keywords)


def _fill_run(
    filler: Filler, shape: Sequence[int], first: int, corner: Any, gaps: Array
) -> tuple[dict[str, Array], FillTally]:
    along, *others = np.unravel_index(gaps, shape)
    return filler(np.column_stack([*others[:first], along, *others[first:]]) + corner)


def _corner(positions: Sequence[Array]) -> Array:
    return np.array([each[0] if len(each) else 0 for each in positions])


def _filled_chunk(chunks: int, chunk: Array, shared: tuple[Filler, Agreement | None], *positions: Array) -> Array:
    filler, agreement = shared
    if agreement and len(known := np.flatnonzero(~np.isnan(chunk))):
        known = np.random.default_rng(0).choice(known, min(len(known), _CHECKED), replace=False, shuffle=False)
        within = np.unravel_index(known, chunk.shape)
        coords = filler.translation([along[index] for along, index in zip(positions, within, strict=True)])
        agreement.check_piece(coords, chunk[within], chunks)
    return np.stack(filled_block(filler, chunk, _corner(positions))[0])


def _chunk_tally(chunk: Array, filler: Filler, *positions: Array) -> Array:
    return np.full((1,) * chunk.ndim, filled_block(filler, chunk, _corner(positions))[1], object)
