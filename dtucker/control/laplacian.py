"""Which operator is meant, and the change to the basis in which it is diagonal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dtucker.control.eigenbases import MAX_VARIABLE_POINTS, Eigenbasis, matrix_basis, sine_basis
from dtucker.control.settings import LARGEST_PARAMETER, check_choice
from dtucker.errors import DTuckerError
from dtucker.tensor.checks import real_array
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

Coefficient = ArrayLike | Callable[[Array], ArrayLike]


@dataclass(frozen=True, eq=False, kw_only=True)
class Laplacian:
    """The operator ``A = -Σₗ ∂ₗ (aₗ(xₗ) ∂ₗ)`` on the unit cube, with zero boundary values.

    Parameters
    ----------
    coefficients : number, function, or a sequence with one entry per mode
        The positive coefficients ``aₗ``. An entry is a number, a function of an array of coordinates, or the
        values at the midpoints of the mode's n + 1 cells. A lone number or function holds in every mode.
    directional : bool
        Whether ``A^α`` means the sum of each direction's power, ``Σₗ Aₗ^α``, and not the power of the sum.
    discretization : {"differences", "elements"}
        Finite differences, or tensor-product linear finite elements. With elements, tensors hold nodal
        values, and norms are those of the mass matrix.
    """

    coefficients: Coefficient | Sequence[Coefficient] = 1.0
    directional: bool = False
    discretization: str = "differences"

    def __post_init__(self) -> None:
        check_choice("discretization", self.discretization, MAX_VARIABLE_POINTS)
        if not isinstance(self.directional, bool | np.bool_):
            raise DTuckerError(f"directional must be True or False, not {self.directional!r}.")


class Diagonalization:
    """A Laplacian on one grid. Its power α is diagonal, with entries ``(Σₗ eigenvalues[l]) ** exponent``."""

    def __init__(self, laplacian: Laplacian | None, shape: Sequence[int], alpha: float) -> None:
        if not isinstance(laplacian, Laplacian | None):
            raise DTuckerError(f"laplacian must be a dtucker.control.Laplacian or None, not {laplacian!r}.")
        laplacian = laplacian or Laplacian()
        coefficients = _sampled(laplacian, shape)
        self.laplacian = replace(laplacian, coefficients=coefficients)
        self._elements = laplacian.discretization == "elements"
        keys = [(size, np.asarray(values).tobytes()) for size, values in zip(shape, coefficients, strict=True)]
        distinct = dict(zip(keys, coefficients, strict=True))
        bases = {key: _eigenbasis(key[0], values, self._elements) for key, values in distinct.items()}
        self._bases = [bases[key] for key in keys]
        inner, self.exponent = (alpha, 1.0) if laplacian.directional else (1.0, alpha)
        self.eigenvalues = [basis.values**inner for basis in self._bases]

    def analyze(self, tensor: Tucker) -> Tucker:
        """From values on the grid to coordinates in the eigenbasis. Factors stay orthonormal."""
        pairs = zip(self._bases, tensor.factors, strict=True)
        return self._orthonormal(tensor.core, [basis.analyze(factor) for basis, factor in pairs])

    def synthesize(self, tensor: Tucker) -> Tucker:
        """The inverse of `analyze`."""
        pairs = zip(self._bases, tensor.factors, strict=True)
        return self._orthonormal(tensor.core, [basis.synthesize(factor) for basis, factor in pairs])

    def _orthonormal(self, core: Array, factors: list[Array]) -> Tucker:
        tensor = Tucker(core, factors)
        return tensor.orthonormalized() if self._elements else tensor


def _eigenbasis(size: int, coefficient: float | Array, elements: bool) -> Eigenbasis:
    if isinstance(coefficient, float):
        return sine_basis(size, coefficient, elements)
    return matrix_basis(coefficient, elements)


def _sampled(laplacian: Laplacian, shape: Sequence[int]) -> tuple[float | Array, ...]:
    """Each mode's coefficient: one number if it is constant, and else its values at the cells' midpoints."""
    given: Any = laplacian.coefficients
    entries = list(given) if np.iterable(given) else [given] * len(shape)
    if len(entries) != len(shape):
        raise DTuckerError(
            f"There are {len(entries)} coefficients for {len(shape)} modes. Give a list with one entry per "
            "mode: a number, a function or an array."
        )
    return tuple(
        _sampled_mode(entry, size, f"The coefficient of mode {mode}", laplacian.discretization)
        for mode, (entry, size) in enumerate(zip(entries, shape, strict=True))
    )


def _sampled_mode(entry: Coefficient, size: int, what: str, discretization: str) -> float | Array:
    midpoints = (np.arange(size + 1) + 0.5) / (size + 1)
    values = real_array(entry(midpoints) if callable(entry) else entry, what).astype(np.float64)
    if values.shape not in ((), midpoints.shape):
        raise DTuckerError(
            f"{what} has shape {values.shape}. A mode of {size} points has {size + 1} cells: give one value "
            "for the midpoint of each, or a single number."
        )
    valid = (values >= 1 / LARGEST_PARAMETER) & (values <= LARGEST_PARAMETER)
    if not valid.all():
        cell = np.argmin(valid)
        place = f" at x = {midpoints[cell]:.6g}" if values.ndim else ""
        raise DTuckerError(
            f"{what} is {values.flat[cell]:g}{place}. It must be positive and finite everywhere "
            f"(from {1 / LARGEST_PARAMETER:g} to {LARGEST_PARAMETER:g})."
        )
    if values.min() == values.max():
        return float(values.min())
    if size > (limit := MAX_VARIABLE_POINTS[discretization]):
        raise DTuckerError(
            f"{what} varies, so the mode needs a dense matrix of eigenvectors. With finite {discretization} "
            f"the limit is {limit:,} points, and {size:,} is too large. Use fewer, or a constant coefficient."
        )
    return values
