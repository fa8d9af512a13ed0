"""Built-in targets, and the conversion of any target to the Tucker format."""

import math
import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dtucker.control.laplacian import Laplacian, axes_of
from dtucker.control.settings import check_choice, check_grid
from dtucker.errors import DTuckerError
from dtucker.storage import PathLike
from dtucker.tensor.checks import check_fits_memory, real_array
from dtucker.tensor.conversion import cp_to_tucker
from dtucker.tensor.cp import CP
from dtucker.tensor.products import Array
from dtucker.tensor.rounding import compress, truncate
from dtucker.tensor.tucker import Tucker

Target = CP | Tucker | ArrayLike | PathLike

SHAPES = ("box", "gaussian", "h")
_ROUNDING = 1e-14


def make_target(name: str, grid: int | Sequence[int], *, laplacian: Laplacian | None = None) -> CP:
    """A built-in target, described here on the unit cube. On another box it is stretched with the sides.

    Parameters
    ----------
    name : {"box", "gaussian", "h"}
        The box is 1 on ``[¼, ¾]ᵈ`` and 0 elsewhere. The Gaussian is ``exp(-|x - ½|² / 0.02)``. The letter H
        lies in the first two modes, and extends over ``[¼, ¾]`` in any others.
    grid : int or sequence of int
        The number of points in each of 1 to 4 modes.
    laplacian : Laplacian, optional
        Its boundary conditions say where the points lie. By default they are ``xᵢ = i / (n + 1)``.

    Returns
    -------
    CP
        The target's values at the grid's points.

    Examples
    --------
    >>> from dtucker import control
    >>> control.make_target("box", 7).to_dense()
    array([0., 1., 1., 1., 1., 1., 0.])
    >>> control.make_target("h", (255, 255, 255))
    CP(shape=(255, 255, 255), rank=2)
    """
    name = name.lower() if isinstance(name, str) else name
    check_choice("built-in target", name, SHAPES)
    axes = [axis.fractions for axis in axes_of(laplacian, check_grid(grid))]
    if name == "gaussian":
        return CP(np.ones(1), [np.exp(-((x[:, None] - 0.5) ** 2) / 0.02) for x in axes])
    box = [_between(x, 0.25, 0.75) for x in axes]
    if name == "box":
        return CP(np.ones(1), box)
    if len(axes) < 2:
        raise DTuckerError("The target 'h' needs at least two dimensions. Choose 'box' or 'gaussian'.")
    bar = _between(axes[0], 0.35, 0.65)
    across = np.hstack([_between(axes[0], 0.2, 0.8) - bar, bar])
    upward = np.hstack([_between(axes[1], 0.2, 0.8), _between(axes[1], 0.425, 0.575)])
    return CP(np.ones(2), [across, upward, *(np.tile(column, 2) for column in box[2:])])


def read_array(path: PathLike) -> Array:
    """The array in a .npy file, mapped and not yet read."""
    try:
        return np.lib.format.open_memmap(os.path.expanduser(path), mode="r")
    except OSError as error:
        raise DTuckerError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise DTuckerError(
            f"{path} is not an intact .npy file of numbers ({error}). Write it with numpy.save."
        ) from error


def opened(target: Target) -> CP | Tucker | Array:
    """The target as a tensor or array of a valid shape. A path is opened as a memory map."""
    if isinstance(target, str) and target.lower() in SHAPES:
        raise DTuckerError(f"A built-in target needs a grid. Pass make_target({target!r}, grid).")
    if isinstance(target, str | os.PathLike):
        target = read_array(target)
    if np.ma.is_masked(target):
        raise DTuckerError("The target has masked entries. Give it a finite value at every point.")
    tensor = target if isinstance(target, CP | Tucker) else real_array(target, "The target")
    check_grid(tensor.shape)
    return tensor


def as_tucker(target: CP | Tucker | Array, accuracy: float, tol: float) -> tuple[Tucker, float]:
    """A Tucker tensor with orthonormal factors, and the scale that makes it the target.

    The scale is returned separately so that no norm overflows. An array is compressed to the relative
    `accuracy`, or, if its dtype is coarser, to the smaller of that dtype's epsilon and a tenth of `tol`.
    """
    if isinstance(target, np.ndarray):
        return _compressed(target, max(accuracy, min(np.finfo(target.dtype).eps, tol / 10), _ROUNDING))
    arrays = [target.weights if isinstance(target, CP) else target.core, *target.factors]
    peaks = [_peak(array) for array in arrays]
    if not all(peaks):
        return Tucker(np.zeros([1] * len(target.shape)), [np.eye(size, 1) for size in target.shape]), 0.0
    numbers, *factors = (array.astype(np.float64) / peak for array, peak in zip(arrays, peaks, strict=True))
    if not math.isfinite(scale := math.prod(peaks)):
        raise DTuckerError("The target's values are too large for float64. Scale it down.")
    if isinstance(target, CP):
        return cp_to_tucker(CP(numbers, factors)), scale
    exact = Tucker(numbers, factors).orthonormalized()
    return truncate(exact, _ROUNDING * float(np.linalg.norm(exact.core))), scale


def _compressed(dense: Array, accuracy: float) -> tuple[Tucker, float]:
    peak, scale = _peak(dense), 1.0
    # An ordinary array is not copied, so a mapped file need not fit in memory.
    if dense.dtype != np.float64 or not dense.flags.c_contiguous or not 1e-100 < peak < 1e100:
        check_fits_memory(dense.shape)
        scale = peak or 1.0
        dense = np.divide(dense, scale, dtype=np.float64, order="C")
    return compress(dense, float(accuracy) * float(np.linalg.norm(dense))), scale


def _peak(array: Array) -> float:
    """The largest magnitude, found without a copy."""
    ends = float(array.min(initial=0)), float(array.max(initial=0))
    if not all(map(math.isfinite, ends)):
        raise DTuckerError("The target holds NaN or infinity. Give it a finite value at every point.")
    return max(map(abs, ends))


def _between(x: Array, low: float, high: float) -> Array:
    return ((low <= x) & (x <= high))[:, None].astype(np.float64)
