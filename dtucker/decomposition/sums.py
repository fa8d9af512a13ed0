"""Sums over the blocks of a full array. Each is one pass, and returns nothing of the array's size."""

import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dtucker.data.blocks import Block, hold_blocks, open_array
from dtucker.engine import OptionalClient, engine_for, one_blas_thread
from dtucker.errors import DTuckerError
from dtucker.solvers.interrupts import pass_on_sigterm
from dtucker.tensor.checks import check_fits_memory
from dtucker.tensor.cp import CP
from dtucker.tensor.derivatives import pull_back, pull_back_tangent
from dtucker.tensor.products import Array, khatri_rao, multi_mode_product
from dtucker.tensor.tucker import Tucker


class ArraySums(ExitStack):
    """A full array, held by an engine for as long as this context lasts."""

    def __init__(self, array: Any, client: OptionalClient, *, keep: bool = True) -> None:
        super().__init__()
        self.array = open_array(array, "The array", least_order=2)
        self.shape: tuple[int, ...] = tuple(map(int, self.array.shape))
        pass_on_sigterm()
        self.engine = engine_for(client)
        self.parts = self.enter_context(hold_blocks(self.array, self.engine, keep=keep))
        # After each small solve between passes, BLAS's threads would spin on the cores that a pass needs.
        self.enter_context(one_blas_thread())

    @cached_property
    def norm(self) -> float:
        return self.distance(None)

    def distance(self, tensor: Tucker | CP | None) -> float:
        """The norm of the array minus the tensor, summed entry by entry so that nothing cancels."""
        return math.sqrt(check_finite(self.parts.sum(_squared_distance, tensor)))

    def project(self, factors: Sequence[Array | None]) -> Array:
        """The array times each factor's transpose. A mode whose factor is None keeps its size."""
        pairs = zip(self.shape, factors, strict=True)
        shape = [size if factor is None else factor.shape[1] for size, factor in pairs]
        check_fits_memory(shape)
        return self.parts.sum(_project, list(factors), shape)

    def mttkrp(self, factors: Sequence[Array], mode: int) -> Array:
        """The matricized tensor times Khatri-Rao product (MTTKRP) of all factors but that of `mode`."""
        return self.parts.sum(_mttkrp, list(factors), mode)

    def pull_back(self, point: Tucker, direction: Tucker | None = None) -> Tucker:
        """The partials of the array's inner product with the point, or their derivative along a direction."""
        return Tucker(*self.parts.sum(_pull_back, point, direction))


def relative_error(array: Any, tensor: Tucker | CP, *, client: OptionalClient = None) -> float:
    """Measure how far a low-rank tensor is from a full array, block by block.

    Parameters
    ----------
    array : NumPy, Dask, Zarr or xarray array, or the path of a Zarr array
        The full tensor, with no gaps. A Dask or Zarr array is read block by block.
    tensor : Tucker or CP
        Its approximation, of the same shape.
    client : distributed.Client, optional
        The workers that hold the array's blocks. By default the current client, or else threads.

    Returns
    -------
    float
        ``‖array - tensor‖ / ‖array‖``, in the Frobenius norm.

    Examples
    --------
    >>> import numpy as np
    >>> from dtucker import decomposition
    >>> array = np.diag([4.0, 3.0])
    >>> round(decomposition.relative_error(array, decomposition.hosvd(array, 1)), 6)
    0.6
    """
    with ArraySums(array, client, keep=False) as sums:
        if not isinstance(tensor, Tucker | CP) or tensor.shape != sums.shape:
            raise DTuckerError(f"Expected a Tucker or CP of the array's shape {sums.shape}, not {tensor!r}.")
        distance = sums.distance(tensor)
        return distance / sums.norm if sums.norm else math.inf if distance else 0.0


def check_finite(total: Any) -> Any:
    """Refuse a sum that is not finite. This detects NaN and infinity in the array without a pass of its own."""
    if not np.isfinite(total).all():
        raise DTuckerError(
            "The array holds NaN, masked or infinite values, or ones too large to square. "
            "A decomposition needs every entry: for data with gaps, use dtucker.complete."
        )
    return total


def _squared_distance(blocks: Iterable[Block], tensor: Tucker | CP | None) -> float:
    total = 0.0
    for block in blocks:
        values = block.values()
        if tensor is not None:
            values = values - replace(tensor, factors=block.cut(tensor.factors)).to_dense()
        total += float(np.vdot(values, values))
    return total


def _project(blocks: Iterable[Block], factors: list[Array | None], shape: list[int]) -> Array:
    total = np.zeros(shape)
    for block in blocks:
        pairs = list(zip(factors, block.where, strict=True))
        matrices = [None if factor is None else factor[part].T for factor, part in pairs]
        target = tuple(part if factor is None else slice(None) for factor, part in pairs)
        total[target] += multi_mode_product(block.values(), matrices)
    return total


def _mttkrp(blocks: Iterable[Block], factors: list[Array], mode: int) -> Array:
    total = np.zeros_like(factors[mode])
    ones = np.ones((1, total.shape[1]))
    for block in blocks:
        rows, values = block.cut(factors), block.values()
        before, after = khatri_rao([ones, *rows[:mode]]), khatri_rao([ones, *rows[mode + 1 :]])
        # The longer side goes through the matrix product, and neither needs a transposed copy.
        if len(before) > len(after):
            partly = (before.T @ values.reshape(len(before), -1)).reshape(ones.size, -1, len(after))
            total[block.where[mode]] += np.einsum("ria,ar->ir", partly, after)
        else:
            partly = (values.reshape(-1, len(after)) @ after).reshape(len(before), -1, ones.size)
            total[block.where[mode]] += np.einsum("bir,br->ir", partly, before)
    return total


def _pull_back(blocks: Iterable[Block], point: Tucker, direction: Tucker | None) -> tuple[Array, list[Array]]:
    core, factors = np.zeros_like(point.core), [np.zeros_like(factor) for factor in point.factors]
    for block in blocks:
        here = Tucker(point.core, block.cut(point.factors))
        if direction is None:
            partials = pull_back(block.values(), here)
        else:
            along = Tucker(direction.core, block.cut(direction.factors))
            partials = pull_back_tangent(block.values(), None, here, along)
        core += partials.core
        for rows, partial in zip(block.cut(factors), partials.factors, strict=True):
            rows += partial
    return core, factors
