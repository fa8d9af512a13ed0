"""The checks on parameters, and the settings that all solves share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

from dtucker.errors import DTuckerError
from dtucker.tensor.ranks import is_positive_integer

METHODS = ("auto", "pcg", "direct", "spectral")
# Within this factor of 1, no product of the parameters and eigenvalues overflows.
LARGEST_PARAMETER = 1e50
# With more terms than this, a preconditioner is the inverse to rounding.
_MAX_PRECONDITIONER_TERMS = 200

Progress = Callable[[int, float], None]


@dataclass(frozen=True)
class Settings:
    """The method and its stopping rule."""

    tol: float
    method: str = "auto"
    preconditioner_rank: int | None = None
    max_iterations: int = 1
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if not (is_number(self.tol) and 0 < self.tol < 1):
            raise DTuckerError(f"tol is a relative error, above 0 and below 1, not {self.tol!r}.")
        check_choice("method", self.method, METHODS)
        if not is_positive_integer(self.max_iterations):
            raise DTuckerError(f"max_iterations must be a whole number from 1, not {self.max_iterations!r}.")
        if not (self.progress is None or callable(self.progress)):
            raise DTuckerError(f"progress must be a function or None, not {self.progress!r}.")
        if (rank := self.preconditioner_rank) is None:
            return
        if not (is_positive_integer(rank) and rank <= _MAX_PRECONDITIONER_TERMS):
            raise DTuckerError(
                f"The preconditioner's rank must be a whole number from 1 to {_MAX_PRECONDITIONER_TERMS}, not {rank!r}."
            )
        if self.method not in ("auto", "pcg"):
            raise DTuckerError(
                f"The method {self.method!r} has no preconditioner. Leave its rank out, or choose 'pcg'."
            )


def check_parameters(alpha: float, beta: float, gamma: float) -> tuple[float, float, float]:
    if not (is_number(alpha) and 0 < alpha <= 1):
        raise DTuckerError(f"alpha must be above 0 and at most 1, not {alpha!r}.")
    for name, value in (("beta", beta), ("gamma", gamma)):
        if not (is_number(value) and 1 / LARGEST_PARAMETER <= float(value) <= LARGEST_PARAMETER):
            raise DTuckerError(
                f"{name} must be positive and finite (from {1 / LARGEST_PARAMETER:g} to "
                f"{LARGEST_PARAMETER:g}), not {value!r}."
            )
    return float(alpha), float(beta), float(gamma)


def check_choice(name: str, value: Any, choices: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise DTuckerError(f"There is no {name} {value!r}. Choose from {', '.join(choices)}.")


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
