"""A full NumPy, Zarr or Dask array as a grid of blocks that workers read on their own."""

import itertools
import math
import os
import sys
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dtucker.engine import Engine, Parts, ThreadEngine, compute_here
from dtucker.errors import DTuckerError
from dtucker.tensor.checks import real_array
from dtucker.tensor.products import Array

# Entries in a block: enough to hide the cost of a call, and at most 32 MB.
SMALLEST_BLOCK, LARGEST_BLOCK = 2**16, 2**22
# To avoid decoding a chunk more than once, a block may grow to 256 MB.
LARGEST_ALIGNED_BLOCK = 2**25


@dataclass(frozen=True)
class Block:
    """Both an engine `Source` and the part that it loads. With `keep`, loading reads the values, once."""

    where: tuple[slice, ...]
    source: Any
    keep: bool

    @property
    def cost(self) -> int:
        # A dense entry takes about a tenth of the time of a sparse one, which is the engine's unit.
        return 1 + math.prod(part.stop - part.start for part in self.where) // 10

    @property
    def rows(self) -> range:
        return range(self.where[0].start, self.where[0].stop)

    @property
    def nbytes(self) -> int:
        return self.source.nbytes if self.keep else 0

    @property
    def is_dask(self) -> bool:
        return is_dask(self.source)

    def load(self) -> "Block":
        return replace(self, source=self.values()) if self.keep else self

    def values(self) -> Array:
        source = self.source
        if _is_zarr(source):
            source = _reopened(source)[self.where]
        elif is_dask(source):
            source = compute_here(source)
        return np.ascontiguousarray(np.ma.filled(source.astype(np.float64, copy=False), np.nan))

    def cut(self, factors: Sequence[Array]) -> list[Array]:
        """The rows of each factor that this block meets."""
        return [factor[part] for factor, part in zip(factors, self.where, strict=True)]


def open_array(array: Any, what: str, least_order: int) -> Any:
    """Check a user's array without reading it. A path or URL names a Zarr array."""
    if isinstance(array, str | os.PathLike):
        import zarr

        try:
            array = zarr.open_array(os.fspath(array), mode="r")
        except (OSError, ValueError) as error:
            raise DTuckerError(f"{what}: there is no Zarr array at {array}. Check the path.") from error
    if hasattr(array, "dims"):  # xarray
        array = array.data
    if not (isinstance(array, np.ndarray) or _is_zarr(array) or is_dask(array)):
        array = real_array(array, what)
    if not hasattr(array, "dtype") or array.dtype.kind not in "biuf":
        raise DTuckerError(f"{what} must be a NumPy, Dask or Zarr array of real numbers.")
    if any(math.isnan(size) for size in array.shape):
        raise DTuckerError(f"{what}: the sizes of the chunks are unknown. Call compute_chunk_sizes() first.")
    if array.ndim < least_order or not all(array.shape):
        raise DTuckerError(
            f"{what} must have at least {least_order} modes, none of them empty, not shape {array.shape}."
        )
    return array


def hold_blocks(array: Any, engine: Engine, *, whole: Collection[int] = (), keep: bool = True) -> Parts:
    """Partition blocks that span the modes in `whole` among the workers.

    With `keep`, Dask workers keep those that fit their memory. This process never collects a lazy array.
    """
    keep = keep and (isinstance(array, np.ndarray) or not isinstance(engine, ThreadEngine))
    return engine.hold(array_blocks(array, whole, keep))


def array_blocks(array: Any, whole: Collection[int] = (), keep: bool = False) -> list[Block]:
    """Blocks that cover the array once, each spanning the modes in `whole`."""
    return [Block(where, _source(array, where), keep) for where in _grid(array, whole)]


def spans_cheaply(array: Any, whole: Collection[int]) -> bool:
    """Whether blocks can span these modes without cutting through a chunk."""
    sizes = [max(np.diff(edges)) for edges in _chunk_edges(array)]
    smallest = math.prod(array.shape[mode] if mode in whole else int(size) for mode, size in enumerate(sizes))
    return smallest <= max(LARGEST_ALIGNED_BLOCK, math.prod(map(int, sizes)))


def _chunk_edges(array: Any) -> list[Sequence[int]]:
    if is_dask(array):
        return [[0, *itertools.accumulate(sizes)] for sizes in array.chunks]
    chunks = array.chunks if _is_zarr(array) else [1] * array.ndim
    return [np.r_[0:size:chunk, size] for size, chunk in zip(array.shape, chunks, strict=True)]


def _grid(array: Any, whole: Collection[int]) -> Iterator[tuple[slice, ...]]:
    """Merge neighboring chunks up to the size of a block, last mode first so that blocks are contiguous."""
    edges, target = _chunk_edges(array), min(max(math.prod(array.shape) // 8, SMALLEST_BLOCK), LARGEST_BLOCK)
    if not spans_cheaply(array, whole):
        edges, target = [range(size + 1) for size in array.shape], LARGEST_ALIGNED_BLOCK
    for mode in whole:
        edges[mode] = [0, array.shape[mode]]
    for mode in reversed(range(array.ndim)):
        step = max(target // math.prod(int(np.diff(cuts).max()) for cuts in edges), 1)
        edges[mode] = sorted({*map(int, edges[mode][::step]), array.shape[mode]})
    return itertools.product(*([slice(*pair) for pair in itertools.pairwise(cuts)] for cuts in edges))


def _source(array: Any, where: tuple[slice, ...]) -> Any:
    """What a worker needs to read one block, and no more."""
    if _is_zarr(array):
        return array
    if not is_dask(array):
        return array[where]
    import dask

    return dask.optimize(array[where])[0]


def _reopened(array: Any) -> Any:
    """Open the array again, so that an unreachable store is an error. Its chunks would read as zeros."""
    try:
        import zarr

        return zarr.open_array(array.store_path, zarr_format=array.metadata.zarr_format, mode="r")
    except (OSError, ValueError) as error:
        raise DTuckerError(
            f"The Zarr array at {array.store_path} cannot be opened. "
            "Every worker must see it at this path: use a shared folder or an object store."
        ) from error


# Neither library is imported to find out: that would add a third of a second to every command.
def is_dask(array: Any) -> bool:
    return "dask" in sys.modules and sys.modules["dask"].is_dask_collection(array)


def _is_zarr(array: Any) -> bool:
    return "zarr" in sys.modules and isinstance(array, sys.modules["zarr"].Array)
