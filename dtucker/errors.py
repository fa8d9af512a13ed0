"""What dtucker raises and warns of."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any


class DTuckerError(ValueError):
    """Bad input or a broken environment. The message names the cause, the place and the remedy.

    It is a ``ValueError``.
    """


class DTuckerWarning(UserWarning):
    """A result was returned, but needs a second look.

    It is a ``UserWarning``. ``warnings.simplefilter("error", dtucker.DTuckerWarning)`` makes each one an error.
    """


class MissingExtraError(DTuckerError, ImportError):
    """An optional dependency is not installed."""


def warn_if_unconverged(subject: str, outcome: Any, stacklevel: int = 3) -> None:
    """`outcome` has `converged` and `message`, as a `Status` does. The default level points at the user's call."""
    if not outcome.converged:
        warnings.warn(f"The {subject} did not converge: {outcome.message}.", DTuckerWarning, stacklevel)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'Install dtucker with the extra {extra!r}. In its source folder, run: pip install ".[{extra}]"'
        ) from error


@contextmanager
def reraised(problem: str, *caught: type[Exception]) -> Iterator[None]:
    """Turn these exceptions into a DTuckerError that states the problem, followed by their own message."""
    try:
        yield
    except caught as error:
        raise DTuckerError(f"{problem}: {error}") from error
