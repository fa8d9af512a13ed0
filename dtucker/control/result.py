"""What the solvers return, and how a result is stored."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dtucker import storage
from dtucker.control import plotting
from dtucker.control.fields import Cut, Field
from dtucker.control.grids import scaled
from dtucker.control.laplacian import Laplacian, axes_of, sampled
from dtucker.control.settings import GALERKIN, NEWTON, check_bounds, check_choice
from dtucker.solvers.status import Status
from dtucker.storage import PathLike
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND, VERSION = "control", 2
_TENSORS = ("target", "control", "state", "adjoint")
_PLAIN = ("alpha", "beta", "gamma", "cost", "method", "residual", "tol", "seconds", "violation")
# What version 1 had no need to store.
_VERSION_1 = {"bounds": None, "violation": 0.0, "lengths": 1.0, "boundary": "dirichlet"}
_STALLS = {
    NEWTON: "Clipping needs a high rank, and a small gamma magnifies every error; loosen the tolerance, raise gamma, "
    "or use a coarser grid",
    GALERKIN: "A rough coefficient needs a high rank, and the operator amplifies rounding errors; loosen the "
    "tolerance, or use a coarser grid",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome:
    """How a solve went."""

    method: str
    status: Status
    residual: float
    history: tuple[float, ...]
    tol: float
    seconds: float

    @property
    def iterations(self) -> int:
        """The number of iterations. "direct" and "spectral" take one, unless they have to refine it."""
        return len(self.history)

    @property
    def converged(self) -> bool:
        """Whether the residual is within the tolerance."""
        return self.status.converged

    @property
    def message(self) -> str:
        """Why the solve stopped and, if it fell short, what to do."""
        if self.converged:
            return self.status.message
        shortfall = f"the residual at {self.residual:.1e}, above the tolerance of {self.tol:g}"
        if self.status is Status.STALLED and self.method in _STALLS:
            return f"the iteration stopped improving with {shortfall}. {_STALLS[self.method]}"
        if self.status is Status.STALLED:
            return (
                f"rounding errors, which the operator amplifies, hold {shortfall}. The solution is often "
                "far more accurate than that, but nothing confirms it; loosen the tolerance, or use a coarser grid"
            )
        remedy = ", or a larger preconditioner" * (self.method == "pcg")
        return f"the iteration limit left {shortfall}; allow more iterations{remedy}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Outcome):
    """The solution of one equation, from `solve_equation`.

    Attributes
    ----------
    tensor : Tucker
        The solution's values at the grid's points.
    method : str
        The method that ran: never "auto", and "galerkin" for a Laplacian with terms.
    status : Status
        Why the solve stopped.
    residual : float
        The equation's relative residual.
    history : tuple of float
        The residual that each iteration saw.
    tol : float
        The tolerance on the residual.
    seconds : float
        How long the solve took.
    """

    tensor: Tucker

    def __repr__(self) -> str:
        return f"Solution({self.tensor}, residual={self.residual:.1e}, status='{self.status}')"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Outcome):
    """The solution of a control problem, from `solve` or `dtucker.control.load`.

    Attributes
    ----------
    target, control, state : Tucker
        Values at the grid's points, with orthonormal factors.
    adjoint : Tucker
        The adjoint state p, which solves ``A^α p = target - y``. The control is ``(β/γ) p``, clipped to the bounds.
    cost : float
        The minimum, in norms that approximate integrals over the box.
    alpha, beta, gamma : float
        The problem's parameters, as given to `solve`.
    laplacian : Laplacian
        With one entry per mode, and its coefficients as numbers or arrays.
    bounds : (low, high) or None
        The bounds on the control, with None for an open end.
    violation : float
        The most by which `control` lies outside the bounds, because its rank is limited. On a large grid it is
        found by a search. `at`, `slice` and `plot` clip the control, and so keep to the bounds.
    residual : float
        The relative residual of the control equation, computed from the returned control. If the method is
        "newton", it is ``‖u - clip((β/γ) p)‖ / ‖u‖``, which is estimated from samples on a large grid.
    history : tuple of float
        The residual that each iteration saw.
    method : str
        The method that ran: never "auto", "newton" if a bound is active, and "galerkin" for a Laplacian with terms.
    status : Status
        Why the solve stopped.
    tol : float
        The tolerance on the residual.
    seconds : float
        How long the solve took.

    Examples
    --------
    >>> from dtucker import control
    >>> result = control.solve(control.make_target("box", (31, 31, 31)))
    >>> result.at("target", [[0.5, 0.5, 0.5]]).round(6)
    array([1.])
    >>> result.slice("state", (None, None, 0.5)).shape
    (31, 31)
    """

    target: Tucker
    control: Tucker
    state: Tucker
    adjoint: Tucker
    cost: float
    alpha: float
    beta: float
    gamma: float
    laplacian: Laplacian
    bounds: tuple[float | None, float | None] | None = None
    violation: float = 0.0

    def __repr__(self) -> str:
        return f"Result(shape={self.shape}, cost={self.cost:.6g}, residual={self.residual:.1e}, status='{self.status}')"

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of grid points in each mode."""
        return self.control.shape

    def at(self, field: str, points: ArrayLike) -> Array:
        """Values at any points of the box, interpolated linearly between grid points.

        Parameters
        ----------
        field : {"target", "control", "state", "adjoint"}
            The function to evaluate.
        points : array of shape (count, dimensions)
            Coordinates from 0 to the length of each side.

        Returns
        -------
        ndarray of shape (count,)
            The value at each point.
        """
        return self._field(field).at(points)

    def slice(self, field: str, where: Cut) -> Array:
        """Values on a line or a plane through the box.

        Parameters
        ----------
        field : {"target", "control", "state", "adjoint"}
            The function to evaluate.
        where : sequence
            For each mode a coordinate, or None to keep it, as in ``(None, None, 0.5)``.

        Returns
        -------
        ndarray
            The values, with one axis for each mode that is kept.
        """
        return self._field(field).section(where)

    def plot(self, path: PathLike | None = None, *, where: Cut | None = None, overwrite: bool = False) -> "Figure":
        """Draw target, control and state side by side. This needs the extra ``plot``.

        Parameters
        ----------
        path : path or URL, optional
            A .png, .svg, .pdf or .jpg file to write.
        where : sequence, optional
            As in `slice`. By default the first two modes, cut where the target is largest.
        overwrite : bool
            Whether to replace the file if it exists.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        title = f"α = {self.alpha:g}, β = {self.beta:g}, γ = {self.gamma:g}"
        return plotting.plot({name: self._field(name) for name in _TENSORS[:3]}, title, where, path, overwrite)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the result, for `dtucker.control.load`.

        Parameters
        ----------
        path : path or URL
            The Zarr folder to write.
        overwrite : bool
            Whether to replace the folder if it exists.
        """
        coefficients: Any = self.laplacian.coefficients
        arrays = {f"coefficients/{mode}": np.asarray(values) for mode, values in enumerate(coefficients)}
        if self.laplacian.terms is not None:
            by_mode = zip(*self.laplacian.terms, strict=True)
            arrays |= {f"terms/{mode}": np.stack(values) for mode, values in enumerate(by_mode)}
        for name in _TENSORS:
            tensor = getattr(self, name)
            arrays[f"{name}/core"] = tensor.core
            arrays |= {f"{name}/factor{mode}": factor for mode, factor in enumerate(tensor.factors)}
        attributes = {name: getattr(self, name) for name in _PLAIN} | {
            "shape": self.shape,
            "status": self.status.value,
            "history": self.history,
            "directional": self.laplacian.directional,
            "discretization": self.laplacian.discretization,
            "bounds": self.bounds,
            "lengths": self.laplacian.lengths,
            "boundary": self.laplacian.boundary,
        }
        storage.save(path, KIND, VERSION, attributes, arrays, overwrite=overwrite)

    def _field(self, name: str) -> Field:
        check_choice("field", name, _TENSORS)
        bounds = check_bounds(self.bounds if name == "control" else None)
        return Field(getattr(self, name), axes_of(self.laplacian, self.shape), bounds)


