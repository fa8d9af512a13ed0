"""Which operator is meant, and its coefficients on a grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dtucker.control.axes import BOUNDARIES, Axis
from dtucker.control.eigenbases import max_variable_points
from dtucker.control.extremes import value_range
from dtucker.control.settings import LARGEST_PARAMETER, check_choice, check_grid, is_number
from dtucker.errors import DTuckerError
from dtucker.tensor.checks import real_array
from dtucker.tensor.conversion import cp_to_tucker
from dtucker.tensor.cp import CP
from dtucker.tensor.products import Array

Coefficient = ArrayLike | Callable[[Array], ArrayLike]

_LONGEST_SIDE, _HIGHEST_CONTRAST = 1e12, 1e8


@dataclass(frozen=True, eq=False, kw_only=True)
class Laplacian:
    """The operator ``A = -Σₗ ∂ₗ (aₗ(xₗ) ∂ₗ)`` on a box, by default the unit cube with zero boundary values.

    Parameters
    ----------
    coefficients : number, function, or a sequence with one entry per mode
        The positive coefficients ``aₗ``. An entry is a number, a function of an array of coordinates, or the
        values half a step before and after the mode's points: n + 1 of them, or n in a periodic mode. A lone
        number or function holds in every mode.
    directional : bool
        Whether ``A^α`` means the sum of each direction's power, ``Σₗ Aₗ^α``, and not the power of the sum.
    discretization : {"differences", "elements"}
        Finite differences, or tensor-product linear finite elements. With elements, tensors hold nodal
        values, and norms are those of the mass matrix.
    lengths : number, or a sequence with one per mode
        The sides of the box.
    boundary : {"dirichlet", "neumann", "periodic"}, or a sequence with one per mode
        Zero values, zero flux, or a period. If no mode is "dirichlet", ``A^α y`` always has a mean of zero.
    terms : sequence of sequences with one entry per mode, optional
        In place of `coefficients`: ``A = -∇·(a∇)`` with ``a(x) = Σₖ Πₗ terms[k][l](xₗ)``. Entries are as in
        `coefficients`, and may have any sign if a is positive. Only for α = 1, finite differences and no bounds.

    Examples
    --------
    >>> from dtucker import control
    >>> laplacian = control.Laplacian(lengths=(2, 1), boundary=("dirichlet", "periodic"))
    >>> laplacian.points((3, 4))[0]
    array([0.5, 1. , 1.5])
    >>> target = control.make_target("gaussian", (31, 32), laplacian=laplacian)
    >>> control.solve(target, laplacian=laplacian).converged
    True
    """

    coefficients: Coefficient | Sequence[Coefficient] = 1.0
    directional: bool = False
    discretization: str = "differences"
    lengths: float | Sequence[float] = 1.0
    boundary: str | Sequence[str] = "dirichlet"
    terms: Sequence[Sequence[Coefficient]] | None = None

    def __post_init__(self) -> None:
        check_choice("discretization", self.discretization, ("differences", "elements"))
        if not isinstance(self.directional, bool | np.bool_):
            raise DTuckerError(f"directional must be True or False, not {self.directional!r}.")
        for boundary in _per_mode(self.boundary):
            check_choice("boundary", boundary, BOUNDARIES)
        for length in _per_mode(self.lengths):
            if not (is_number(length) and 1 / _LONGEST_SIDE <= length <= _LONGEST_SIDE):
                raise DTuckerError(
                    f"Each of the lengths must be a positive number (from {1 / _LONGEST_SIDE:g} to "
                    f"{_LONGEST_SIDE:g}), not {length!r}."
                )
        if self.terms is None:
            return
        if not (np.iterable(self.terms) and len(self.terms) and all(map(np.iterable, self.terms))):
            raise DTuckerError(
                "terms must be a list of terms, each a list with one entry per mode, as in [[1, 1], [np.sin, np.cos]]."
            )
        if self.discretization == "elements" or not all(is_number(a) and a == 1 for a in _per_mode(self.coefficients)):
            raise DTuckerError("terms work neither with coefficients nor with finite elements. Leave those out.")

    def points(self, grid: int | Sequence[int]) -> list[Array]:
        """The coordinates of the points in each mode, at which a target is given and a solution returned.

        Parameters
        ----------
        grid : int or sequence of int
            The number of points in each of 1 to 4 modes.

        Returns
        -------
        list of ndarray
            For each mode, its points' coordinates in rising order.
        """
        return [axis.points for axis in axes_of(self, check_grid(grid))]


def axes_of(laplacian: Laplacian | None, shape: Sequence[int]) -> list[Axis]:
    if not isinstance(laplacian, Laplacian | None):
        raise DTuckerError(f"laplacian must be a dtucker.control.Laplacian or None, not {laplacian!r}.")
    laplacian = laplacian or Laplacian()
    lengths = map(float, _for_modes(laplacian.lengths, len(shape), "lengths"))
    return list(map(Axis, shape, lengths, map(str, _for_modes(laplacian.boundary, len(shape), "boundaries"))))


def sampled(laplacian: Laplacian | None, shape: Sequence[int]) -> Laplacian:
    """With one entry per mode. A coefficient is one number if it is constant, and else its values at the midpoints."""
    axes = axes_of(laplacian, shape)
    laplacian = laplacian or Laplacian()
    terms = None if laplacian.terms is None else _sampled_terms(laplacian.terms, axes)
    if terms is not None and len(shape) == 1:
        # With one mode, any sum is a plain coefficient.
        laplacian, terms = replace(laplacian, coefficients=[np.sum(terms, axis=(0, 1))], terms=None), None
    coefficients = tuple(
        _coefficient(entry, axes[mode], f"The coefficient of mode {mode}", laplacian.discretization)
        for mode, entry in enumerate(_for_modes(laplacian.coefficients, len(shape), "coefficients"))
    )
    lengths, boundary = tuple(axis.length for axis in axes), tuple(axis.boundary for axis in axes)
    return replace(laplacian, coefficients=coefficients, lengths=lengths, boundary=boundary, terms=terms)


def coefficient_range(terms: Sequence[Sequence[Array]]) -> tuple[float, float]:
    """The least and the greatest value of a sum of sampled terms."""
    tensor = cp_to_tucker(CP(np.ones(len(terms)), [np.column_stack(values) for values in zip(*terms, strict=True)]))
    return value_range(tensor)


def _sampled_terms(given: Sequence[Sequence[Coefficient]], axes: Sequence[Axis]) -> tuple[tuple[Array, ...], ...]:
    terms = []
    for number, term in enumerate(given):
        entries = zip(_for_modes(term, len(axes), f"entries in term {number}"), axes, strict=True)
        terms.append(tuple(_term(*pair, f"Mode {mode} of term {number}") for mode, pair in enumerate(entries)))
    least, greatest = coefficient_range(terms)
    if not max(greatest / _HIGHEST_CONTRAST, 1 / LARGEST_PARAMETER) <= least <= LARGEST_PARAMETER:
        raise DTuckerError(
            f"The sum of the terms runs from {least:g} to {greatest:g}. It must be positive everywhere, and vary by "
            f"a factor of at most {_HIGHEST_CONTRAST:g}."
        )
    return tuple(terms)


def _term(entry: Coefficient, axis: Axis, what: str) -> Array:
    values = np.broadcast_to(_at_midpoints(entry, axis, what), axis.midpoints.shape)
    if not (valid := np.abs(values) <= LARGEST_PARAMETER).all():
        cell = np.argmin(valid)
        raise DTuckerError(
            f"{what} is {values[cell]:g} at x = {axis.midpoints[cell]:.6g}. It must be finite everywhere (at most "
            f"{LARGEST_PARAMETER:g} in size)."
        )
    return values


def _per_mode(given: Any, order: int = 1) -> list[Any]:
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given] * order


def _for_modes(given: Any, order: int, what: str) -> list[Any]:
    if len(entries := _per_mode(given, order)) != order:
        raise DTuckerError(f"There are {len(entries)} {what} for {order} modes. Give a list with one entry per mode.")
    return entries


def _at_midpoints(entry: Coefficient, axis: Axis, what: str) -> Array:
    midpoints = axis.midpoints
    values = real_array(entry(midpoints) if callable(entry) else entry, what).astype(np.float64)
    if values.shape not in ((), midpoints.shape):
        raise DTuckerError(
            f"{what} has shape {values.shape}. A {axis.boundary} mode of {axis.size} points has {len(midpoints)} "
            "cells around them: give one value for the midpoint of each, or a single number."
        )
    return values


def _coefficient(entry: Coefficient, axis: Axis, what: str, discretization: str) -> float | Array:
    values = _at_midpoints(entry, axis, what)
    valid = (values >= 1 / LARGEST_PARAMETER) & (values <= LARGEST_PARAMETER)
    if not valid.all():
        cell = np.argmin(valid)
        place = f" at x = {axis.midpoints[cell]:.6g}" if values.ndim else ""
        raise DTuckerError(
            f"{what} is {values.flat[cell]:g}{place}. It must be positive and finite everywhere "
            f"(from {1 / LARGEST_PARAMETER:g} to {LARGEST_PARAMETER:g})."
        )
    if values.min() == values.max():
        return float(values.min())
    if axis.size > (limit := max_variable_points(axis, discretization == "elements")):
        raise DTuckerError(
            f"{what} varies, so the mode needs a dense matrix of eigenvectors. With finite {discretization} and a "
            f"{axis.boundary} boundary the limit is {limit:,} points, and {axis.size:,} is too large. Use fewer, or "
            "a constant coefficient."
        )
    return values
