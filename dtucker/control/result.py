"""What the solvers return, and how a result is stored."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dtucker import storage
from dtucker.control import fields, plotting
from dtucker.control.fields import Cut
from dtucker.control.grids import scaled
from dtucker.control.laplacian import Laplacian
from dtucker.control.settings import check_choice
from dtucker.solvers.status import Status
from dtucker.storage import PathLike
from dtucker.tensor.products import Array
from dtucker.tensor.tucker import Tucker

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND, VERSION = "control", 1
_TENSORS = ("target", "control", "state")
_PLAIN = ("alpha", "beta", "gamma", "cost", "method", "residual", "tol", "seconds")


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
        if self.status is Status.STALLED:
            return (
                f"rounding errors, which the operator amplifies, hold {shortfall}. The solution itself is "
                "usually far more accurate than that; loosen the tolerance, or use a coarser grid"
            )
        return f"the iteration limit left {shortfall}; allow more iterations, or a larger preconditioner"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Outcome):
    """The solution of one equation.

    Attributes
    ----------
    tensor : Tucker
    method, status, residual, history, tol, seconds
        As in `Result`.
    """

    tensor: Tucker

    def __repr__(self) -> str:
        return f"Solution({self.tensor}, residual={self.residual:.1e}, status='{self.status}')"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Outcome):
    """The solution of a control problem.

    Attributes
    ----------
    target, control, state : Tucker
        Values at the interior grid points, with orthonormal factors.
    cost : float
        The minimum, in norms that approximate integrals over the cube.
    residual : float
        The relative residual of the control equation, computed from the returned control.
    history : tuple of float
        The residual that each iteration saw.
    status : Status
    method : str
        The method that ran: never "auto".
    alpha, beta, gamma, tol, seconds : float
    laplacian : Laplacian
        With its coefficients as numbers or arrays.
    """

    target: Tucker
    control: Tucker
    state: Tucker
    cost: float
    alpha: float
    beta: float
    gamma: float
    laplacian: Laplacian

    def __repr__(self) -> str:
        return f"Result(shape={self.shape}, cost={self.cost:.6g}, residual={self.residual:.1e}, status='{self.status}')"

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of grid points in each mode."""
        return self.control.shape

    @property
    def adjoint(self) -> Tucker:
        """The adjoint state ``p = (γ/β) u``, which solves ``A^α p = target - y``."""
        return scaled(self.control, self.gamma / self.beta)

    def at(self, field: str, points: ArrayLike) -> Array:
        """Values at any points of the cube, interpolated linearly between grid points.

        Parameters
        ----------
        field : {"target", "control", "state", "adjoint"}
        points : array of shape (count, dimensions)
            Coordinates from 0 to 1.
        """
        return fields.values_at(self._field(field), points)

    def slice(self, field: str, where: Cut) -> Array:
        """Values on a line or a plane, as an array with one axis for each mode that is kept.

        Parameters
        ----------
        field : {"target", "control", "state", "adjoint"}
        where : sequence
            For each mode a coordinate from 0 to 1, or None to keep it, as in ``(None, None, 0.5)``.
        """
        values = fields.section(self._field(field), where).to_dense()
        return values.squeeze(tuple(mode for mode, x in enumerate(where) if x is not None))

    def plot(self, path: PathLike | None = None, *, where: Cut | None = None, overwrite: bool = False) -> "Figure":
        """Draw target, control and state side by side, and return the Matplotlib figure.

        Parameters
        ----------
        path : path or URL, optional
            A .png, .svg, .pdf or .jpg file to write.
        where : sequence, optional
            As in `slice`. By default the first two modes, cut where the target is largest.
        overwrite : bool
        """
        title = f"α = {self.alpha:g}, β = {self.beta:g}, γ = {self.gamma:g}"
        return plotting.plot({name: getattr(self, name) for name in _TENSORS}, title, where, path, overwrite)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the result to a Zarr folder at a path or URL. `dtucker.control.load` reads it."""
        coefficients: Any = self.laplacian.coefficients
        arrays = {f"coefficients/{mode}": np.asarray(values) for mode, values in enumerate(coefficients)}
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
        }
        storage.save(path, KIND, VERSION, attributes, arrays, overwrite=overwrite)

    def _field(self, name: str) -> Tucker:
        check_choice("field", name, (*_TENSORS, "adjoint"))
        return getattr(self, name)


def load(path: PathLike) -> Result:
    """Read a result that `Result.save` or ``dtucker control --out`` wrote."""
    _, attributes, arrays = storage.load(path, KIND, VERSION)
    modes = range(len(attributes["shape"]))
    tensors: dict[str, Any] = {
        name: Tucker(arrays[f"{name}/core"], [arrays[f"{name}/factor{mode}"] for mode in modes]) for name in _TENSORS
    }
    laplacian = Laplacian(
        coefficients=tuple(arrays[f"coefficients/{mode}"][()] for mode in modes),
        directional=attributes["directional"],
        discretization=attributes["discretization"],
    )
    return Result(
        status=Status(attributes["status"]),
        history=tuple(attributes["history"]),
        laplacian=laplacian,
        **tensors,
        **{name: attributes[name] for name in _PLAIN},
    )
