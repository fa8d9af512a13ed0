"""When an alternating method stops."""

import math
from collections.abc import Iterator
from itertools import islice
from numbers import Integral, Real
from typing import TypeVar

from dtucker.errors import DTuckerError, warn_if_unconverged
from dtucker.solvers.status import Status

Tensor = TypeVar("Tensor")


def check_stopping(tol: float, max_iterations: int) -> None:
    if not (isinstance(tol, Real) and float(tol) >= 0):
        raise DTuckerError(f"tol must be a number, 0 or more, not {tol!r}.")
    if not (isinstance(max_iterations, Integral) and int(max_iterations) >= 1):
        raise DTuckerError(f"max_iterations must be a whole number, 1 or more, not {max_iterations!r}.")


def sweep_until_converged(sweeps: Iterator[tuple[Tensor, float]], tol: float, max_iterations: int) -> Tensor:
    """Take tensors, each with its squared relative error, until the error falls by less than `tol`."""
    previous = math.inf
    for tensor, squared_error in islice(sweeps, max_iterations):
        error = math.sqrt(max(squared_error, 0.0))
        if abs(previous - error) < tol or (tol and error > previous):
            return tensor
        previous = error
    if tol:
        warn_if_unconverged("decomposition", Status.MAX_ITERATIONS, stacklevel=4)
    return tensor