def load(path: PathLike) -> Result:
    """Read a result that `Result.save` or ``dtucker control --out`` wrote.

    Parameters
    ----------
    path : path or URL
        The result's Zarr folder.

    Returns
    -------
    Result
        The result as it was saved.

    Examples
    --------
    >>> from dtucker import control
    >>> control.solve(control.make_target("box", (15, 15))).save("control.zarr")
    >>> control.load("control.zarr").shape
    (15, 15)
    """
    version, attributes, arrays = storage.load(path, KIND, VERSION)
    modes = range(len(attributes["shape"]))
    tensors: dict[str, Any] = {
        name: Tucker(arrays[f"{name}/core"], [arrays[f"{name}/factor{mode}"] for mode in modes])
        for name in _TENSORS
        if version > 1 or name != "adjoint"
    }
    if version == 1:
        attributes = attributes | _VERSION_1
        tensors["adjoint"] = scaled(tensors["control"], attributes["gamma"] / attributes["beta"])
    laplacian = Laplacian(
        coefficients=tuple(arrays[f"coefficients/{mode}"][()] for mode in modes),
        directional=attributes["directional"],
        discretization=attributes["discretization"],
        terms=list(zip(*(arrays[f"terms/{mode}"] for mode in modes), strict=True)) if "terms/0" in arrays else None,
        lengths=attributes["lengths"],
        boundary=attributes["boundary"],
    )
    return Result(
        status=Status(attributes["status"]),
        history=tuple(attributes["history"]),
        laplacian=sampled(laplacian, attributes["shape"]),
        bounds=attributes["bounds"] and tuple(attributes["bounds"]),
        **tensors,
        **{name: attributes[name] for name in _PLAIN},
    )
